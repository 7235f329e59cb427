"""A shortcut for phase I when the loop is stable as it stands: solve its Lyapunov equation."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..matrices import dense
from ..program import Array, Point, Program
from .structure import Corner


def lyapunov_start(program: Program, point: Point, corners: Sequence[Corner]) -> Array | None:
    """x, with each Lyapunov matrix solving its corner's equation. None if one is indefinite."""
    layout, x, solved = program.layout, point.x.copy(), set()
    for block, offset, ids, sign, is_copy in corners:
        if is_copy or ids[0, 0] in solved:
            continue
        i, j = np.triu_indices(len(ids))
        flat = layout.starts[block] + (offset + i) * layout.sizes[block] + offset + j
        operator = dense(point.derivatives.A[flat][:, ids[i, j]])
        wanted = layout.diag(program.scales.X)[flat] - point.X[flat] + operator @ x[ids[i, j]]
        *_, solution, singular = lapack.dgesv(operator, wanted)
        x[ids[i, j]] = solution
        if singular or not np.isfinite(solution).all() or lapack.dpotrf(sign * x[ids])[1]:
            return None
        solved.add(ids[0, 0])
    return x if solved else None
