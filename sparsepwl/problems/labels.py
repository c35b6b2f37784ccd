"""Inputs are paired by position. Labels that say otherwise get a warning, and messages use them."""

from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.labels import as_names, disagreement
from .constraints import Soft, blocks_of


def has_labels(matrix: Any, keywords: dict[str, Any]) -> bool:
    """Whether there is a pandas object among these checked arguments."""
    given = keywords.get("constraints")
    parts = [] if given is None else [part for block in blocks_of(given) for part in block]
    labelled = any(hasattr(each, "iloc") for each in (matrix, *keywords.values(), *parts))
    return labelled or has_pair(keywords.get("clip"))


def has_pair(ends: Any) -> bool:
    """Whether these are a lower and an upper end, of which one or both are pandas objects."""
    pair = isinstance(ends, tuple | list) and len(ends) == 2
    return pair and (hasattr(ends[0], "iloc") or hasattr(ends[1], "iloc"))


def compare_labels(
    matrix: Any, vector: Any, square: bool, keywords: dict[str, Any], limits: Any = None
) -> None:
    """Among the pandas objects of a call, compare those whose axes belong together."""
    given, clip = keywords.get("constraints"), keywords.get("clip")
    if clip is not None and has_pair(clip):
        keywords = keywords | {"clip[0]": clip[0], "clip[1]": clip[1]}
    if not (given or any(hasattr(v, "iloc") for v in (matrix, vector, *keywords.values()))):
        return
    unknowns = {"the matrix's columns": _axis(matrix, 1)}
    rows = unknowns if square else {}
    rows |= {"the matrix's rows": _axis(matrix, 0), "the vector": _axis(vector, 0)}
    for name, value in keywords.items():
        (rows if name == "sample_weight" else unknowns)[name] = _axis(value, 0)
    groups = [unknowns] if square else [unknowns, rows]
    for block in [given, *given] if isinstance(given, tuple | list) else [given]:
        if isinstance(block, Soft):
            weights = {"l1": _axis(block.l1, 0), "l2": _axis(block.l2, 0)}
            block = blocks_of(block)[0]
            groups.append(_row_labels(*block) | weights)
        if isinstance(block, tuple | list) and len(block) == 3:
            unknowns[f"C{len(groups)}" if "C" in unknowns else "C"] = _axis(block[0], -1)
            groups.append(_row_labels(*block))
    if limits is not None and has_pair(limits):
        groups += _with_limits(given, limits)
    _compare(groups)


def compare_matrices(old: Any, new: Any) -> None:
    """A Solver pairs what it has kept with a new matrix by position."""
    _compare([{"the old matrix": _axis(old, k), "the new one": _axis(new, k)} for k in (0, 1)])


def _row_labels(C: Any, lower: Any, upper: Any) -> dict[str, Any]:
    rows = _axis(C, 0) if getattr(C, "ndim", 0) == 2 else None
    return {"the rows of C": rows, "l": _axis(lower, 0), "u": _axis(upper, 0)}


def _with_limits(constraints: Any, limits: Any) -> list[dict[str, Any]]:
    """The labels of each block's rows, with those of its share of the stacked limits."""
    ends = {f"limits[{k}]": _axis(end, 0) for k, end in enumerate(limits) if hasattr(end, "iloc")}
    groups, stop = [], 0
    for C, lower, upper in blocks_of(constraints):
        start, stop = stop, stop + (1 if np.ndim(C) == 1 else np.shape(C)[0])
        shares = {name: labels[start:stop] for name, labels in ends.items()}
        groups.append(_row_labels(C, lower, upper) | shares)
    return groups


def _compare(groups: list[dict[str, Any]]) -> None:
    """Warn of the first group whose labels disagree."""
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
