"""Inputs are paired by position. Labels that say otherwise get a warning, and messages use them."""

from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.labels import as_names, disagreement
from .constraints import blocks_of


def has_labels(matrix: Any, keywords: dict[str, Any]) -> bool:
    """Whether there is a pandas object among these checked arguments."""
    given = keywords.get("constraints")
    parts = [] if given is None else [part for block in blocks_of(given) for part in block]
    return any(hasattr(each, "iloc") for each in (matrix, *keywords.values(), *parts))


def compare_labels(matrix: Any, vector: Any, square: bool, keywords: dict[str, Any]) -> None:
    """Among the pandas objects of a call, compare those whose axes belong together."""
    given = keywords.get("constraints")
    if not (given or any(hasattr(v, "iloc") for v in (matrix, vector, *keywords.values()))):
        return
    unknowns = {"the matrix's columns": _axis(matrix, 1)}
    rows = unknowns if square else {}
    rows |= {"the matrix's rows": _axis(matrix, 0), "the vector": _axis(vector, 0)}
    unknowns |= {name: _axis(value, 0) for name, value in keywords.items()}
    groups = [unknowns] if square else [unknowns, rows]
    for block in [given, *given] if isinstance(given, tuple | list) else ():
        if isinstance(block, tuple | list) and len(block) == 3:
            C, lower, upper = block
            unknowns[f"C{len(groups)}" if "C" in unknowns else "C"] = _axis(C, -1)
            rows_of_c = _axis(C, 0) if getattr(C, "ndim", 0) == 2 else None
            groups.append({"the rows of C": rows_of_c, "l": _axis(lower, 0), "u": _axis(upper, 0)})
    for group in groups:
        labelled = [(name, labels) for name, labels in group.items() if labels is not None]
        for name, labels in labelled[1:]:
            first, own = labelled[0]
            if not labels.equals(own) and (
                how := disagreement([*map(str, own)], [*map(str, labels)])
            ):
                cause = f"the labels of {first} and {name} {how}"
                warn(f"{cause}; entries are paired by position", UserWarning)
                return


def row_names(constraints: Any, limits: Any, count: int) -> dict[int, str]:
    """The quoted labels of those stacked rows that have one. A Series as C is one named row."""
    names, start = dict[int, str](), 0
    for C, *ends in blocks_of(constraints):
        single = np.ndim(C) == 1
        size, name = 1 if single else np.shape(C)[0], getattr(C, "name", None)
        own = ([name] if isinstance(name, str) else None) if single else _axis(C, 0)
        labels = _names(size, own, *(_axis(end, 0) for end in ends))
        names |= {start + k: label for k, label in labels.items()}
        start += size
    pair = limits if isinstance(limits, tuple | list) else []
    return _names(count, *(_axis(end, 0) for end in pair)) | names


def unknown_names(matrix: Any, vector: Any, keywords: dict[str, Any], n: int) -> dict[int, str]:
    """The quoted labels of the unknowns, from the first argument that has some."""
    vectors = [_axis(value, 0) for value in (vector, *keywords.values())]
    blocks = [_axis(C, -1) for C, _, _ in blocks_of(keywords["constraints"])]
    return _names(n, _axis(matrix, 1), *vectors, *blocks)


def _names(size: int, *axes: Any) -> dict[int, str]:
    fitting = ([*map(str, axis)] for axis in axes if axis is not None and len(axis) == size)
    return dict(enumerate(map(repr, as_names(*fitting) or [])))


def _axis(value: Any, axis: int) -> Any:
    return value.axes[axis] if hasattr(value, "iloc") else None
