"""Hands problems to back ends: which one, how often, and in how many threads."""
