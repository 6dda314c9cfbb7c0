"""The hybridagg command."""
