"""A compiled model as one part of a larger optimisation."""
