"""Study files: a thin spelling of the Python interface in TOML."""
