"""The finite-volume discretisation. docs/method.md follows it from a load to its matrices."""
