"""Text and CSV as people and programs save it.

What the file clearly says is read. What could be meant in two ways gets a warning or a refusal,
which names the flag that settles it.
"""

from dataclasses import replace
from functools import partial
from itertools import filterfalse, islice

import numpy as np

from ...core.errors import InputError
from ...core.labels import Labels, only_count
from ...core.types import Indices, Vector
from .._contents import Contents
from .._conventions import ALIASES, VECTORS
from .._hints import Hints, remedy
from .._source import Data
from .._variable import Variable
from . import entries
from .body import Body
from .breaks import unbroken
from .cells import is_count, is_word
from .frame import Frame
from .labels import check_first_column
from .survey import find_frame
from .totals import kinds_of, without_totals

_USUAL = {
    *VECTORS,
    *ALIASES,
    *(name for names in ALIASES.values() for name in names),
    "x",
    "weights",
}


def read_table(data: Data, hints: Hints, picked: str | None, separator: str = "") -> Contents:
    data, joined = unbroken(data)
    frame = find_frame(data, hints, separator)
    frame.notes += joined
    keys = _keys(frame)
    wanted = [keys[picked]] if picked in keys else sorted(set(frame.columns) - set(frame.remarks))
    if not wanted:
        raise InputError(f"line {frame.rows[0][0]}: there are no numbers in it")
    if wanted[0] == 0 < wanted[-1] and hints.index is None:
        check_first_column(frame)
    body = Body(frame, wanted, hints.decimal)
    table, codes = body.read(data)
    texts = body.labels
    kinds = kinds_of(texts, codes[:, 0]) if frame.labels else np.zeros(0)
    table, totals, notes = without_totals(table, kinds, frame.name(wanted[-1]))
    notes += [*frame.notes, *body.notes.values()]
    if frame.factor != 1:
        with np.errstate(all="ignore"):
            table = table * frame.factor if frame.factor > 1 else table / np.rint(1 / frame.factor)

    def part(variable: Variable, places: list[int]) -> Variable:
        def labels() -> tuple[Labels, Labels]:
            named = frame.names and not frame.several_headers
            headings = [frame.names[k] for k in places] if named else None
            return _row_labels(texts, np.delete(codes, totals, axis=0)), headings

        return variable if variable.is_sparse else replace(variable, labels=labels, places=places)

    def column(k: int) -> Variable:
        load = partial(table.take, k, axis=1)
        return part(Variable((len(table),), load, header_doubt=frame.header_doubt), [wanted[k]])

    if picked in keys:
        return Contents({picked: column(0)}, notes=notes)
    if frame.remarks:
        left = ", ".join(repr(frame.name(k)) for k in frame.remarks[:12])
        notes.append(f"columns of text are left out: {left}")
    places = {k: place for place, k in enumerate(wanted[: table.shape[1]])} if keys else {}
    # Only a column that a vector's name could choose is offered: a table may have a million.
    offered = {*islice(keys, 20), *islice(filterfalse(is_count, keys), 20), *(keys.keys() & _USUAL)}
    variables = {
        key: column(places[k]) for key, k in keys.items() if key in offered and k in places
    }
    names = [frame.names[k] for k in wanted] if frame.names else []
    whole = part(_whole(table, names, frame, hints), wanted[: table.shape[1]])
    return Contents({"": whole} | variables, notes=notes)


def _row_labels(texts: list[str], codes: Indices) -> Labels:
    """Several columns of labels are joined, without those that only count the rows."""
    known = list(map(str.strip, texts))
    if np.array_equal(codes, np.arange(len(known))[:, None]):
        return known
    levels: list[list[str]] = np.array(known, object)[codes.T].tolist()
    if len(levels) > 1:
        levels = list(filterfalse(only_count, levels)) or levels[:1]
    if len(levels) > 1:
        return list(map(" ".join, zip(*levels, strict=True)))
    return levels[0] if levels else None


def _keys(frame: Frame) -> dict[str, int]:
    """What FILE:NAME may call each column: its number from 1, and a name that no other has."""
    if len(frame.rows) == 1 and not frame.names:
        return {}
    named: dict[str, int] = {}
    for k in frame.columns if frame.names else ():
        named[frame.names[k]] = -1 if frame.names[k] in named else k
    numbered = {str(place): k for place, k in enumerate(frame.columns, 1)}
    counted = "0" in named  # pandas's numbers would be taken for ours
    usable = {n: k for n, k in named.items() if n and k >= 0 and not (counted and is_count(n))}
    return numbered | {name: k for name, k in usable.items() if name not in numbered}


def _whole(table: Vector, names: list[str], frame: Frame, hints: Hints) -> Variable:
    """The table as one matrix or as vectors, with what speaks against either."""
    (rows, columns), line = table.shape, frame.rows[0][0]
    order = entries.order(names) if columns == 3 else []
    listed = bool(order) and entries.has_indices(table[:, order])
    told = hints.layout == "entries" and columns == 3 and entries.has_indices(table)
    if told or (listed and hints.layout != "dense"):
        matrix = entries.assemble(table[:, order] if listed else table)
        return replace(Variable.of(matrix), doubt=frame.header_doubt)
    dense = Variable.of(table)
    dense = replace(dense, no_vector=frame.comma_doubt, header_doubt=frame.header_doubt)
    if hints.layout == "entries":
        cause = "a list of entries has three columns: two of whole numbers, and the values"
        return replace(dense, no_matrix=f"line {line}: {cause}")
    if columns == 3 and hints.layout is None:
        refusal, warning = entries.doubts(table, any(map(is_word, names)))
        dense = replace(dense, no_matrix=refusal and f"line {line}: {refusal}", doubt=warning)
    if columns > 1 and rows > 2 and hints.index is None and not frame.labels and _counts(table):
        cause = f"the first column may number the rows; {remedy('index')}"
        dense = replace(dense, no_vector=dense.no_vector or f"line {line}: {cause}")
        if (rows != columns or names) and (rows > 4 or (table != np.floor(table)).any()):
            dense = replace(dense, doubt=dense.doubt or f"all columns are read, but {cause}")
    return dense


def _counts(table: Vector) -> bool:
    start = table[0, 0]
    return start in (0, 1) and np.array_equal(table[:, 0], start + np.arange(len(table)))
