"""The Program that a user's functions make."""

import numpy as np

from ..core.program import Array, Derivatives, Layout, Point, Program, Structure
from .functions import Equalities, Matrices, Objective
from .sizes import probe_scales


class CallbackProgram(Program):
    """Nothing is known of the functions' structure, so none is claimed."""

    def __init__(self, x0: Array, f: Objective, eq: Equalities, psd: Matrices) -> None:
        self.f, self.eq, self.psd = f, eq, psd
        orders = [shape[0] for shape in psd.shapes]
        stacks = [(orders.count(d), d) for d in sorted(set(orders) - {1})]
        self.layout = Layout(orders.count(1), stacks)
        # Entry k of the flat X is the mean of entries `_order[k]` and `_mirror[k]` of psd's value.
        ids = sorted(psd.split(np.arange(psd.size)), key=len)
        self._order = np.concatenate([np.zeros(0, int), *(block.ravel() for block in ids)])
        self._mirror = np.concatenate([np.zeros(0, int), *(block.T.ravel() for block in ids)])
        unknown = np.zeros(len(orders), bool)
        self.structure = Structure(
            unknown, unknown, np.zeros(len(orders), int), affine_equalities=not eq.size
        )
        self.scales = probe_scales(self.at, x0, self.layout)

    def at(self, x: Array) -> Point:
        return _CallbackPoint(self, x)

    def arranged(self, entries: Array) -> Array:
        """The entries of psd's matrices, or the rows of its Jacobian, in the engine's order."""
        return (entries[self._order] + entries[self._mirror]) / 2

    def as_given(self, flat: Array) -> Array:
        """The adjoint of `arranged`."""
        entries = np.zeros(len(flat))
        entries[self._order] = flat / 2
        entries[self._mirror] += flat / 2
        return entries


class _CallbackPoint(Point):
    def __init__(self, program: CallbackProgram, x: Array) -> None:
        self.program, self.x = program, x
        self.f, self.g = float(program.f.value(x)[0]), program.eq.value(x)
        self.X = program.arranged(program.psd.value(x))

    def differentiate(self) -> Derivatives:
        program, x = self.program, self.x
        gradient, J, A = (c.jacobian(x) for c in (program.f, program.eq, program.psd))
        return Derivatives(gradient[0], J, program.arranged(A))

    def hessian(self, weight: float, y: Array, Z: Array) -> Array:
        program, total = self.program, np.zeros((len(self.x),) * 2)
        for sign, callback, weights in (
            (1, program.f, np.array([weight])),
            (1, program.eq, -y),
            (-1, program.psd, program.as_given(Z)),
        ):
            if weights.any():
                total += sign * callback.hessian(self.x, weights, program.scales.x)
        return (total + total.T) / 2
