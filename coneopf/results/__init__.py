"""Reading a solved point: the exactness check and printed summaries."""
