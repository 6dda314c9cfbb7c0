"""Predict and control what a large population of electric loads does."""
