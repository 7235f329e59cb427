"""A program confined to a box, for the engine to solve. Unknowns that the box fixes are removed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.matrices import entries, is_dense, stack_rows
from ..core.program import Array, Derivatives, Matrix, Point, Program, Scales
from ..engine.maths.boxes import simple_bounds
from ..engine.maths.optimality import FEASIBLE, infeasibility
from ..engine.search.run import Outcome
from ..engine.verdict.status import OPTIMAL
from ..options import Options
from ..result import Residuals
from .conic.problem import Box
from .local import solve_from

PINNED = 1e-9  # relative to its size, the width below which an unknown is fixed


class Restricted(Program):
    """Rows that no longer vary are left out, since they would leave no interior."""

    def __init__(self, whole: Program, box: Box, x: Array) -> None:
        """`box` and `x` are in the unknowns of the whole program."""
        self.whole, self.offset, (low, high) = whole, whole.offset, box
        self._x = x = np.clip(x, low, high)
        self.free = free = np.flatnonzero(high - low > PINNED * (np.abs(x) + whole.scales.x))
        rows, blocks = _varying(whole, x, free)
        layout = whole.layout
        own_low, own_high = simple_bounds(whole, whole.at(x))
        below, above = free[(low > own_low)[free]], free[(high < own_high)[free]]
        # Where the box is the tighter, the program's own bound stays as a row that never binds.
        self._bounded = np.append(below, above)
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._ends = np.append(low[below], high[above])
        self._rows, self._entries = np.flatnonzero(rows), np.flatnonzero(blocks[layout.block])
        self._added = added = len(self._bounded)
        kept = layout.keeping(blocks)
        self.layout = kept.with_scalars(added + kept.scalars)
        structure, scales, every = whole.structure, whole.scales, np.ones(added, bool)
        number = np.full(whole.unknowns, -1)
        number[free] = np.arange(len(free))
        self.structure = replace(
            structure,
            affine=np.append(every, structure.affine[blocks]),
            concave=np.append(every, structure.concave[blocks]),
            depth=np.append(np.zeros(added, int), structure.depth[blocks]),
            affine_equalities=structure.affine_equalities or not rows.any(),
            symmetric=tuple(number[ids] for ids in structure.symmetric if number[ids].min() >= 0),
        )
        of_x = np.minimum(scales.x, high - low)
        of_X = np.append(of_x[self._bounded], scales.X[blocks.repeat(layout.sizes)])
        self.scales = Scales(of_x[free], scales.f, scales.g[rows], of_X)
        at = np.arange(added), number[self._bounded]
        self._bound_slopes = sp.csr_array((self._signs, at), shape=(added, len(free)))
        self._last: dict[str, tuple[Matrix, Matrix]] = {}

    def embed(self, x: Array) -> Array:
        whole = self._x.copy()
        whole[self.free] = x
        return whole

    def multipliers(self, y: Array, Z: Array) -> tuple[Array, Array]:
        """In the rows of the whole program."""
        whole_y, whole_Z = np.zeros(self.whole.equalities), np.zeros(self.whole.layout.length)
        whole_y[self._rows], whole_Z[self._entries] = y, Z[self._added :]
        return whole_y, whole_Z

    def at(self, x: Array) -> Point:
        return _RestrictedPoint(self, x)

    def complete(self, x: Array) -> Array:
        return self.whole.complete(self.embed(x))[self.free]

    def solve(
        self, options: Options, steps: float, deadline: float, given: Array | None = None
    ) -> Outcome:
        """An outcome in terms of the whole program, on which its feasibility is judged."""
        x = self._x[self.free]
        if len(x):
            given = None if given is None else given[self.free]
            outcome = solve_from(self, x, options, steps, deadline, given)
        else:
            y, Z, left = np.zeros(0), np.zeros(0), Residuals(0.0, 0.0, 0.0)
            outcome = Outcome(OPTIMAL, "", x, y, Z, 0.0, True, left, 0, [], {}, False)
        point = self.whole.at(self.embed(outcome.x))
        violation = infeasibility(self.whole, point) if point.is_finite else np.inf
        y, Z = self.multipliers(outcome.y, outcome.Z)
        return replace(
            outcome, x=point.x, y=y, Z=Z, f=point.f, history=[],
            feasible=outcome.feasible and violation <= FEASIBLE,
            residuals=outcome.residuals._replace(feasibility=violation),
        )  # fmt: skip

    def _slopes(self, name: str, whole: Matrix) -> Matrix:
        """A constant Jacobian stays one object, by which the engine knows it."""
        if name not in self._last or self._last[name][0] is not whole:
            own = whole[self._rows if name == "J" else self._entries][:, self.free]
            if name == "A" and self._added:
                bounds = self._bound_slopes.toarray() if is_dense(own) else self._bound_slopes
                own = stack_rows([bounds, own])
            self._last[name] = whole, np.ascontiguousarray(own) if is_dense(own) else own
        return self._last[name][1]


class _RestrictedPoint(Point):
    def __init__(self, program: Restricted, x: Array) -> None:
        self.program, self.x = program, x
        self._whole = whole = program.whole.at(program.embed(x))
        bounds = program._signs * (whole.x[program._bounded] - program._ends)
        self.f, self.g = whole.f, whole.g[program._rows]
        self.X = np.append(bounds, whole.X[program._entries])

    def differentiate(self) -> Derivatives:
        program, (gradient, J, A) = self.program, self._whole.derivatives
        return Derivatives(gradient[program.free], program._slopes("J", J), program._slopes("A", A))

    def hessian(self, weight: float, y: Array, Z: Array) -> Matrix | None:
        whole, free = (
            self._whole.hessian(weight, *self.program.multipliers(y, Z)),
            self.program.free,
        )
        return None if whole is None else whole[free][:, free]


def _varying(program: Program, x: Array, free: Array) -> tuple[Array, Array]:
    """Which equalities and which blocks depend on the free unknowns."""
    rows, blocks = np.zeros(program.equalities, bool), np.zeros(len(program.layout.sizes), bool)
    is_free = np.zeros(len(x), bool)
    is_free[free] = True
    shift = program.scales.x * is_free * np.random.default_rng(0).uniform(0.5, 1, len(x))
    for trial in (x + shift, x - shift):  # a function may be flat on one side
        point = program.at(trial)
        (i, j, _), (k, m, _) = map(entries, point.derivatives[1:])
        rows[i[is_free[j]]] = blocks[program.layout.block[k[is_free[m]]]] = True
        rows[~np.isfinite(point.g)] = blocks[program.layout.block[~np.isfinite(point.X)]] = True
    return rows, blocks
