"""Reads CVXPY's trees: rules, signs, constraints and variables."""
