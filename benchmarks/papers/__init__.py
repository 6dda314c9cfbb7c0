"""The experiments of the papers that hybridagg implements, one family to a file."""
