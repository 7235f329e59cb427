"""A program with some of its unknowns held still."""

import numpy as np

from ....core.matrices import entries
from ....core.program import Array, Derivatives, Matrix, Point, Program, Scales, Structure
from ...maths.structure import generic_point


class Restricted(Program):
    """`base` in the `free` unknowns, with the others as in `x`. Rows that cannot move are dropped.

    Its structure is read from the derivatives at two points, so it may only serve to find a start.
    """

    def __init__(self, base: Program, x: Array, free: Array) -> None:
        self.base, self.held, self.free = base, x, free
        layout, structure, scales = base.layout, base.structure, base.scales
        moved = generic_point(base, x).x[free]
        here, there = (base.at(self.embed(u)).derivatives for u in (x[free], moved))
        used, curved = (
            [_rows_with_entries(matrix, free) for matrix in (slopes[0][None], *slopes[1:])]
            for slopes in (there, [one - other for one, other in zip(here, there)])
        )
        self.rows = np.flatnonzero(used[1])
        kept, bent = (np.bincount(layout.block, own[2]) > 0 for own in (used, curved))
        self.flat = np.flatnonzero(kept[layout.block])
        self.layout = layout.keeping(kept)
        position = np.full(base.unknowns, -1)
        position[free] = np.arange(len(free))
        self.structure = Structure(
            affine=~bent[kept],
            concave=(structure.concave | ~bent)[kept],
            depth=structure.depth[kept],
            affine_equalities=not curved[1].any(),
            linear_objective=not curved[0].any(),
            convex_objective=structure.convex_objective or not curved[0].any(),
            symmetric=tuple(p for ids in structure.symmetric if (p := position[ids]).min() >= 0),
        )
        diagonal = np.repeat(kept, layout.sizes)
        sizes, margins = scales.X[diagonal], (scales.margins + 0 * scales.X)[diagonal]
        self.scales = Scales(scales.x[free], scales.f, scales.g[self.rows], sizes, margins)
        self.constant: Derivatives | None = None
        if self.structure.affine_constraints:
            self.constant = self.cut(here)

    def embed(self, u: Array) -> Array:
        """The x of the base program."""
        x = self.held.copy()
        x[self.free] = u
        return x

    def cut(self, derivatives: Derivatives) -> Derivatives:
        gradient, J, A = derivatives
        free = self.free
        return Derivatives(gradient[free], J[self.rows][:, free], A[self.flat][:, free])

    def at(self, x: Array) -> Point:
        return _RestrictedPoint(self, x)

    def complete(self, x: Array) -> Array:
        return self.base.complete(self.embed(x))[self.free]


def _rows_with_entries(matrix: Matrix, columns: Array) -> Array:
    return np.bincount(entries(matrix[:, columns])[0], minlength=matrix.shape[0]) > 0


class _RestrictedPoint(Point):
    def __init__(self, program: Restricted, x: Array) -> None:
        self.program, self.x = program, x
        self.base = base = program.base.at(program.embed(x))
        self.f, self.g, self.X = base.f, base.g[program.rows], base.X[program.flat]

    def differentiate(self) -> Derivatives:
        program, constant = self.program, self.program.constant
        if constant is None:
            return program.cut(self.base.derivatives)
        if program.structure.linear_objective:
            return constant
        return constant._replace(gradient=self.base.derivatives.gradient[program.free])

    def hessian(self, weight: float, y: Array, Z: Array) -> Matrix | None:
        program, all_y, all_Z = self.program, np.zeros(len(self.base.g)), np.zeros(len(self.base.X))
        all_y[program.rows], all_Z[program.flat] = y, Z
        hessian = self.base.hessian(weight, all_y, all_Z)
        return None if hessian is None else hessian[program.free][:, program.free]
