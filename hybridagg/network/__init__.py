"""Populations on the buses of a power network: AC power flows, and the system's frequency."""
