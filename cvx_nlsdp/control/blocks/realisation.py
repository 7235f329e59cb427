"""The matrices A, B, C and D of a diagram."""

import numpy as np

from .diagram import Diagram, Part
from .entries import Entries, inverse, is_zero, joined, plus, scaled, times
from .wiring import OUTSIDE, Signal, wired

# A signal as a sum of matrices times vectors: the state ("x", k) or the output ("y", k) of part k.
Terms = dict[tuple[str, int], Entries]
_INPUT = ("y", OUTSIDE)


def realised(diagram: Diagram) -> Part:
    """Raises LinAlgError if an algebraic loop has no unique solution."""
    if isinstance(diagram, Part):
        return diagram
    parts, inputs, output = wired(diagram)
    (height, width), numbered = diagram.shape, list(enumerate(parts))
    outputs = [_through(part.D, inputs[k]) | {("x", k): part.C} for k, part in numbered]
    _eliminate(outputs)
    widths = {("x", k): part.states for k, part in numbered}

    def row(terms: Terms, height: int) -> tuple[Entries, Entries]:
        for k, known in enumerate(outputs):
            terms = _substituted(terms, k, known)
        states = [terms.get(key, np.zeros((height, size))) for key, size in widths.items()]
        return joined([np.zeros((height, 0)), *states], 1), terms.get(
            _INPUT, np.zeros((height, width))
        )

    rows = [row(_through(p.B, inputs[k]) | {("x", k): p.A}, p.states) for k, p in numbered]
    A, B = (joined(column, 0) for column in zip(row({}, 0), *rows))
    return Part(A, B, *row(_through(np.eye(height), output), height))


def _through(matrix: Entries, signal: Signal) -> Terms:
    if is_zero(matrix):
        return {}
    return {("y", source): scaled(float(weight), matrix) for source, weight in signal.items()}


def _substituted(terms: Terms, k: int, known: Terms) -> Terms:
    """With `known` in place of the output of part k."""
    if ("y", k) not in terms:
        return terms
    terms = dict(terms)
    factor = terms.pop(("y", k))
    for key, matrix in known.items():
        product = times(factor, matrix)
        if not is_zero(product):
            terms[key] = plus(terms[key], product) if key in terms else product
    return terms


def _eliminate(outputs: list[Terms]) -> None:
    """Gauss-Jordan elimination by blocks, until every output is in terms of states and input."""
    remaining = list(range(len(outputs)))
    while remaining:
        k, factor = _pivot(outputs, remaining)
        remaining.remove(k)
        if factor is not None:
            del outputs[k]["y", k]
            outputs[k] = {key: times(factor, matrix) for key, matrix in outputs[k].items()}
        outputs[:] = [_substituted(terms, k, outputs[k]) for terms in outputs]


def _pivot(outputs: list[Terms], remaining: list[int]) -> tuple[int, Entries | None]:
    """The next output to solve for, and the inverse that this takes. Inverses are put off."""
    for k in remaining:
        if ("y", k) not in outputs[k]:
            return k, None
    for k in remaining:
        own = outputs[k]["y", k]
        try:
            return k, inverse(np.eye(own.shape[0]) - own)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError
