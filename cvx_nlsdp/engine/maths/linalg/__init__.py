"""Builds and factors the Newton matrix, by the route that its structure makes cheapest."""
