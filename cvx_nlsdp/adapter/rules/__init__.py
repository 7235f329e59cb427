"""One rule for each supported atom. Importing a module registers its rules."""

from . import affine, products, smooth

__all__ = ["affine", "products", "smooth"]
