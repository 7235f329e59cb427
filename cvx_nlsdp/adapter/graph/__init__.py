"""The graph that evaluates and differentiates a model. It needs no CVXPY."""
