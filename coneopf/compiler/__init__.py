"""From tables to a conic program: devices stamp one block."""
