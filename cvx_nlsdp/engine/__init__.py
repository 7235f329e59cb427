"""The shifted KKT method, on NumPy and SciPy. It sees a Program, and never CVXPY."""
