"""Blocks as users write them: `tf`, `ss`, the operators and `feedback`."""

from collections.abc import Callable
from functools import cached_property, reduce, wraps
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from ...errors import ModelError
from ..plant import System, sample_time
from . import diagram as dg
from .diagram import SISO, Diagram
from .entries import Entries, current, inverse, varies
from .reading import Timebase, is_system, read_system, shared_timebase, state_space_part, static
from .realisation import realised
from .transfer import transfer_part


class Block:
    """A linear system whose coefficients may be CVXPY expressions. `tf` and `ss` make one.

    G * H is the series connection, in which the signal passes H first. G + H and G - H are
    parallel connections, G / H is G times the inverse of H, and G[i, j] picks outputs and inputs.
    The other operand may be a number, a matrix, an expression or a python-control system.

    A, B, C, D: the state-space matrices; each is an array if nothing in it varies.
    dt: the sample time; 0 in continuous time, and True if it is discrete but unspecified.
    shape: the numbers of outputs and of inputs.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array * block` to us

    def __init__(self, diagram: Diagram, timebase: Timebase) -> None:
        self._diagram, self._timebase = diagram, timebase

    @cached_property
    def _matrices(self) -> dg.Part:
        return realised(self._diagram)

    A = property(lambda self: self._matrices.A)
    B = property(lambda self: self._matrices.B)
    C = property(lambda self: self._matrices.C)
    D = property(lambda self: self._matrices.D)

    @property
    def dt(self) -> float:
        return self._timebase or 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self._diagram.shape

    @property
    def value(self) -> System | None:
        """The system at the variables' values, as arrays; None if one of them has no value."""
        A, B, C, D = matrices = [current(matrix) for matrix in self._matrices]
        return None if any(m is None for m in matrices) else System(A, B, C, D, self.dt)

    def to_statespace(self) -> Any:
        """`value` as a python-control StateSpace. Needs the `control` extra."""
        if (system := self.value) is None:
            raise ModelError("The block has a variable without a value. Solve the problem first.")
        return system._replace(dt=self._timebase).to_statespace()  # type: ignore[arg-type]

    def lft(self, controller: Any) -> "Block":
        """The loop from w to z, when `controller` feeds the last outputs to the last inputs.

        controller: a system or a gain, as u = controller * y. Its shape says how many they are.
        """
        lower = _block(controller)
        (controls, measurements), (outputs, inputs) = lower.shape, self.shape
        z, w = outputs - measurements, inputs - controls
        if min(z, w) < 1:
            raise _mismatch("lft needs a plant with more outputs and inputs", self, lower)
        placed = np.eye(inputs)[:, w:] * lower * np.eye(outputs)[z:]
        return feedback(self, placed, sign=1)[:z, :w]

    def __mul__(self, other: Any) -> "Block":
        right = _block(other)
        first, last = right._diagram, self._diagram
        if last.shape == SISO:
            last = dg.repeated(last, first.shape[0])
        elif first.shape == SISO:
            first = dg.repeated(first, last.shape[1])
        if last.shape[1] != first.shape[0]:
            raise _mismatch("In G * H, G needs an input for each output of H", self, right)
        return self._with(right, dg.series(last, first))

    def __add__(self, other: Any) -> "Block":
        right = _block(other)
        shape = right.shape if self.shape == SISO else self.shape
        if right.shape not in (SISO, shape):
            raise _mismatch("Blocks that are added or subtracted need one shape", self, right)
        column, row = dg.static(np.ones((shape[0], 1))), dg.static(np.ones((1, shape[1])))
        terms = self._diagram, right._diagram  # a scalar is added to every entry
        spread = [t if t.shape == shape else dg.series(column, t, row) for t in terms]
        return self._with(right, dg.parallel(*spread))

    def __truediv__(self, other: Any) -> "Block":
        return self * _block(other)._inverse()

    def __neg__(self) -> "Block":
        return -1 * self

    def __sub__(self, other: Any) -> "Block":
        return self + -_block(other)

    def __rmul__(self, other: Any) -> "Block":
        return _block(other) * self

    def __radd__(self, other: Any) -> "Block":
        return _block(other) + self

    def __rsub__(self, other: Any) -> "Block":
        return _block(other) + -self

    def __rtruediv__(self, other: Any) -> "Block":
        return _block(other) * self._inverse()

    def __getitem__(self, key: Any) -> "Block":
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError("Index a block by outputs and inputs, as in G[0, 1] or G[:2, :].")
        rows, columns = (np.atleast_2d(np.eye(size)[k]) for size, k in zip(self.shape, key))
        if not (rows.size and columns.size):
            raise IndexError(f"The index picks no channel of a block with {_counted(self)}.")
        picked = dg.series(dg.static(rows), self._diagram, dg.static(columns.T))
        return Block(picked, self._timebase)

    def __repr__(self) -> str:
        n, tunable = self._matrices.states, ", tunable" * varies(list(self._matrices))
        time = f"dt={self.dt}" if self.dt else "continuous time"
        return f"<Block: {_counted(self)}, {n} state{'s' * (n != 1)}, {time}{tunable}>"

    def _with(self, other: "Block", diagram: Diagram) -> "Block":
        return Block(diagram, shared_timebase(self._timebase, other._timebase))

    def _inverse(self) -> "Block":
        if self.shape[0] != self.shape[1]:
            raise ModelError(f"A divisor must be square, but has {_counted(self)}.")
        try:
            direct = inverse(self.D)
            whole = dg.inverse(self._diagram) if self._matrices.states else dg.static(direct)
        except np.linalg.LinAlgError:
            raise ModelError(
                "The divisor's gain at infinite frequency is zero or singular, so its inverse is "
                "improper. Write the quotient as one tf, or as a feedback loop."
            ) from None
        return Block(whole, self._timebase)


def tf(num: Any, den: Any = None, dt: float | None = 0) -> Block:
    """The transfer function num / den, or with one argument, any system or gain as a block.

    num, den: coefficients, from the highest power of s or z down; numbers or CVXPY expressions.
        With several inputs or outputs, num[i][j] is the polynomial from input j to output i, and
        den is nested alike, or is one polynomial for all.
    dt: the sample time; 0 in continuous time, and True if it is discrete but unspecified.
    """
    return _converted(num, dt) if den is None else _of_part(transfer_part(num, den), dt)


def ss(A: Any, B: Any = None, C: Any = None, D: Any = 0, dt: float | None = 0) -> Block:
    """The system x' = A x + B u, y = C x + D u, or with one argument, any system as a block.

    A, B, C, D: matrices of numbers or CVXPY expressions. 0 stands for a zero D of any shape.
        Alone, A may be a python-control system, a gain, or a list of rows of systems, such as
        [[W1 * S], [W2 * T]], in which 0 stands for no connection.
    dt: the sample time; 0 in continuous time, and True if it is discrete but unspecified.
    """
    if B is None and C is None:
        return _converted(A, dt)
    return _of_part(state_space_part(A, B, C, D), dt)


def feedback(G: Any, H: Any = 1, sign: float = -1) -> Block:
    """The loop y = G (r + sign * H y), from r to y.

    G, H: blocks, python-control systems or gains. A scalar gain acts on every channel.
    sign: -1 for negative feedback, and 1 for positive.
    """
    if not (isinstance(sign, Real) and sign in (-1, 1)):
        raise ModelError(f"sign must be -1 or 1, not {sign!r}.")
    forward, back = _block(G), _block(H)
    if forward.shape == SISO and forward._timebase is None:
        forward = forward * np.eye(back.shape[0])
    elif back.shape == SISO and back._timebase is None:
        back = back * np.eye(forward.shape[0])
    if forward.shape != back.shape[::-1]:
        rule = "In feedback(G, H), each needs an input for every output of the other"
        raise _mismatch(rule, _block(G), _block(H))
    loop = forward._with(back, dg.Loop(forward._diagram, (sign * back)._diagram, forward.shape))
    try:
        loop._matrices  # noqa: B018  (the error belongs here, not where the loop is used)
    except np.linalg.LinAlgError:
        raise ModelError(
            f"The algebraic loop is ill-posed: I {'+' if sign < 0 else '-'} G H is singular at "
            "infinite frequency, so the loop's signals are not determined. Check the sign, or "
            "put a lag or a delay in the loop."
        ) from None
    return loop


def _of_part(part: dg.Part, dt: float | None) -> Block:
    """As in python-control, a gain without a sample time goes with any system."""
    timebase = None if dt is None or not (dt or part.states) else sample_time(dt)
    return Block(part if part.states else dg.static(part.D), timebase)


def _converted(value: Any, dt: float | None) -> Block:
    block = _block(value)
    return block._with(_of_part(dg.Part.static(np.ones((1, 1))), dt), block._diagram)


def _block(value: Any) -> Block:
    if isinstance(value, Block):
        return value
    if is_system(value):
        return _of_part(*read_system(value))
    if isinstance(value, list | tuple):
        rows = [row if isinstance(row, list | tuple) else [row] for row in value]
        if any(is_system(entry) for row in rows for entry in row):
            return _assembled(rows if rows[0] is value[0] else [value])
    return Block(dg.static(static(value)), None)


def _assembled(rows: list[Any]) -> Block:
    """A matrix of systems."""
    if len(set(map(len, rows))) > 1:
        raise ModelError("The rows of a matrix of systems must be equally long.")
    entries = {
        (i, j): _block(entry)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if not (isinstance(entry, Real) and entry == 0)
    }
    places: list[list[Entries]] = []
    for axis, (count, name) in enumerate([(len(rows), "row"), (len(rows[0]), "column")]):
        sizes: list[set[int]] = [set() for _ in range(count)]
        for at, block in entries.items():
            sizes[at[axis]].add(block.shape[axis])
        if any(len(found) > 1 for found in sizes):
            signals = "inputs" if axis else "outputs"
            raise ModelError(f"The systems in one {name} must have equally many {signals}.")
        ends = np.cumsum([max(found, default=1) for found in sizes])
        places.append(np.split(np.eye(ends[-1]), ends[:-1]))
    placed = (places[0][i].T * block * places[1][j] for (i, j), block in entries.items())
    return reduce(Block.__add__, placed)


def _counted(block: Block) -> str:
    outputs, inputs = block.shape
    return f"{outputs} output{'s' * (outputs != 1)} and {inputs} input{'s' * (inputs != 1)}"


def _mismatch(rule: str, first: Block, second: Block) -> ModelError:
    return ModelError(
        f"{rule}. The shapes do not match: the first has {_counted(first)}, and the second has "
        f"{_counted(second)}."
    )


def _yielding(operator: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @wraps(operator)
    def apply(expression: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Block) else operator(expression, other)

    return apply


# CVXPY raises on an operand that it does not know, so `k * G` would never reach Block.__rmul__.
for _name in ("__add__", "__sub__", "__mul__", "__truediv__"):
    setattr(cp.Expression, _name, _yielding(getattr(cp.Expression, _name)))
