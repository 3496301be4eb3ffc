"""Algorithms that solve a sequence of problems."""
