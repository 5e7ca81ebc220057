"""Methods build formulations and drive solvers, once or in a loop. Each ends in a replayed Attempt."""
