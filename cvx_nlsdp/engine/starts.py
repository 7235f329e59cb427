"""The starting points of a solve. Each depends only on the seed and its own number."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..matrices import entries
from ..program import Array, Point, Program

BOX = 100  # bounds within this many times a start's distance are sampled uniformly
NEAREST, FARTHEST = -0.5, 2.0  # powers of ten of the typical sizes
GOLDEN = (5**0.5 - 1) / 2


class Duals(NamedTuple):
    y: Array
    Z: Array


class Guess(NamedTuple):
    """What a front end knows about where to start."""

    x: Array
    given: Array  # which entries of x the user chose
    centre: Array  # where random starts are scattered around
    low: Array  # the box that random starts are drawn from; NaN where there is none
    high: Array
    duals: Duals | None = None  # if x is the solution of an earlier solve


class Start(NamedTuple):
    x: Array
    given: Array  # entries that the first phase should try to keep
    duals: Duals | None = None
    relative_shift: bool = True  # whether phase I may shift Lyapunov corners relatively


def simple_bounds(program: Program, point: Point) -> tuple[Array, Array]:
    """The tightest bounds that affine inequalities in a single unknown put on each unknown."""
    scalars = program.layout.scalars
    low, high = np.full(program.unknowns, -np.inf), np.full(program.unknowns, np.inf)
    if program.structure.affine[:scalars].any():
        rows, columns, slopes = entries(point.derivatives.A[:scalars])
        kept = program.structure.affine[rows] & (np.bincount(rows, minlength=scalars)[rows] == 1)
        rows, columns, slopes = rows[kept], columns[kept], slopes[kept]
        limits = point.x[columns] - point.X[rows] / slopes
        np.maximum.at(low, columns[slopes > 0], limits[slopes > 0])
        np.minimum.at(high, columns[slopes < 0], limits[slopes < 0])
    return low, high


def inside_bounds(program: Program, x: Array) -> Array:
    """Moves each unknown that is on or beyond a simple bound to a little inside it."""
    point, scalars = program.at(x), program.layout.scalars
    if not (point.X[:scalars][program.structure.affine[:scalars]] <= 0).any():
        return x
    low, high = simple_bounds(program, point)
    room = np.clip((high - low) / 4, 0, program.scales.x / 2)
    return np.where(x <= low, low + room, np.where(x >= high, high - room, x))


def nudged(program: Program, start: Start) -> Start:
    """Moves the default start off zero, where saddles lie that only exact curvature would show."""
    noise = 0.1 * program.scales.x * np.random.default_rng(0).uniform(-1, 1, program.unknowns)
    movable = (start.x == 0) & ~start.given
    for ids in program.structure.symmetric:
        movable[ids] = False
    return start._replace(x=start.x + noise * movable)


def make_start(program: Program, guess: Guess, seed: int, number: int, several: bool) -> Start:
    """Start 0 is the guess. With `several`, it too honours the box where nothing is given."""
    boxed = np.isfinite(guess.low)
    if number == 0 and not (several and boxed.any()):
        return Start(guess.x, guess.given, guess.duals)
    share = np.random.default_rng([seed, number]).uniform(size=program.unknowns)
    if number == 0:
        x, boxed, given = guess.x, boxed & ~guess.given, boxed | guess.given
    else:
        x, given = _scattered(program, guess.centre, seed, number), boxed
    x = np.where(boxed, guess.low + share * (guess.high - guess.low), x)
    return Start(x, given)


def _scattered(program: Program, centre: Array, seed: int, number: int) -> Array:
    """Starts come in mirrored pairs, whose distances cover several orders of magnitude evenly."""
    pair, mirrored = divmod(number + 1, 2)
    random, sizes = np.random.default_rng([seed, pair, 1]), program.scales.x
    distance = 10 ** (NEAREST + (FARTHEST - NEAREST) * ((pair * GOLDEN + 0.7) % 1))
    noise = (-1) ** mirrored * random.normal(size=len(sizes))
    x = centre + distance * sizes * noise
    for ids in program.structure.symmetric:  # these are usually meant to be definite
        root = random.normal(size=ids.shape) * np.sqrt(sizes[ids.diagonal()])[:, None]
        x[ids] = root @ root.T / len(ids) + np.diag(sizes[ids.diagonal()]) / 2
    low, high = simple_bounds(program, program.at(centre))
    boxed = high - low < BOX * distance * sizes
    x[boxed] = low[boxed] + ndtr(noise[boxed]) * (high - low)[boxed]
    return x
