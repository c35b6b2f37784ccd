"""What a file holds, whatever its format, and which part of that is the matrix or the vector."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..core.errors import InputError, warn
from ..core.labels import Axes, Labels, as_names, disagreement, unlabelled
from ..core.types import Vector
from ..problems.graphs import PiecewiseLinear
from ._constraints import Rows, as_limits
from ._conventions import (
    ALIASES,
    PARTNERS,
    VECTORS,
    Parts,
    collection_program,
    hessian_among,
    is_linear_program,
)
from ._hints import remedy
from ._limits import check_size
from ._source import within
from ._variable import Variable


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """What `read_problem` found. Whatever the file lacks is None.

    For a QP the file's objective is ±(½ xᵀ matrix x + vectorᵀx + constant), with the minus sign
    if `maximize`: the arrays always state a minimization.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array, shape (m, n)
        The matrix of the problem.
    vector : ndarray of shape (m,) or (m, k), or None
        b or q as stored, with a column for each if there are several.
    lb, ub, weights : ndarray of shape (n,) or None
        The bounds and weights. An `lb` that is empty or null in the file is -inf.
    constant : float
        The part of the objective that `Result.fun` leaves out.
    maximize : bool
        Whether the file maximizes, so that the signs were changed.
    kind : "qp" or None
        "qp" if the format says so (QPS, MPS, LP, QPLIB), or the names are those of `linprog`.
    constraints : (C, l, u) or None
        The argument of that name for `solve_qp` and `nnls`. It is None also if every row is only a
        bound, and has gone into `lb` and `ub`.
    names : list of str or None
        The name of each unknown, in the order of the matrix's columns.
    row_names : list of str or None
        The names of the rows of `constraints`, or else of those of a labelled table.

    Examples
    --------
    >>> import scipy.sparse
    >>> from sparsepwl.io import ProblemFile
    >>> ProblemFile(scipy.sparse.csr_array([[2.0]])).vector is None
    True
    """

    matrix: sparse.csr_array
    vector: Vector | None = None
    lb: Vector | None = None
    ub: Vector | None = None
    weights: Vector | None = None
    constant: float = 0.0
    maximize: bool = False
    kind: Literal["qp"] | None = None
    constraints: Rows | None = None
    names: list[str] | None = None
    row_names: list[str] | None = None


@dataclass(frozen=True)
class Contents:
    """A file's variables by name. The name "" is that of a format's one nameless array."""

    variables: dict[str, Variable]
    kind: Literal["qp"] | None = None
    maximize: bool = False
    #: What the reader found doubtful, to be given as warnings once something is taken.
    notes: Sequence[str] = ()
    #: The names of the parts that hold no numbers, such as text.
    skipped: Sequence[str] = ()
    #: The names of a model's unknowns and of its constraints.
    names: list[str] | None = None
    row_names: list[str] | None = None
    #: The file as the user named it, and the variable picked with FILE:NAME.
    name: str = ""
    picked: str | None = None
    #: The names of the variables that have been taken so far.
    used: set[str] = field(default_factory=set)
    #: The labels of what has been taken: under "matrix", or under a vector's role.
    labels: dict[str, Axes] = field(default_factory=dict)

    def matrix(self, *, square: bool = False) -> sparse.csr_array:
        """Knowing that it must be `square` settles whether a first row is a header."""
        with within(self.name):
            return self._matrix(self._matrix_key(), square)

    def vector(self, role: str = "", *, several: bool = False, rows: int | None = None) -> Vector:
        """The vector named `role`, or else the only one; if `several`, it may have columns.

        Knowing how many `rows` it must have settles whether a first row is a header.
        """
        with within(self.name):
            usual = (role, *ALIASES.get(role, ())) if role else VECTORS
            lines = [k for k, v in self.variables.items() if v.is_line and v.size > 1]
            if role:  # a bound must not be taken from another vector beside it
                lines = [key for key in lines if key not in (*VECTORS, "lb", "ub", "LB", "UB")]
            named = [key for key in usual if key in self.variables]
            named = [key for key in named if self.variables[key].size] or named
            key = self._choose("vector", named[:1] if role else named, lines)
            variable, table = self.variables[key], self.variables.get("")
            with within(key):
                if (
                    not (variable.is_line or several or variable.no_vector)
                    and "1" in self.variables
                ):
                    size = " by ".join(map(str, variable.shape))
                    raise InputError(f"it is {size}; pick a column as FILE:1 or FILE:NAME")
                values = variable.vector(several=several)
            chosen = not role and key and self.picked is None and table and not table.is_line
            notes = [f"only its column {key!r} is read"] if chosen and "1" in self.variables else []
            return self._taken(role, key, values, rows, notes)

    def curve(self) -> PiecewiseLinear:
        """The curve through the vectors named x and y, or through the rows of two columns."""
        with within(self.name):
            if self.picked is None and {"x", "y"} <= self.variables.keys():
                return PiecewiseLinear(self.vector("x"), self.vector("y"))
            named = self.picked is None and "phi" in self.variables and "" not in self.variables
            points = self._matrix("phi" if named else self._matrix_key(), square=False)
            if points.shape[1] != 2:
                size = " by ".join(map(str, points.shape))
                raise InputError(f"it is {size}, but a curve has two columns, x and y")
            return PiecewiseLinear(*points.toarray().T)

    def problem(
        self, *, vector: bool = True, square: bool = False, constraints: bool = False
    ) -> ProblemFile:
        """Unless the caller takes `constraints`, a file that has some is refused."""
        if self.picked is None and (names := collection_program(self.variables)):
            self.used.update(names.values())
            renamed = {usual: self.variables[name] for usual, name in names.items()}
            program = replace(self, variables=renamed, used=set())
            own = program.problem(vector=vector, constraints=constraints)
            # The collection's text files have the largest number in the place of infinity.
            lb, ub = (None if v is None else as_limits(v) for v in (own.lb, own.ub))
            return replace(own, lb=lb, ub=ub)
        with within(self.name):
            kind = self.kind
            if (
                self.picked is None
                and "" not in self.variables
                and is_linear_program(self.variables)
            ):
                n = self.variables["f"].size
                check_size("f", (n,), n)
                key, matrix, kind = "H", sparse.csr_array((n, n)), "qp"
            else:
                key = self._matrix_key()
                matrix = self._matrix(key, square)
            if not key or "1" in self.variables:  # a table's columns are the matrix's own
                rows, columns = self.labels["matrix"]()
                row_names, same = as_names(rows), matrix.shape[0] == matrix.shape[1]
                headings = as_names(columns) or (row_names if same else None)
                return ProblemFile(matrix, names=headings, row_names=row_names)
            found = Parts(self.variables, key, self.used).complete(matrix, vector=vector)
            if "constraints" in found and not constraints:
                raise InputError(
                    "it has linear constraints, which only qp and nnls take, "
                    "and not with --distributed"
                )
            found |= {"names": self.names, "row_names": found.get("constraints") and self.row_names}
            return ProblemFile(**found, maximize=self.maximize, kind=kind)

    def warn_of_unused(self, elsewhere: Set[str] = frozenset()) -> None:
        """Name the parts from which nothing has been taken, for they may be meant to count."""
        whole = self.kind or "" in self.variables or "1" in self.variables
        taken = self.variables.keys() if whole else self.used | elsewhere
        unused = [key for key, item in self.variables.items() if item.size and key not in taken]
        if unused := [*unused, *self.skipped]:
            listed = ", ".join(unused[:30]) + ", ..." * (len(unused) > 30)
            warn(f"{self.name}: not used: {listed}", UserWarning)

    def vector_labels(self, role: str = "") -> Labels:
        """Those of the vector that was taken for this role."""
        return self.labels.get(role, unlabelled)()[0]

    def without_columns(self, places: Set[int]) -> "Contents":
        """A table less the columns that have these places in the file."""
        table = self.variables[""]
        kept = [k for k, place in enumerate(table.places) if place not in places]

        def labels() -> tuple[Labels, Labels]:
            rows, columns = table.labels()
            return rows, columns and [columns[k] for k in kept]

        rest = Variable.of(np.take(table.load(), kept, axis=1))
        rest = replace(rest, header_doubt=table.header_doubt, labels=labels)
        return replace(self, variables=self.variables | {"": rest})

    def main_variable(self) -> Variable | None:
        """The variable that `matrix` would return, if that is clear."""
        try:
            return self.variables[self._matrix_key()]
        except InputError:
            return None

    def _matrix_key(self) -> str:
        if self.picked is None and "" in self.variables:
            return ""
        planes = [k for k, v in self.variables.items() if len(v.shape) == 2 and not v.is_line]
        named = [key for key in PARTNERS if key in self.variables]
        named = [key for key in named if self.variables[key].size] or named
        named = [key for key in named if key in planes] or named  # a scalar T may be a time
        return self._choose("matrix", hessian_among(named, self.variables), planes)

    def _choose(self, what: str, named: list[str], fitting: list[str]) -> str:
        names = [key for key in self.variables if key]
        if self.picked in self.variables:
            return str(self.picked)
        if self.picked is None:
            for keys in named, [""] * ("" in self.variables), fitting, names:
                if len(keys) == 1:
                    return keys[0]
                if keys:
                    break
        if not names:
            raise InputError(
                "it has no named parts" if self.picked else "it holds no numeric array"
            )
        cause = f"it has no {self.picked!r}" if self.picked else f"which {what} is meant is unclear"
        names.sort(key=str.isdigit)
        listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
        raise InputError(f"{cause}; it holds {listed}: pick one as FILE:NAME")

    def _matrix(self, key: str, square: bool) -> sparse.csr_array:
        variable = self.variables[key]
        with within(key):
            matrix = variable.matrix()
        return self._taken(
            "matrix", key, matrix, matrix.shape[1] if square else None, [variable.doubt]
        )

    def _taken(self, role: str, key: str, array: Any, rows: int | None, notes: list[str]) -> Any:
        """Give the warnings that are due. A doubtful header goes if it is one row too many."""
        self.used.add(key)
        variable = self.variables[key]
        if variable.header_doubt and rows == variable.shape[0] - 1 == array.shape[0] - 1:
            array = array[1:]
            cause = "its first row is taken for a header, as the sizes demand"
            notes.append(f"{cause}; to be sure, {remedy('header')}")
        elif rows != array.shape[0] or (variable.header_doubt and variable.labels()[0]):
            notes.append(variable.header_doubt)
        cut, shape = variable.shape[:1] > array.shape[:1], array.shape

        def labels() -> tuple[Labels, Labels]:
            down, across = variable.labels()
            if len(shape) == 1 and variable.shape == (1, *shape) != (1, 1):
                return across, None  # a vector that was saved as a row
            return down[1:] if down and cut else down, across

        self.labels[role] = cache(labels)
        square = role == "matrix" and shape[0] == shape[1]
        if square and (how := disagreement(*self.labels[role](), alike=False)):
            notes.append(f"the labels of its rows and columns {how}; they are not reordered")
        for note in filter(None, (*self.notes, *notes)):
            warn(f"{self.name}: {note}", UserWarning)
        return array
