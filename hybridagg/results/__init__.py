"""What a run gives back: the solution, its tables and its plots."""
