"""One rule for each supported atom. Importing a module registers its rules."""

from . import affine, norms, piecewise, products, reductions, refused, smooth, spectral

__all__ = ["affine", "norms", "piecewise", "products", "reductions", "refused", "smooth", "spectral"]
