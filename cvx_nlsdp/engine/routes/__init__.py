"""Ways from a start to an iterate. A route proposes and never judges."""
