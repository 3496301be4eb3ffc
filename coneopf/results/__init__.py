"""Answers by name, and statistics over samples."""
