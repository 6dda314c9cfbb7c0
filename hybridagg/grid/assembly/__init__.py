"""The sparse matrices, the arrivals, the outputs and the steady state."""
