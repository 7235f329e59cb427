"""Ways to bound the cost over a box, one to a file."""
