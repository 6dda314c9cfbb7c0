"""Fitting the numbers in a scenario to a meter."""
