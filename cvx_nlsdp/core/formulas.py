"""Writes a CVXPY expression or constraint much as its author typed it.

CVXPY's own text drops parentheses, prints whole arrays and shows its internal classes. Nodes are
told apart by the names of their classes, so that nothing here imports CVXPY.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

SUM, PRODUCT, SIGN, POWER, ATOM = range(5)  # how tightly each binds
MOST_ITEMS = 4  # of a list of numbers, terms or arguments

_UNSEEN = {"Promote", "broadcast_to", "Wrap"}  # CVXPY puts these in by itself
_OPERATORS = {"MulExpression": "@", "DivExpression": "/", "multiply": "*"}
_RELATIONS = {"Zero": "== 0", "NonNeg": ">= 0", "NonPos": "<= 0"}
_RENAMED = {"diag_vec": "diag", "diag_mat": "diag", "Pnorm": "norm", "SuppFuncAtom": "suppfunc"}


class Text(NamedTuple):
    text: str
    binds: int = ATOM

    def within(self, binds: int) -> str:
        return self.text if self.binds >= binds else f"({self.text})"


def is_a(node: Any, *names: str) -> bool:
    return any(kind.__name__ in names for kind in type(node).__mro__)


def formula(item: Any, depth: int) -> str:
    """The text, with "..." for whatever lies more than `depth` operations down."""
    if is_a(item, "Constraint"):
        return _constraint(item, lambda node: _expression(node, depth))
    if is_a(item, "Objective"):
        return f"{type(item).__name__}({formula(item.args[0], depth)})"
    return _expression(item, depth).text if is_a(item, "Expression") else str(item)


def _constraint(constraint: Any, write: Callable[[Any], Text]) -> str:
    kind, args = type(constraint).__name__, constraint.args
    if kind in _RELATIONS:
        return f"{write(args[0]).text} {_RELATIONS[kind]}"
    if kind == "PSD":
        terms = args[0].args if is_a(args[0], "AddExpression") else []
        if not (terms and is_a(terms[-1], "NegExpression")):
            return f"{write(args[0]).text} >> 0"
        left, right = _sum(terms[:-1], write).text, write(terms[-1].args[0]).text
        flipped = len(terms) == 2 and _is_data(terms[0])
        return f"{right} << {left}" if flipped else f"{left} >> {right}"
    texts = [write(arg).text for arg in args]
    if kind == "Equality":
        return " == ".join(texts)
    if kind == "Inequality":
        return " >= ".join(texts[::-1]) if _is_data(args[0]) else " <= ".join(texts)
    if kind == "RankAtMost":
        return f"rank_at_most({texts[0]}, {constraint.rank})"
    return f"{kind}({', '.join(texts)})"


def _seen(node: Any) -> Any:
    while is_a(node, *_UNSEEN) or (is_a(node, "reshape") and node.size == 1):
        node = node.args[0]
    return node


def _is_data(node: Any) -> bool:
    return is_a(_seen(node), "Constant", "Parameter")


def _is_number(node: Any, number: float) -> bool:
    node = _seen(node)
    return is_a(node, "Constant") and node.shape == () and bool(node.value == number)


def _expression(node: Any, depth: int) -> Text:
    if label := getattr(node, "label", None):
        return Text(label)
    node = _seen(node)
    if is_a(node, "Constant"):
        return Text(node._name) if getattr(node, "_name", None) else _constant(node.value)
    if is_a(node, "Leaf"):
        return Text(node.name())
    if is_a(node, "indicator", "PartialProblem"):  # their arguments are not expressions
        return Text("indicator(...)" if is_a(node, "indicator") else "partial_optimize(...)")
    return _atom(node, lambda arg: _expression(arg, depth - 1)) if depth > 0 else Text("...")


def _atom(node: Any, write: Callable[[Any], Text]) -> Text:
    kind, args = type(node).__name__.removesuffix("Approx"), node.args
    if kind == "AddExpression":
        return _sum(args, write)
    if kind == "NegExpression":
        inner = write(args[0])
        return Text(f"-{inner.within(PRODUCT)}", min(SIGN, max(inner.binds, PRODUCT)))
    if kind in _OPERATORS and (kind != "multiply" or any(_seen(arg).size == 1 for arg in args)):
        left, right = map(write, args)
        return Text(f"{left.within(PRODUCT)} {_OPERATORS[kind]} {right.within(SIGN)}", PRODUCT)
    if kind == "Power" and not _is_number(node.p, 0.5):
        return Text(f"{write(args[0]).within(ATOM)}**{write(node.p).within(SIGN)}", POWER)
    if kind == "transpose" and is_a(args[0], "conj"):
        return Text(f"{write(args[0].args[0]).within(ATOM)}.H")
    if kind == "transpose":
        return Text(f"{write(args[0]).within(ATOM)}.T")
    if kind in ("index", "special_index"):
        return Text(f"{write(args[0]).within(ATOM)}[{_key(getattr(node, '_orig_key', node.key))}]")
    if kind == "Vstack" and all(is_a(row, "Hstack") and row.ndim == 2 for row in args):
        rows = _listed(args, lambda row: Text(f"[{_listed(row.args, write)}]"))
        return Text(f"bmat([{rows}])")
    if kind in ("Hstack", "Vstack", "Concatenate"):
        return Text(f"{kind.lower()}([{_listed(args, write)}])")
    return _call(node, kind, write)


def _call(node: Any, kind: str, write: Callable[[Any], Text]) -> Text:
    args, settings = node.args, ""
    if kind == "Power":
        kind = "sqrt"
    elif kind == "quad_over_lin" and _is_number(args[1], 1):
        kind, args = "sum_squares", args[:1]
    elif kind == "maximum" and len(args) == 2 and _is_number(args[1], 0):
        kind, args = "pos", args[:1]
    elif kind == "Pnorm" and node.p != 2:
        settings = f", {float(node.p):g}"
    elif kind in ("sum_largest", "lambda_sum_largest"):
        settings = f", {write(node.k).text if is_a(node.k, 'Expression') else node.k}"
    if getattr(node, "axis", None) is not None:
        settings += f", axis={node.axis}"
    if kind[0].isupper() and kind not in _RENAMED:
        kind = re.sub("(?<=[a-z])(?=[A-Z])", "_", kind).lower()
    name = getattr(node, "function_name", _RENAMED.get(kind, kind))
    return Text(f"{name}({_listed(args, write)}{settings})")


def _sum(terms: Sequence[Any], write: Callable[[Any], Text]) -> Text:
    terms = [term for term in terms if not _is_number(term, 0)] or terms[:1]
    if len(terms) == 1:
        return write(terms[0])
    first, *rest = (write(term).text for term in terms[:MOST_ITEMS])
    rest += ["..."] * (len(terms) > MOST_ITEMS)
    return Text(first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), SUM)


def _listed(items: Sequence[Any], write: Callable[[Any], Text]) -> str:
    texts = [write(item).text for item in items[:MOST_ITEMS]]
    return ", ".join(texts + ["..."] * (len(items) > MOST_ITEMS))


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    if isinstance(key, slice):
        parts = [key.start, key.stop] + [key.step] * (key.step not in (None, 1))
        return ":".join("" if part is None else str(part) for part in parts)
    if key is None or key is Ellipsis:
        return "None" if key is None else "..."
    return "<mask>" if np.asarray(key).dtype == bool else _constant(np.asarray(key)).text


def _constant(value: Any) -> Text:
    """Small arrays in full, multiples of the identity as such, and any other by its shape."""
    shape, size = value.shape, int(np.prod(value.shape))
    filled = value.count_nonzero() if sp.issparse(value) else np.count_nonzero(value)
    if size == 1 or (size and not filled):
        text = f"{value.sum():g}"
        return Text(text, SUM if np.iscomplexobj(value) else SIGN if text[0] == "-" else ATOM)
    if len(shape) == 2 and shape[0] == shape[1] == filled:
        first = (diagonal := value.diagonal())[0]
        if first and (diagonal == first).all():
            factor = _constant(first).within(PRODUCT)
            return Text("I") if first == 1 else Text(f"{factor} * I", PRODUCT)
    if len(shape) == 1 and size <= MOST_ITEMS and not sp.issparse(value):
        return Text(f"[{', '.join(f'{entry:.4g}' for entry in value)}]")
    return Text(f"<{'x'.join(map(str, shape))} array>")
