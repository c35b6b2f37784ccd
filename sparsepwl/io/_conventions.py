"""The names that MATLAB, qpsolvers, CVXOPT, OSQP, PIQP and SciPy give to a problem's parts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.types import Vector
from ._constraints import Rows, as_limits, integer_variables, tightened
from ._source import within
from ._variable import Variable

#: The usual names of a matrix, each with those of the vector that goes with it.
PARTNERS = {"A": "b", "T": "b", "Q": "q c", "M": "q", "H": "f c g", "P": "q", "K": "f F"}
VECTORS = ("b", "q", "rhs", "c", "f")
#: The other spellings of a bound.
ALIASES = {
    "lb": ("LB", "Lb", "lbx", "xl", "x_l", "x_lb", "lower", "l_box", "xmin", "x_min", "l"),
    "ub": ("UB", "Ub", "ubx", "xu", "x_u", "x_ub", "upper", "u_box", "xmax", "x_max", "u"),
}
HESSIANS = ("H", "P", "Q")

#: Constraints, as the names of the matrix and of its lower and upper limits. The first kind has
#: names that mean nothing else; the second has letters that often do.
_PLAIN_ROWS = [(f"A{end}", f"b{end}", f"b{end}") for end in ("eq", "_eq", "e")]
_PLAIN_ROWS += [(f"A{end}", "", f"b{end}") for end in ("ineq", "_ineq", "in", "_in", "_ub", "ub")]
_PLAIN_ROWS += [("A", "lbA", "ubA"), ("G", "h_l", "h_u")]
_LETTER_ROWS = [("G", "", "h"), ("A", "l", "u"), ("C", "l", "u"), ("A", "cl", "cu")]
_LETTER_ROWS += [("C", "cl", "cu"), ("A", "rl", "ru"), ("A", "bl", "bu"), ("A", "lhs", "rhs")]
#: These may be equations or inequalities, or for lsqlin the objective, so they are never read.
_UNCLEAR_ROWS = [("C", "", "d"), ("E", "", "e")]
#: An objective's matrix with its vector, and the lower limit of A x beside them: A x ≤ b for
#: MATLAB's quadprog and lsqlin, and A x = b for qpsolvers' solve_qp and solve_ls.
_OBJECTIVES = {"H": ("f", ""), "C": ("d", ""), "P": ("q", "b"), "R": ("s", "b")}
#: PIQP saves these even if they are empty. Its objective is P and c, and its A x = b.
_PIQP = ("h_l", "h_u", "x_l", "x_u", "x_lb", "x_ub")


def hessian_among(names: list[str], variables: Mapping[str, Variable]) -> list[str]:
    """The usual names that are left once an A that states constraints is set aside."""
    rest = [name for name in names if name != "A"]
    if len(rest) == 1 and rest[0] in HESSIANS and variables.keys() & set("fqcg"):
        return rest
    return names


def is_linear_program(variables: Mapping[str, Variable]) -> bool:
    """Whether they are linprog's, or quadprog's with an empty H. A, b and f alone are not."""
    filled = {name for name, variable in variables.items() if variable.size}
    if "f" not in filled or filled & PARTNERS.keys() - {"A"} or ("A" in filled) != ("b" in filled):
        return False
    return "H" in variables or not variables.keys().isdisjoint(("Aeq", "Aineq"))


def collection_program(variables: Mapping[str, Variable]) -> dict[str, str]:
    """For a linear program of the SuiteSparse collection, its names by those of linprog."""
    for aux in "aux.", "":
        names = {"Aeq": "A", "beq": "b", "f": f"{aux}c", "lb": f"{aux}lo", "ub": f"{aux}hi"}
        if variables.keys() >= {*names.values()} and variables.keys().isdisjoint(HESSIANS):
            return names | ({"constant": f"{aux}z0"} if f"{aux}z0" in variables else {})
    return {}


class Parts:
    """What goes with the matrix `key` to make a problem. `used` gets the names of the parts."""

    def __init__(self, variables: Mapping[str, Variable], key: str, used: set[str]) -> None:
        # The fields of a struct belong together.
        self.prefix, self.key, self.used = key[: key.rfind(".") + 1], key.rpartition(".")[2], used
        self.variables = {
            name.removeprefix(self.prefix): variable
            for name, variable in variables.items()
            if name.startswith(self.prefix) and name != key and variable.size
        }
        self.empty = {name for name, variable in variables.items() if not variable.size}
        marked = any(self.prefix + name in variables for name in _PIQP)
        self.piqp = marked and self.key == "P" and self.variables.keys() & {"c", "q"} == {"c"}
        self.objective = ("c", "b") if self.piqp else _OBJECTIVES.get(self.key, ("", ""))

    def complete(self, matrix: sparse.csr_array, *, vector: bool) -> dict[str, Any]:
        """The fields of `ProblemFile`."""
        n, found = matrix.shape[1], dict[str, Any](matrix=matrix)
        if "intcon" in self.variables:
            raise integer_variables("intcon")
        own, _ = self.objective
        known, names = own in self.variables, self._constraints(n)
        blocks = [self._rows(*group, n) for group in names]
        for name in {name for group in names for name in group}:
            self.variables.pop(name, None)
        usual = (*[own] * bool(blocks or self.piqp), *PARTNERS.get(self.key, "").split(), *VECTORS)
        if vector and (partner := next((k for k in usual if k in self.variables), None)):
            found["vector"] = self._take(partner, several=True)
        for role in "lb", "ub", "weights":
            if name := self._spelling(role, n):
                values = self._take(name)
                values = as_limits(values) if name in ("l", "u", *_PIQP) else values
                found[role] = values.repeat(n) if len(values) == 1 else values
        # An empty lb, or None, says that there is no bound. That differs from saying nothing.
        spellings = [k for k in ("lb", *ALIASES["lb"]) if k != "l" or self.key in HESSIANS]
        if "lb" not in found and any(self.prefix + name in self.empty for name in spellings):
            found["lb"] = np.full(n, -np.inf)
        osqp = self.key == "P" and bool(self.used & {self.prefix + "l", self.prefix + "u"})
        if "constant" in self.variables:
            found["constant"] = float(self._take("constant")[0])
        elif osqp and "r" in self.variables and self.variables["r"].size == 1:
            found["constant"] = float(self._take("r")[0])
        if (osqp or self.piqp) and matrix.shape == (n, n) and not sparse.tril(matrix, -1).nnz:
            found["matrix"] = sparse.csr_array(matrix + sparse.triu(matrix, 1).T)
        if blocks:
            lb, ub = found.get("lb", np.full(n, -np.inf)), found.get("ub", np.full(n, np.inf))
            if not len(lb) == len(ub) == n:
                raise InputError(f"its bounds must have {n} entries, as the matrix has columns")
            matrices, lower, upper = zip(*blocks, strict=True)
            rows = sparse.vstack(matrices, "csr"), np.concatenate(lower), np.concatenate(upper)
            least, most, only_bounds = tightened(lb, ub, rows)
            if only_bounds:
                found |= {"lb": least, "ub": most}
            elif known or self.key in HESSIANS:  # an unknown is then free unless something is said
                found |= {"lb": lb, "ub": ub, "constraints": rows}
            else:
                found["constraints"] = rows
        return found

    def _take(self, name: str, *, several: bool = False) -> Vector:
        self.used.add(self.prefix + name)
        with within(self.prefix + name):
            return self.variables[name].vector(several=several).copy()

    def _spelling(self, role: str, n: int) -> str:
        """Beside another matrix than a Hessian, a lone u is more often a solution than a bound."""
        names = [role, *ALIASES.get(role, ())]
        sizes = [self.variables[name].size if name in self.variables else 0 for name in "lu"]
        if self.key not in HESSIANS and not ({*sizes} <= {1, n} or sizes == [n, 0]):
            names = [name for name in names if name not in ("l", "u")]
        return next((name for name in names if name in self.variables), "")

    def _constraints(self, n: int) -> list[tuple[str, str, str]]:
        """The names of each matrix and its limits, with the equations last."""
        quadratic, found, taken = self.key in HESSIANS, [], set[str]()
        own, lower = self.objective
        known = own in self.variables
        shared = [("A", lower, "b")] * (quadratic or known)
        for names in shared + _PLAIN_ROWS + _LETTER_ROWS + _UNCLEAR_ROWS:
            matrix = self.variables.get(names[0])
            given = [name for name in dict.fromkeys(names[1:]) if name in self.variables]
            if matrix is None or not given:
                continue
            fits = matrix.shape[-1:] == (n,) and self.variables[given[0]].size * n == matrix.size
            if fits or quadratic or names in _PLAIN_ROWS + shared:
                parts = [names[0], *given]
                if names in _UNCLEAR_ROWS or (names in shared and not known) or taken & {*parts}:
                    lsqlin = "; or pick FILE:C if they are lsqlin's objective" * (names[2] == "d")
                    raise InputError(
                        f"{', '.join(parts)}: which constraints they state is unclear; use the "
                        "names Aeq and beq for equations, Aineq and bineq for ≤, and lb and ub "
                        f"for bounds{lsqlin * (not quadratic)}"
                    )
                found.append(names)
                taken.update(parts)
        return sorted(found, key=lambda names: names[1] == names[2])

    def _rows(self, name: str, lower: str, upper: str, n: int) -> Rows:
        self.used.add(self.prefix + name)
        variable = self.variables[name]
        with within(self.prefix + name):
            matrix = variable.matrix()
        matrix = sparse.csr_array(matrix.T) if len(variable.shape) == 1 and n > 1 else matrix
        (m, columns), limits = matrix.shape, []
        if columns != n:
            raise InputError(f"{name}: it is {m:,} by {columns:,}, but there are {n:,} unknowns")
        for limit, default in (lower, -np.inf), (upper, np.inf):
            values = self._take(limit) if limit in self.variables else np.array([default])
            if len(values) not in (1, m):
                raise InputError(
                    f"{limit}: it has {len(values):,} entries, but {name} has {m:,} rows"
                )
            limits.append(np.broadcast_to(as_limits(values), m))
        if np.isnan(limits).any() or not np.isfinite(matrix.data).all():
            raise InputError(f"{name}: a constraint has a value that is not a finite number")
        return matrix, limits[0], limits[1]
