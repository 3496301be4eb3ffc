"""Newton power flows from the set-points of a solved point: one, or many in SIMD lanes."""
