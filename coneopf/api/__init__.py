"""What users call. It holds no algorithm."""
