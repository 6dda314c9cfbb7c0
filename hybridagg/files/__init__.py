"""Users' files: TOML documents, tables, quantities, dates and weather."""
