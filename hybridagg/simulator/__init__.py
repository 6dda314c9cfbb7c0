"""The unit-by-unit simulator. It shares no discretisation with the density model."""
