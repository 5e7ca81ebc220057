"""The bound from envelopes of each nonlinear term of an exact model."""
