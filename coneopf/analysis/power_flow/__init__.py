"""A Newton AC power flow from the set-points of a solved point."""
