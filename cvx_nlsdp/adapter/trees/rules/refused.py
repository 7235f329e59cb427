"""What CVXPY offers and this method cannot solve, with what to write in its place."""

import cvxpy as cp
from cvxpy.atoms.elementwise import logic
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import FiniteSet, OpRelEntrConeQuad, RelEntrConeQuad, psd
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from ..registry import REFUSALS

_JUMPS = "it jumps, and shifted_kkt follows derivatives. Use a variable with integer=True."
_LOGIC = (
    "write it in arithmetic on the boolean variables: 1 - p for Not, cp.minimum(p, q) for And, "
    "cp.maximum(p, q) for Or, and cp.abs(p - q) for Xor."
)

REFUSALS.update(dict.fromkeys([cp.ceil, cp.floor, cp.sign, cp.length], _JUMPS))
REFUSALS.update(dict.fromkeys([logic.And, logic.Or, logic.Not, logic.Xor], _LOGIC))
if hasattr(psd, "SvecPSD"):  # from CVXPY 1.9
    REFUSALS[psd.SvecPSD] = "it belongs to CVXPY's own reductions. Write X >> 0."
REFUSALS.update(
    {
        cp.pf_eigenvalue: "write cvx_nlsdp.spectral_radius, which is equal for a positive matrix.",
        SuppFuncAtom: "it hides an inner problem. To maximise it, write y @ x and constrain x to "
        "the set; to minimise it, write the dual of that problem.",
        SymbolicQuadForm: "it belongs to CVXPY's own reductions. Write cp.quad_form.",
        indicator: "list its constraints among those of the problem.",
        PartialProblem: "optimise over all the variables in one problem.",
        FiniteSet: "it is discrete. Write x == values @ pick and cp.sum(pick) == 1, with a "
        "boolean variable pick.",
        RelEntrConeQuad: "it is an approximation. Write cp.rel_entr(x, y) <= z, which is exact.",
        OpRelEntrConeQuad: "it is an approximation. For a scalar, write cp.quantum_rel_entr.",
    }
)
