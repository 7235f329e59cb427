"""Walks expression trees, without recursion, and lowers each distinct node once."""

from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from ..program import Array
from .analysis import NONNEG, NONPOS, Signs, atom_curvature, composed_curvature, slopes
from .builder import Builder, OutsideDomain
from .forms import Form
from .registry import AFFINE, EXACT, NEEDED, REWRITES, RULES, Site, rule_for
from .values import dense_value, value_of
from .variables import Unknowns

# What a subtree contains.
VARIABLE, PARAMETER, DIRECTED = 1, 2, 4

Key = tuple[int, int]  # the id of a node, and the direction in which it is lowered


class Lowering:
    """The state of one compilation."""

    def __init__(self, memory_limit: float = np.inf, constraints: Iterable[Any] = ()) -> None:
        self.builder = Builder(memory_limit)
        self.signs = Signs(self, constraints)
        self.variables: dict[int, Unknowns] = {}
        self.inputs: list[tuple[cp.Expression, slice]] = []
        # (expression, summary, result): the program is valid while summary(value) == result.
        self.assumptions: list[tuple[cp.Expression, Any, Array]] = []
        self.hermitian: list[tuple[Any, Form]] = []  # atoms, and arguments that must be Hermitian
        self.symmetrised: list[tuple[Any, Form]] = []  # likewise, where the skew part is ignored
        self._rewritten: dict[int, Any] = {}  # what is lowered in a node's place
        self._contents: dict[int, int] = {}
        self._forms: dict[Key, Form] = {}
        self._curvatures: dict[Key, int] = {}  # of the forms that are not affine
        self._inexact: set[Key] = set()  # forms that are only a bound on their expression
        self._alive: list[Any] = []  # ids stay unique only while their objects live

    def lower(self, root: cp.Expression, direction: int = EXACT) -> Form:
        """The form of an expression, or of a bound on it in the given direction."""
        root = self.resolve(root)
        forms, contents = self._forms, self._contents
        pending: list[tuple[Any, Key, Any]] = [(root, self._key(root, direction), None)]
        while pending:
            node, own, children = pending.pop()
            if own in forms:
                continue
            if not (node.args and contents[id(node)] & VARIABLE):
                forms[own] = self._leaf(node)
            elif children is None:
                args = list(map(self.resolve, node.args)) if self._rewritten else node.args
                if own[1] == EXACT:
                    children = [(id(arg), EXACT) for arg in args]
                else:
                    children = list(map(self._key, args, self._directions(node, own[1])))
                pending.append((node, own, children))
                pending += [(a, k, None) for a, k in zip(args[::-1], children[::-1])]
            else:
                forms[own] = self._atom(node, own, children)
        return forms[self._key(root, direction)]

    def curvature(self, lowered: cp.Expression, direction: int) -> int:
        """What is known of the curvature of the form that `lower` gave."""
        return self._curvatures.get(self._key(self.resolve(lowered), direction), AFFINE)

    def resolve(self, node: cp.Expression) -> cp.Expression:
        """The node itself, or the equal expression that is lowered in its place."""
        self._survey(node)
        while id(node) in self._rewritten:
            node = self._rewritten[id(node)]
        return node

    def _key(self, node: Any, direction: int) -> Key:
        return id(node), direction if self._contents[id(node)] & DIRECTED else EXACT

    def _survey(self, root: cp.Expression) -> None:
        if id(root) in self._contents:
            return
        contents, pending = self._contents, [(root, False)]
        self._alive.append(root)
        while pending:
            node, ready = pending.pop()
            if id(node) in contents:
                continue
            if not node.args:
                contents[id(node)] = _leaf_contents(node)
            elif not ready:
                if type(node) not in RULES and not isinstance(node, Atom):
                    rule_for(node)  # refuses a transform, whose arguments are not expressions
                pending.append((node, True))
                pending += [(arg, False) for arg in node.args]
            else:
                found = 0
                for arg in node.args:
                    found |= contents[id(arg)]
                if not found & VARIABLE:
                    found |= self._settings(node)
                elif type(node) in REWRITES and (equal := REWRITES[type(node)](node)) is not None:
                    self._survey(equal)
                    self._rewritten[id(node)], found = equal, contents[id(equal)]
                elif rule_for(node).directed:
                    found |= DIRECTED
                contents[id(node)] = found

    def _settings(self, atom: Any) -> int:
        """PARAMETER if one is among the atom's settings, such as its exponent."""
        settings = [item for item in atom.get_data() or () if isinstance(item, cp.Expression)]
        for setting in settings:
            value_of(setting)  # names a Parameter that has no value
        return PARAMETER if any(map(self.has_parameters, settings)) else 0

    def _directions(self, atom: Any, direction: int) -> Sequence[int]:
        if not any(self._contents[id(arg)] & DIRECTED for arg in atom.args):
            return [EXACT] * len(atom.args)
        return [direction * slope for slope in slopes(Site(self, atom, direction))]

    def _atom(self, atom: Any, own: Key, children: Sequence[Key]) -> Form:
        builder, found, direction = self.builder, rule_for(atom), own[1]
        args = [self._forms[child] for child in children]
        site = Site(self, atom, direction, [self._curvatures.get(k, AFFINE) for k in children])
        if self._inexact and not self._inexact.isdisjoint(children):
            self._inexact.add(own)
            self._keep_signs(site, args, children)
        cones, unknowns = len(builder.cones), builder.unknown_count
        try:
            form = found.lower(site, *args)
        except OutsideDomain:
            site.refuse("a constant entry of its argument lies outside its domain. Remove it.")
        form = form if form.shape == atom.shape else form.broadcast_to(atom.shape)
        if form.is_complex and not form.values.imag.any():
            form = form.real
        if form.degree > 1:
            self._curvatures[own] = composed_curvature(site, args)
        if found.directed and direction != EXACT and builder.unknown_count > unknowns:
            self._inexact.add(own)
            if composed_curvature(site, args) & NEEDED[direction]:
                epigraph = range(cones, len(builder.cones))
                builder.concave.update(k for k in epigraph if builder.cones[k].depth == 0)
        return form

    def _keep_signs(self, site: Site, args: Sequence[Form], children: Sequence[Key]) -> None:
        """Stops a bound from crossing zero where the atom is monotone only on one side of it.

        Without this, maximising min(x, y)**2 over x, y >= 0 would send the bound to -inf.
        """
        if site.direction != EXACT and atom_curvature(site, args) & NEEDED[site.direction]:
            return
        for i, (arg, child) in enumerate(zip(args, children)):
            if child in self._inexact and site.sign(i) == -child[1]:
                self.builder.nonneg(site.sign(i) * arg)

    def _leaf(self, node: cp.Expression) -> Form:
        contents = self._contents[id(node)]
        if contents & VARIABLE:
            if node.id not in self.variables:
                self.variables[node.id] = Unknowns(self.builder, node)
            return self.variables[node.id].form
        if contents & PARAMETER:
            form, place = self.builder.inputs(node.shape, node.is_complex())
            self.inputs.append((node, place))
            return form
        return Form.constant(value_of(node)).reshape(*node.shape)

    def has_variables(self, expression: cp.Expression) -> bool:
        self._survey(expression)
        return bool(self._contents[id(expression)] & VARIABLE)

    def has_parameters(self, expression: cp.Expression) -> bool:
        self._survey(expression)
        return bool(self._contents[id(expression)] & PARAMETER)

    def read(self, expression: Any, summary: Any = np.array, sparse: bool = False) -> Array:
        """`summary` of a constant's value, for a rule that must build it into the program.

        If a Parameter later changes the result, the problem is compiled again. With `sparse`,
        the summary may be given a sparse matrix.
        """
        if not isinstance(expression, cp.Expression):
            return summary(expression)
        result = summary(value_of(expression) if sparse else dense_value(expression))
        if self.has_parameters(expression):
            self.assumptions.append((expression, summary, result))
        return result

    def sign(self, expression: cp.Expression) -> int:
        """+1 if no entry is negative at a feasible point, -1 if none is positive, or else 0."""
        flags = self.signs.of(expression)
        return 1 if flags & NONNEG else -1 if flags & NONPOS else 0


def _leaf_contents(leaf: Any) -> int:
    if type(leaf) is cp.Constant:
        return 0
    if isinstance(leaf, cp.Variable):
        return VARIABLE
    return PARAMETER if leaf.parameters() else 0
