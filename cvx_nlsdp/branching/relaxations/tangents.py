"""Tangent planes of the convex rows and objective, which envelopes of their parts would blur."""

import numpy as np

from ...core.matrices import dense
from ...core.program import Array, Point, Program
from ...engine.maths.cones import least_eigenvalues
from ...errors import ModelError
from ..conic.problem import Rows
from ..terms.factorable import Factorable, Opaque, inputs_of
from .lines import NO_LINES, Lines


class Tangents:
    """Raises ModelError if an atom without an envelope stands where it is not convex."""

    def __init__(self, program: Program, problem: Factorable) -> None:
        self.program, layout, structure = program, program.layout, program.structure
        opaque, tangled = _marks(problem)
        rows = Rows.stacked([problem.X, Rows.of(-problem.cost[None]), problem.g])
        convex = (structure.concave & (layout.sizes == 1))[layout.block]
        convex = np.concatenate(
            [convex, [structure.convex_objective], np.zeros(problem.g.height, bool)]
        )
        if len(lost := rows.columns[(opaque[rows.columns] > 0) & ~convex[rows.rows]]):
            name = problem.terms[int(opaque[lost[0]])]
            assert isinstance(name, Opaque)
            raise ModelError(
                f"global_gap has no relaxation for {name.name} where it is not convex. State it "
                "with products and matrix inequalities, as with a Lyapunov matrix for a norm or "
                "Y @ M == I for an inverse, or drop global_gap for a local answer."
            )
        self._chosen = convex & (np.bincount(rows.rows, tangled[rows.columns], rows.height) > 0)
        self._rows = rows.chosen(self._chosen).matrix(problem.width)

    def at(self, z: Array, inside: Array | None = None) -> Lines:
        """Taken at z, or nearer to the columns `inside` where z lies outside a domain."""
        program, own = self.program, slice(1, 1 + self.program.unknowns)
        for share in (0.0, 0.1, 0.5, 0.9) if self._rows.shape[0] else ():
            if share and inside is None:
                break
            x = z[own] if inside is None else z[own] + share * (inside[own] - z[own])
            if within_domains(program, point := program.at(x)):
                return self._planes(point)
        return NO_LINES

    def _planes(self, point: Point) -> Lines:
        gradient, _, A = point.derivatives
        length, planes = len(point.X), -self._rows.toarray()
        values, slopes = point.X[self._chosen[:length]], dense(A[self._chosen[:length]])
        if self._chosen[length]:
            values, slopes = np.append(values, -point.f), np.vstack([slopes, -gradient])
        rounding = 1e-13 * (np.abs(values) + np.abs(slopes) @ np.abs(point.x))
        planes[:, 0] += values - slopes @ point.x + rounding
        planes[:, 1 : 1 + len(point.x)] += slopes
        planes = planes[np.isfinite(planes).all(axis=1)]
        return Lines(Rows.of(planes), np.zeros(len(planes), int))


def within_domains(program: Program, point: Point) -> bool:
    """Outside its domain a function may have a value, as 1 / x has, but it is not convex there."""
    domains = program.structure.depth > 0
    if not point.is_finite:
        return False
    return not domains.any() or bool(least_eigenvalues(program.layout, point.X)[domains].min() >= 0)


def _marks(problem: Factorable) -> tuple[Array, Array]:
    """For each column an opaque term under it or 0, and whether it nests one term in another."""
    opaque, nesting = np.zeros(problem.width, int), np.zeros(problem.width, int)
    for column, term in problem.terms.items():
        inputs = inputs_of(term)
        opaque[column] = column if isinstance(term, Opaque) else opaque[inputs].max()
        nesting[column] = nesting[inputs].max(initial=0) + (not isinstance(term, dict))
    return opaque, (opaque > 0) | (nesting > 1)
