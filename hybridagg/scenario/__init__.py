"""A population of loads, and what happens to it over time."""
