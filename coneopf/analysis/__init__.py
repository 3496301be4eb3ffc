"""What an answer shows: its exactness, bound, prices and derivatives."""
