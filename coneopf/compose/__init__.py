"""Copies of a block, joined along axes into one problem."""
