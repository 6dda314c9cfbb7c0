"""The house, its scenarios, and the simpler models and strategies that belong to it."""
