"""Linear conic problems, their solvers, and the check that turns multipliers into a bound."""
