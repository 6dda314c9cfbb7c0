"""From a resolution to its mesh, and to the levels of the inputs that are interpolated."""
