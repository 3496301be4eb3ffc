"""Compare solvers on the same programs by one yardstick, each run in its own process."""
