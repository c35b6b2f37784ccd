"""Turns the files and flags of a command into one problem's arguments."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.labels import Labels, as_names, disagreement, unlabelled
from ..core.types import Vector
from ..io._contents import Contents
from ..io._conventions import collection_program
from ..io._hints import Hints
from ..io._read import load, split_name
from ..problems.inputs import as_bounds, as_vector, as_weights
from ._terminal import LiveLine, say

_DEFAULTS = {"lb": 0.0, "ub": np.inf, "weights": 1.0, "ridge": 0.0, "x0": None}
#: The flags that take no number in the place of a file.
_FILES = "phi", "near_nullspace"


@dataclass(frozen=True)
class Job:
    matrix: sparse.csr_array
    vector: Vector
    #: lb, ub, x0, weights or ridge, and phi, l1, near_nullspace or constraints if they are given.
    values: dict[str, Any]
    planted: Vector | None
    #: The file's objective is sign * (fun + constant).
    sign: float
    constant: float
    #: Of the unknowns, and of the constraints.
    names: list[str] | None = None
    row_names: list[str] | None = None


def read(name: str, chosen: Namespace) -> Contents:
    with LiveLine() as line:
        hints = Hints(chosen.decimal, chosen.header, chosen.index, chosen.layout)
        return load(name, hints, line, stdin=True)


def is_vector(second: Contents, first: Contents) -> bool:
    """Whether the second of two files is a right-hand side for the first, and no matrix itself."""
    one, other = first.main_variable(), second.main_variable()
    if one is None or other is None or other.is_line or other.no_matrix:
        return True
    square = other.shape[0] - other.shape[-1] in (0, bool(other.header_doubt))
    return not (square or other.is_sparse) or (
        other.shape[0] == one.shape[0] and not other.is_sparse
    )


def number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def flagged_values(chosen: Namespace) -> dict[str, Any]:
    """Each flag with data that was given: a number, or else the name of its file."""
    values: dict[str, Any] = {}
    for name in (*_DEFAULTS, "l1", "l1_center", *_FILES):
        text = getattr(chosen, name, None)
        if text is not None and text.lower() == "none" and name in ("lb", "ub"):
            values[name] = -np.inf if name == "lb" else np.inf
        elif text is not None:
            values[name] = text if name in _FILES or number_in(text) is None else number_in(text)
    return values


def default_values(chosen: Namespace) -> dict[str, Any]:
    return {name: value for name, value in _DEFAULTS.items() if hasattr(chosen, name)}


def prepare(
    chosen: Namespace, contents: Contents, given: Contents | None, file: Callable[[str], Contents]
) -> Job:
    """`given` holds the vector, if the command names one. `file` reads those that flags name."""
    square, minimizes = chosen.command != "nnls", chosen.command in ("qp", "nnls")
    flags = flagged_values(chosen)
    files = {name: file(value) for name, value in flags.items() if isinstance(value, str)}
    others = [given, *files.values()] if given else [*files.values()]
    contents = _without_picked_columns(contents, others, square)
    if not square and contents.picked is None and collection_program(contents.variables):
        say(f"warning: {contents.name}: it holds a linear program, which sparsepwl qp solves")
        contents = replace(contents, picked="A")
    own = contents.problem(vector=given is None, square=square, constraints=minimizes)
    if own.kind == "qp" and chosen.command not in ("qp", "lcp"):
        raise InputError(f"{contents.name}: it holds a QP; use sparsepwl qp")
    (m, n), values = own.matrix.shape, default_values(chosen)
    if m != n and square:
        raise InputError(f"{contents.name}: it is {m} by {n}, not square; nnls takes any shape")
    values |= {name: v for name in values if (v := getattr(own, name, None)) is not None}
    if own.constraints:
        values["constraints"] = own.constraints
    labelled: list[tuple[str, Labels]] = []
    for name, value in flags.items():
        if name == "phi":
            value = files[name].curve()
        elif name in files:
            modes = name == "near_nullspace"
            role = "" if modes else role_of(name)
            value = _sized(files[name].vector(role, several=modes, rows=n), n, value)
            labelled.append((files[name].name, files[name].vector_labels(role)))
        values[name] = value
    if chosen.command == "qp" and own.vector is not None and own.lb is None and "lb" not in flags:
        say(
            f"warning: {contents.name}: it states no lower bound, so x ≥ 0 is assumed; "
            "say which with --lb 0 or --lb none"
        )
    if "phi" in values and (own.lb is not None or own.ub is not None):
        say(f"warning: {contents.name}: its bounds are not used, as --phi takes their place")
        values |= {name: _DEFAULTS[name] for name in ("lb", "ub")}
    vector, planted = own.vector, None
    if given is not None:
        vector = _sized(given.vector(several=True, rows=m), m, given.name)
    elif vector is None and own.constraints:
        raise InputError(
            f"{contents.name}: it has constraints but no vector, and no solution can be planted "
            "under them; give one with --vector"
        )
    elif vector is None:
        vector, planted = _plant(chosen.command, own.matrix, values)
        if chosen.command == "nnls" and np.any(values.get("l1")):  # which moves the solution
            say(f"{contents.name} has no right-hand side, so A times a seeded vector is used")
            planted = None
    name_unused(contents, others, chosen)
    sign, rows = -1.0 if own.maximize else 1.0, own.row_names if own.constraints else None
    names = _compare_labels(contents, given, labelled, square)
    return Job(own.matrix, vector, values, planted, sign, own.constant, names, rows)


def _without_picked_columns(contents: Contents, others: list[Contents], square: bool) -> Contents:
    """A column that is picked from the matrix's own table is no part of the matrix."""
    table = contents.variables.get("")
    if table is None or not table.places or (square and table.shape[0] == table.shape[1]):
        return contents
    picked = {
        place: other.picked
        for other in others
        if other.picked in other.variables and _path(other) == _path(contents)
        for place in other.variables[str(other.picked)].places
    }
    if not picked or picked.keys() >= {*table.places}:
        return contents
    listed = ", ".join(map(repr, picked.values()))
    say(f"warning: {contents.name}: columns that are picked are left out of the matrix: {listed}")
    return contents.without_columns(picked.keys())


def _compare_labels(
    contents: Contents, given: Contents | None, labelled: list[tuple[str, Labels]], square: bool
) -> Labels:
    """Warn of labels that disagree, and give those that name the unknowns.

    `labelled` has the files with a value for each unknown. In a square problem the rows go with
    the unknowns too, though they may have names of their own.
    """
    rows, columns = contents.labels.get("matrix", unlabelled)()
    of_rows = [(contents.name, rows), *([(given.name, given.vector_labels())] if given else [])]
    of_unknowns = [(contents.name, contents.names or columns), *labelled]
    down, across = ([each for each in group if each[1]] for group in (of_rows, of_unknowns))
    pairs = [(a, b, True) for group in (down, across) for a, b in combinations(group, 2)]
    pairs += [(a, b, False) for a in across for b in down if square and a[0] != b[0]]
    told = set[str]()
    for (one, first), (other, second), alike in pairs:
        if {one, other}.isdisjoint(told) and (how := disagreement(first, second, alike=alike)):
            say(f"warning: the labels of {one} and {other} {how}; entries are paired by position")
            told.update({one, other} - {contents.name})
    return contents.names or as_names(columns, *(labels for _, labels in of_rows if square))


def role_of(flag: str) -> str:
    """The name that a flag's vector has among a file's variables."""
    return "x" if flag == "x0" else flag


def name_unused(contents: Contents, others: list[Contents], chosen: Namespace) -> None:
    """Say which variables of the problem's file play no part, for they may be meant to."""
    if not hasattr(chosen, "weights"):
        contents.used.discard("weights")
    same = [other for other in others if _path(other) == _path(contents)]
    contents.warn_of_unused({key for other in same for key in other.used})


def _path(contents: Contents) -> str:
    return os.path.realpath(split_name(contents.name)[0])


def _sized(values: Vector, n: int, name: str) -> Vector:
    if len(values) != n and values.ndim == 2:
        hint = "; save it as one column, in the order of the matrix's rows" * (values.size == n)
        size = f"{len(values):,} by {values.shape[1]:,}"
        raise InputError(f"{name}: it is {size}, but the matrix needs {n:,} rows{hint}")
    if len(values) != n:
        raise InputError(f"{name}: it has {len(values):,} entries, but the matrix needs {n:,}")
    return values


def _plant(command: str, matrix: sparse.csr_array, values: dict[str, Any]) -> tuple[Vector, Vector]:
    """A right-hand side, and the seeded solution that it was made from."""
    n, rng = matrix.shape[1], np.random.default_rng(0)
    weights = as_vector("weights", values.get("weights", 1.0), n, scalar=True)
    if phi := values.get("phi"):  # points all along the curve, also on its jumps
        places = rng.uniform(0, len(phi._x) - 1, n)
        x, y = (np.interp(places, np.arange(len(each)), each) for each in (phi._x, phi._y))
        return weights * y + matrix @ x, x
    lower, upper = as_bounds(("lb", "ub"), values["lb"], values["ub"], n)
    trial = np.clip(0.0, lower, upper) + rng.standard_normal(n)
    l1 = as_weights("l1", values.get("l1", 0.0), n)
    signs = np.clip(trial, -1, 1) * (l1 > 0)
    centre = as_vector("l1_center", values.get("l1_center", 0.0), n, scalar=True) * (l1 > 0)
    trial = trial - signs + centre  # this leaves some at the centre, where l1 acts
    x = np.clip(trial, lower, upper)
    if command == "solve":
        return weights * x + matrix @ trial, trial
    if command == "nnls":
        return matrix @ x, x
    product = (matrix @ x + x @ matrix) / 2 if command == "qp" else matrix @ x
    pull = l1 * np.where(x == centre, signs, np.sign(x - centre))
    return np.abs(matrix.diagonal()) * (x - trial) - pull - product, x
