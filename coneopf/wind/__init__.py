"""Wind speeds, power curves and the scenarios made from them."""
