"""One rule for each supported atom. Importing a module registers its rules."""

from . import (  # noqa: F401
    affine,
    norms,
    piecewise,
    products,
    reductions,
    refused,
    rewrites,
    smooth,
    spectral,
)
