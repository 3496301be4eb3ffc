"""Studies that solve a compiled block many times."""
