"""One load as a hybrid system: its declaration, and its expressions as numpy functions."""
