"""Making a population follow a reference, and planning what it can deliver."""
