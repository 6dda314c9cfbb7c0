"""A load as the grid sees it: coefficients, phases, and the surfaces of its guards."""
