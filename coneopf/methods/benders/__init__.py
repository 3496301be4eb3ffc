"""Two-stage problems by Benders decomposition. docs/two-stage.md explains the method."""
