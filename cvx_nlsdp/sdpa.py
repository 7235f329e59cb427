"""Reads a linear semidefinite program in the sparse SDPA format."""

import codecs
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .core import memory
from .core.program import Array
from .errors import ModelError

_BYTES_PER_ENTRY = 64  # a solve holds several dense copies of every block
_MARKS = {  # UTF-32 comes first, since its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(dict.fromkeys("{}()[],;\x1a\ufeff\u200b", " ") | {"\u2212": "-"})
_REMARK = re.compile(r'^\s*\*|\s\*|["\u201c#%!=]')
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE)
# Mixed-integer solvers keep these sections in what looks like a comment.
_INTEGERS = re.compile(r"\*[\s*]*INTEGERS?\b[\s*:]*(.*)", re.IGNORECASE)
_UNSUPPORTED = re.compile(r"\*[\s*]*(RANK[ _-]?1|BINARY|BINARIES)[\s*:]*", re.IGNORECASE)


def read_sdpa(path: str | os.PathLike[str]) -> cp.Problem:
    """The problem in the sparse SDPA file (`.dat-s`) at `path`, plain or compressed with gzip.

    It minimises c'x subject to x[0] F1 + ... + x[m-1] Fm - F0 being positive semidefinite, with
    one variable, named "x", and one constraint for each block, in the file's order.
    The entries that an `*INTEGER` section lists are integer.

    Raises ModelError, with the line and the cause, if the file is broken.
    """
    try:
        with _opened(path) as text:
            listed: dict[float, int] = {}
            lines = _data_lines(text, listed)
            sizes, c = _header(lines)
            entries = _entries(lines, len(c), sizes)
            integers = _integers(listed, len(c))
    except _Broken as broken:
        place = f", line {broken.line}" if broken.line else ""
        raise ModelError(f"{os.fspath(path)}{place}: {broken.cause}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ModelError(f"{os.fspath(path)}: the gzip data are damaged ({error}).") from None
    x = cp.Variable(len(c), name="x", integer=integers)
    constraints = [_constraint(x, size, own) for size, own in zip(sizes, entries)]
    return cp.Problem(cp.Minimize(np.array(c) @ x), constraints)


class _Broken(Exception):
    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


class _Line(NamedTuple):
    number: int
    values: list[float]  # the numbers that it begins with
    rest: str  # the first word after them


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Iterable[str]]:
    """The text of a file. Its first bytes, not its name, give the compression and the encoding."""
    with open(os.fspath(path), "rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        head = stream.peek(4)[:4]
        unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(head.find(0), "utf-8")
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), unmarked)
        # Bytes of another code page do no harm in a comment, and are reported anywhere else.
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield text


def _data_lines(text: Iterable[str], listed: dict[float, int]) -> Iterator[_Line]:
    """Fills `listed` with the numbers in the integer sections, and the line of each."""
    number, in_section = 0, False
    for number, line in enumerate(text, start=1):
        line = line.translate(_PLAIN).strip()
        if _UNSUPPORTED.fullmatch(line):
            raise _Broken(number, f"{line} sections are unsupported. Delete it to relax.")
        if heading := _INTEGERS.fullmatch(line):
            in_section, line = True, "* " + heading[1]
        if in_section and line.startswith("*"):
            listed |= dict.fromkeys(_listed(number, line), number)
        words = _REMARK.split(line, maxsplit=1)[0].split()
        in_section &= not words
        values = []
        for word in words:
            if (match := _NUMBER.fullmatch(word)) is None:
                break
            values.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
            if math.isinf(values[-1]):
                raise _Broken(number, f"{word} is too large for a floating-point number.")
        if words:
            yield _Line(number, values, words[len(values)][:40] if words[len(values) :] else "")
    yield _Line(number, [], "")  # marks the end, and knows its line


def _listed(number: int, line: str) -> list[float]:
    """The numbers on a line of an integer section. A line of prose has none."""
    words = (
        re.split(r'["\u201c#%!=]|\*\s*[^\d\s*+-]', line, maxsplit=1)[0].replace("*", " ").split()
    )
    are_numbers = [re.fullmatch(r"[+-]?\d+\.?\d*", word) for word in words]
    if all(are_numbers):
        return list(map(float, words))
    if line[1:2].isdigit():
        raise _Broken(number, f"expected a variable's number, as in *3, but found {line[:40]!r}.")
    return []


def _integers(listed: dict[float, int], variables: int) -> Any:
    """As CVXPY's attribute takes them."""
    for index, line in listed.items():
        if not (index.is_integer() and 1 <= index <= variables):
            raise _Broken(
                line, f"an integer variable is {index:g}, but they are numbered 1 to {variables}."
            )
    if len(listed) in (0, variables):
        return bool(listed)
    return [tuple(sorted(int(index) - 1 for index in listed))]


def _header(lines: Iterator[_Line]) -> tuple[list[int], list[float]]:
    """The block sizes, negative for a diagonal block, and the objective's coefficients."""
    variables = _count(next(lines), "the number of variables")
    blocks = _count(next(lines), "the number of blocks")
    number, sizes = _vector(lines, blocks, "block sizes")
    for size in sizes:
        if size == 0 or not size.is_integer():
            raise _Broken(number, f"a block size must be a nonzero whole number, not {size:g}.")
    _check_room(number, sum(size * size if size > 0 else -size for size in sizes), "the blocks")
    return [int(size) for size in sizes], _vector(lines, variables, "objective coefficients")[1]


def _count(line: _Line, what: str) -> int:
    if not line.values:
        found = f'{line.rest!r}. A comment begins with " or *' if line.rest else "the file's end"
        raise _Broken(line.number, f"expected {what}, but found {found}.")
    count = line.values[0]
    if count < 1 or not count.is_integer():
        raise _Broken(line.number, f"{what} must be a positive whole number, not {count:g}.")
    _check_room(line.number, count, what)
    return int(count)


def _check_room(number: int, entries: float, what: str) -> None:
    needed, limit = entries * _BYTES_PER_ENTRY / memory.GIGABYTE, memory.default_limit()
    if needed > limit:
        raise _Broken(
            number,
            f"the size is too large: {what} would need about {needed:.3g} GB of memory, and this "
            f"machine can spare {limit:.3g} GB. Check the header.",
        )


def _vector(lines: Iterator[_Line], length: int, what: str) -> tuple[int, list[float]]:
    """A list of numbers, which may be wrapped over several lines, and the line it begins on."""
    line = first = next(lines)
    values = list(first.values)
    while len(values) < length and line.values and not line.rest:
        line = next(lines)
        is_entry = len(line.values) == 5 != len(first.values) and _begins_matrices(line.values)
        if is_entry or len(values) + len(line.values) > length:  # the list has come up short
            line = first
            break
        values += line.values
    if len(values) == length or (len(values) > length and line.rest.isalpha()):
        return first.number, values[:length]
    cause = f"expected {length} {what}, but found {len(values)}"
    if line.rest:
        raise _Broken(line.number, f"{cause} and then {line.rest!r}, which is not a number.")
    raise _Broken(first.number, f"{cause}.")


def _begins_matrices(values: list[float]) -> bool:
    return values[0] == 0 and all(index >= 1 and index.is_integer() for index in values[1:4])


# One block's entries: (matrix, row, column) -> (value, line), as the file gives them.
_Entries = dict[tuple[int, int, int], tuple[float, int]]


def _entries(lines: Iterator[_Line], variables: int, sizes: list[int]) -> list[_Entries]:
    entries: list[_Entries] = [{} for _ in sizes]
    for line in lines:
        if not (line.values or line.rest):
            break
        matrix, block, i, j = _position(line, variables, sizes)
        own, value = entries[block - 1], line.values[4]
        if (matrix, i, j) in own:
            raise _Broken(
                line.number, f"this entry repeats line {own[matrix, i, j][1]}. Keep only one."
            )
        mirrored, where = own.get((matrix, j, i), (value, 0))
        if not math.isclose(mirrored, value, rel_tol=1e-12):
            raise _Broken(
                line.number,
                f"entry ({i}, {j}) is {value}, but line {where} gives ({j}, {i}) as {mirrored}. "
                "The matrices are symmetric, so give one triangle.",
            )
        own[matrix, i, j] = value, line.number
    if not any(entries):
        raise _Broken(line.number, "the file ends before its first matrix entry.")
    return entries


def _position(line: _Line, variables: int, sizes: list[int]) -> list[int]:
    """The matrix, block, row and column of an entry, checked against the header."""
    if len(line.values) != 5:
        after = f" and then {line.rest!r}, which is not a number" if line.rest else ""
        raise _Broken(
            line.number,
            "an entry of a sparse SDPA file has 5 numbers (matrix, block, row, column, value), "
            f"but this line has {len(line.values)}{after}.",
        )

    def index(name: str, value: float, least: int, most: int) -> int:
        if not (value.is_integer() and least <= value <= most):
            raise _Broken(
                line.number,
                f"the {name} is {value:g}, but must be a whole number from {least} to {most}.",
            )
        return int(value)

    matrix = index("matrix number", line.values[0], 0, variables)
    block = index("block number", line.values[1], 1, len(sizes))
    size = sizes[block - 1]
    i = index("row", line.values[2], 1, abs(size))
    j = index("column", line.values[3], 1, abs(size))
    if size < 0 and i != j and line.values[4]:
        raise _Broken(line.number, f"block {block} is diagonal, so it has no entry ({i}, {j}).")
    return [matrix, block, i, j]


def _constraint(x: cp.Variable, size: int, entries: _Entries) -> cp.Constraint:
    """One sparse product gives all of a block's entries, so the expression tree stays tiny."""
    values = {key: value for key, (value, _) in entries.items() if value}
    values |= {(matrix, j, i): value for (matrix, i, j), value in values.items()}
    matrix, i, j = np.array(list(values), dtype=np.int64).reshape(-1, 3).T
    rows, length = (i - 1, -size) if size < 0 else ((i - 1) * size + j - 1, size * size)
    data: Array = np.array(list(values.values()), dtype=float)
    linear, constant = matrix > 0, np.zeros(length)
    constant[rows[~linear]] = data[~linear]
    slopes = sp.csc_array((data[linear], (rows[linear], matrix[linear] - 1)), (length, x.size))
    flat = slopes @ x - constant
    return flat >= 0 if size < 0 else cp.reshape(flat, (size, size), order="F") >> 0
