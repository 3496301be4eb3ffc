"""N-1 security, and chance constraints on wind. docs/security.md explains the methods."""
