"""A program as linear rows over its unknowns and its simplest nonlinear terms."""
