"""A whole study from a TOML file and the tables beside it."""
