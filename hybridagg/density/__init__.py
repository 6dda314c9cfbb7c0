"""The density model: clusters, grid, and the matrices G, C and d."""
