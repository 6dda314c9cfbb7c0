"""What a run gives back: its table, its densities, and their plots."""
