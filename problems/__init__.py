"""The bundled loads, one to a folder, with their scenarios."""
