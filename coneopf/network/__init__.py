"""Immutable column tables, their validation, and topology."""
