"""The grid as a linear model: its matrices, spectrum, reduction and export."""
