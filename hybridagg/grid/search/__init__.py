"""The choice of a resolution, by trials against particles."""
