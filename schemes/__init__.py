"""The bundled finite-volume schemes, one to a file."""
