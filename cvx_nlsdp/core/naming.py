"""How messages name an expression or a constraint."""

from typing import Any

from .formulas import MOST_ITEMS, formula, is_a


def describe(item: Any, limit: int = 80) -> str:
    """An expression, constraint or objective on one line, in as much detail as fits the limit."""
    text = formula(item, 1)
    for depth in range(2, limit):
        if len(fuller := formula(item, depth)) > limit or fuller == text:
            break
        text = fuller
    return _shortened(text, limit)


def name_constraint(constraint: Any, position: int | None = None, limit: int = 60) -> str:
    """The form in which every message names a constraint.

    For example: constraints[2] "stable" in P, K (A.T @ P + P @ A << 0).

    Args:
        constraint: A CVXPY constraint. Any other object is shown as its own text.
        position: Its place in the problem's list. None is for what is not listed there, such as
            the bound that a variable's attribute stands for.
        limit: The length allowed to the formula.
    """
    if not is_a(constraint, "Constraint"):
        return _shortened(str(constraint), limit)
    names = [_shortened(name, 20) for name in _variable_names(constraint)]
    names[MOST_ITEMS:] = ["..."] * (len(names) > MOST_ITEMS)
    label = getattr(constraint, "label", None)
    words = ["a constraint" if position is None else f"constraints[{position}]"]
    words += [f'"{_shortened(label, 40)}"'] if label else []
    words += [f"in {', '.join(names)}"] if names else []
    return f"{' '.join(words)} ({describe(constraint, limit)})"


def _variable_names(root: Any) -> list[str]:
    """In order of appearance. CVXPY's own search recurses, and visits shared nodes again."""
    names, seen, pending = [], set(), [root]
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            names += [node.name()] if is_a(node, "Variable") else []
            pending += getattr(node, "args", [])[::-1]
    return names


def _shortened(text: str, limit: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 4]} ..."
