"""Cells, their keys, and the parcels that move between them."""
