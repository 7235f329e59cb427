"""A few small blocks as one block-diagonal matrix, since a NumPy call costs more than they do."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ...core.program import Array, Layout

LARGEST_ORDER, MOST_BLOCKS = 36, 6


class Joined:
    """Converts between the flat vectors of one layout and whole matrices."""

    def __init__(self, layout: Layout) -> None:
        self._order = layout.order
        self._cells = layout.row * layout.order + layout.column
        ends, sizes = np.cumsum(layout.sizes).tolist(), layout.sizes.tolist()
        self._spans = [slice(end - size, end) for end, size in zip(ends, sizes)][layout.scalars :]
        self._identity = np.eye(layout.order)

    def whole(self, flat: Array) -> Array:
        matrix = np.zeros(self._order**2)
        matrix[self._cells] = flat
        return matrix.reshape(self._order, self._order)

    def flat(self, whole: Array) -> Array:
        return whole.ravel()[self._cells]

    def eigh(self, whole: Array) -> tuple[Array, Array]:
        """Block by block, so that the eigenvectors form a block-diagonal matrix too."""
        values, vectors = whole.diagonal().copy(), self._identity.copy()
        for span in self._spans:
            values[span], vectors[span, span], failed = lapack.dsyevd(whole[span, span], 1, 1)
            if failed:
                raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return values, vectors


@lru_cache(maxsize=4)
def _joined(layout: Layout) -> Joined | None:
    return Joined(layout) if len(layout.sizes) - layout.scalars <= MOST_BLOCKS else None


def joined(layout: Layout) -> Joined | None:
    """None where stacks of blocks are the faster way."""
    return _joined(layout) if layout.stacks and layout.order <= LARGEST_ORDER else None
