"""A long horizon, solved one window at a time."""
