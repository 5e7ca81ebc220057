"""Many solves for one question: comparisons, sweeps and rolling horizons."""
