"""QPS and MPS files, free or fixed."""

import re
from array import array
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.types import Indices
from ._assemble import from_entries
from ._constraints import integer_variables, quadratic_constraints
from ._contents import Contents
from ._model import Model, after_the_end
from ._source import Data
from ._text import batches, number, quoted

_QUADRATIC = ("QUADOBJ", "QSECTION", "HESSIAN", "QUADS", "QMATRIX")
_SECTIONS = (
    "ROWS",
    "LAZYCONS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "SOS",
    "INDICATORS",
    "ENDATA",
    *_QUADRATIC,
)
#: Headings that may have a value on their own line.
_VALUED = ("OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "LAZYCONS")
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_MOST_SECTIONS = 1000
#: PuLP 4 negates the costs under its comment *SENSE:Maximize, and earlier releases do not. Only
#: the exponents tell their files apart: e0 and e-1, against e+00 and e-01.
_PULP_4_NUMBER = re.compile(rb"\.\d{12}e(\d|-\d\s)")
#: The comments with which GLPK opens a file. It does not negate the constant in RHS, as others do.
_GLPK = re.compile(rb"(?m)^\* Problem:.*\s+\* Class: +(LP|MIP)\s+\* Rows:")


def is_mps(head: bytes) -> bool:
    return bool(re.search(rb"(?im)^[ \t]*ROWS[ \t\r]*\n(\*.*\n|\s)*[NELG][ \t]", head))


def read_mps(data: Data) -> Contents:
    if data.rfind(b"ENDATA") < 0 and not re.search(rb"(?i)endata", data):
        raise InputError(f"byte {len(data):,}: the file is truncated: ENDATA is missing")
    try:
        return _Reader(str.split).read(data)
    except InputError as error:
        try:  # in the fixed format a name may have blanks in it
            return _Reader(_fixed_fields).read(data)
        except InputError:
            raise error from None


def _fixed_fields(text: str) -> list[str]:
    text = next((text[:k] for k in (14, 39) if text[k : k + 2].rstrip() == "$"), text)
    gaps = (
        text[:1] + text[3:4] + text[12:14] + text[22:24] + text[36:39] + text[47:49] + text[61:72]
    )
    if gaps.strip():
        raise InputError("it is not in the fixed format")
    return [word for start, stop in _FIELDS if (word := text[start:stop].strip())]


def _by_fields(lines: list[str], width: int) -> tuple[list[list[str]], list[float]] | None:
    """The names and the final number of each line, if all have `width` fields and are plain."""
    words = " \0 ".join([*lines, ""]).split()
    *names, numbers, ends = (words[k :: width + 1] for k in range(width + 1))
    if len(words) != (width + 1) * len(lines) or ends.count("\0") != len(lines):
        return None
    try:
        values = list(map(float, numbers))
    except ValueError:
        return None
    spelled = "".join(numbers)
    return None if any(letter in spelled for letter in "_aA") else (names, values)  # as in NaN


class _Reader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split, self.model = split, Model()
        #: Each row's kind, the numbers of those that constrain, and their RHS and RANGES.
        self.kinds: dict[str, str] = {}
        self.rows: dict[str, int] = {}
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        #: The name of each section's first set, and the line of each quadratic term.
        self.sets: dict[str, str] = {}
        self.places = array("q")
        self.notes = self.model.notes
        #: How many lower and upper bounds have been stated.
        self.bounds = 0
        self.objective = self.section = self.quadratic_section = ""
        self.declared, self.sections, self.line = 0, 0, 1
        self.negated = self.by_glpk = False

    def read(self, data: Data) -> Contents:
        self.by_glpk = bool(_GLPK.search(data[:4096]))
        if re.search(rb"(?im)^\*[ \t]*SENSE:[ \t]*Max", data[:4096]):
            self.model.maximize = True
            self.negated = bool(_PULP_4_NUMBER.search(data))
            self.notes["sense"] = (
                "it is maximized, as PuLP's comment *SENSE:Maximize says, "
                + (
                    "and its costs are taken as negated, as PuLP 4 writes them"
                    if self.negated
                    else "though other programs ignore that"
                )
                + "; write it with with_objsense=True to leave no doubt"
            )
        remaining = batches(data, ("*",), indented=False)
        for numbers, lines in remaining:
            if self.split is str.split and self._at_once(numbers, lines):
                continue
            for self.line, text in zip(numbers, lines, strict=True):
                heading, *rest = text.split(None, 2)
                heading = heading.upper()
                if heading == "NAME" and not self.kinds:
                    self._begin("", [])
                elif (heading in _SECTIONS and not rest) or (heading in _VALUED and len(rest) < 2):
                    if heading == "ENDATA":
                        later = numbers.index(self.line) + 1
                        for more, texts in chain([(numbers[later:], lines[later:])], remaining):
                            if texts:
                                self.notes["end"] = after_the_end(more[0], texts[0])
                                break
                        return self._contents()
                    self._begin(heading, rest)
                else:
                    try:
                        words = text.split() if self.section[:3] == "OBJ" else self.split(text)
                        self._entry(self._before_remark(words) if "$" in text else words)
                    except InputError:
                        if heading[0] != "*":  # a name may begin with a star, as *RHS* does
                            raise
                        self._note(f"{quoted(text)} is indented, but is taken for a comment", "*")
        raise self._error("the file is truncated: ENDATA is missing")

    def _before_remark(self, words: list[str]) -> list[str]:
        """After the names that a line may introduce, a $ begins a comment or a known name."""
        first = 1 if self.section == "COLUMNS" else 2
        for k, word in enumerate(words[first:], first):
            if word[0] == "$" and word not in self.kinds and word not in self.model.columns:
                if k == 1:  # a column with nothing but a comment is still an unknown
                    self._coefficients(words[0], [])
                return words[:k] if k > 1 else []
        return words

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def _at_once(self, numbers: Sequence[int], lines: list[str]) -> bool:
        """Take many lines of one long section, if there is nothing special in them."""
        model, section = self.model, self.section
        fields = _by_fields(lines, 4 if section == "BOUNDS" else 3)
        if fields is None:
            return False
        (first, second, *third), values = fields
        column = model.columns.__getitem__
        if section in _QUADRATIC:
            for array_, new in zip(
                model.quadratic, (map(column, first), map(column, second), values), strict=True
            ):
                array_.fromlist(list(new))
            self.places.extend(numbers)
        elif section == "COLUMNS" and set(second) == {self.objective} <= self.kinds.keys():
            if len(set(first)) < len(first) or not model.columns.keys().isdisjoint(first):
                return False
            model.linear.update(zip(map(column, first), values, strict=True))
            self.declared = len(model.columns)
        elif (
            section == "BOUNDS"
            and {*first} <= {"LO", "UP"}
            and {*second} == {self.sets.get(section)}
        ):
            for kind, index, value in zip(first, map(column, third[0]), values, strict=True):
                (model.lower if kind == "LO" else model.upper)[index] = value
            self.bounds += len(values)
        else:
            return False
        return True

    def _begin(self, section: str, rest: list[str]) -> None:
        self.section, self.sections = section, self.sections + 1
        if self.sections > _MOST_SECTIONS:
            raise self._error(f"there are more than {_MOST_SECTIONS:,} sections")
        if rest and section.startswith("OBJ"):
            self._entry(rest)
        elif rest and section == "QSECTION" and rest[0] != self.objective:
            self.section = "QCMATRIX"
            if self._kind(rest[0]) == "N":
                self.section = "SKIPPED"
                self._note(
                    f"the QSECTION of {quoted(rest[0])} is not the objective's, and is left out"
                )
        elif section in _QUADRATIC:
            if self.places and (section == "QMATRIX") != (self.quadratic_section == "QMATRIX"):
                raise self._error(f"{section} follows {self.quadratic_section}; keep one of them")
            self.quadratic_section = section

    def _note(self, text: str, subject: str = "") -> None:
        self.notes.setdefault(subject or self.section, f"{self.place}: {text}")

    def _entry(self, words: list[str]) -> None:
        section, count, model = self.section, len(words), self.model
        if not words:
            return
        if section == "QCMATRIX":
            raise quadratic_constraints(self.place)
        if section in ("SOS", "INDICATORS") or (section == "COLUMNS" and "'MARKER'" in words):
            raise integer_variables(self.place)
        if section.startswith("OBJSENS") and count == 1 and words[0][:3].upper() in ("MIN", "MAX"):
            model.maximize = words[0][:3].upper() == "MAX"
            self.notes.pop("sense", None)
            self.negated = False
        elif section == "OBJNAME" and count == 1:
            self.objective = words[0]
        elif (
            section in ("ROWS", "LAZYCONS")
            and count == 2
            and words[0].upper() in ("N", "E", "L", "G")
        ):
            if words[1] in self.kinds:
                raise self._error(f"there is a second row {quoted(words[1])}")
            self.kinds[words[1]] = words[0].upper()
            if words[0].upper() == "N":
                self.objective = self.objective or words[1]
            else:
                self.rows[words[1]] = len(self.rows)
        elif section == "COLUMNS" and count in (3, 5):
            self._coefficients(words[0], self._pairs(words[1:]))
        elif section in self.sides and 2 <= count <= 5:
            name, pairs = words[0] * (count % 2), self._pairs(words[count % 2 :])
            if self.sets.setdefault(section, name) == name:
                for row, value in pairs:
                    if self.sides[section].get(row, value) != value:
                        self._note(f"of the values of {quoted(row)} only the last is read", "twice")
                    self.sides[section][row] = value
            else:
                self._note(f"only the first set of {section} is read, and not {quoted(name)}")
        elif section == "BOUNDS" and 2 <= count <= 4:
            self._bound(words[0].upper(), words[1:])
        elif section in _QUADRATIC and count in (3, 5):
            values = [number(word, self.line) for word in words[2::2]]
            for name, value in zip(words[1::2], values, strict=True):
                model.add_term(model.columns[words[0]], model.columns[name], value)
                self.places.append(self.line)
        elif section != "SKIPPED":
            raise self._error(f"{quoted(' '.join(words))} does not belong in {section or 'MPS'}")

    def _kind(self, row: str) -> str:
        if row not in self.kinds:
            raise self._error(f"row {quoted(row)} is not in ROWS")
        return self.kinds[row]

    def _pairs(self, words: list[str]) -> list[tuple[str, float]]:
        """Rows with their values. Free rows other than the objective mean nothing."""
        pairs = [(words[k], number(words[k + 1], self.line)) for k in range(0, len(words), 2)]
        return [
            (row, value) for row, value in pairs if self._kind(row) != "N" or row == self.objective
        ]

    def _coefficients(self, name: str, pairs: list[tuple[str, float]]) -> None:
        column = self.model.columns[name]
        self.declared = len(self.model.columns)
        for row, value in pairs:
            if row == self.objective:
                if column in self.model.linear:
                    raise self._error(f"column {quoted(name)} has a second cost")
                self.model.linear[column] = value
            elif value:
                self.model.add_coefficient(self.rows[row], column, value)

    def _bound(self, kind: str, words: list[str]) -> None:
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise integer_variables(self.place)
        value = 0.0
        if kind in ("LO", "UP", "FX") and len(words) > 1:
            value = number(words.pop(), self.line)
        elif kind not in ("FR", "MI", "PL"):
            raise self._error(f"{quoted(' '.join([kind, *words]))} is not a bound")
        if len(words) > 1 and self.sets.setdefault("BOUNDS", words[0]) != words[0]:
            self._note(f"only the first set of BOUNDS is read, and not {quoted(words[0])}")
            return
        self.bounds += 2 if kind in ("FX", "FR") else 1
        column = self.model.columns[words[:2][-1]]
        if kind in ("LO", "FX", "FR", "MI"):
            self.model.lower[column] = value if kind in ("LO", "FX") else -np.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.model.upper[column] = value if kind in ("UP", "FX") else np.inf

    def _contents(self) -> Contents:
        model = self.model
        if self.kinds.get(self.objective) != "N":
            raise self._error("the objective's row is not in ROWS")
        model.constant = self.sides["RHS"].get(self.objective, 0.0) * (1 if self.by_glpk else -1)
        if self.negated:  # PuLP writes neither a constant nor quadratic terms
            model.linear = {column: -cost for column, cost in model.linear.items()}
        if free := [
            row for row, kind in self.kinds.items() if kind == "N" and row != self.objective
        ]:
            self.notes["ROWS"] = (
                f"the objective is {quoted(self.objective)}, and the other rows of kind N are "
                f"left out: {', '.join(map(quoted, free[:3]))}{', ...' * (len(free) > 3)}"
            )
        if self.objective in self.sides["RANGES"]:
            self.notes["range"] = "the range of the objective's row is left out"
        if self.bounds > len(model.lower) + len(model.upper):
            self.notes["bounds"] = "BOUNDS states a bound more than once, and only the last is read"
        # By custom a negative upper bound removes the lower one, unless that is given.
        model.lower = {k: -np.inf for k, value in model.upper.items() if value < 0} | model.lower
        model.limits = [self._limits(row, self.kinds[row]) for row in self.rows]
        self._check_repeats()
        model.row_names = list(self.rows)
        return model.contents(self._hessian(), self._order())

    def _check_repeats(self) -> None:
        """Programs differ on whether a second coefficient is added, or replaces the first."""
        (i, j, _), m = map(np.array, self.model.coefficients), len(self.rows)
        places = np.sort(j * m + i)
        for place in places[1:][np.diff(places) == 0][:1]:
            column, row = list(self.model.columns)[place // m], list(self.rows)[place % m]
            raise InputError(f"column {quoted(column)} has a second entry in row {quoted(row)}")

    def _limits(self, row: str, kind: str) -> tuple[float, float]:
        side, span = self.sides["RHS"].get(row, 0.0), self.sides["RANGES"].get(row)
        if kind == "E":
            return side + min(span or 0.0, 0.0), side + max(span or 0.0, 0.0)
        if span is None:
            return (side, np.inf) if kind == "G" else (-np.inf, side)
        return (side, side + abs(span)) if kind == "G" else (side - abs(span), side)

    def _hessian(self) -> sparse.csr_array:
        n, (i, j, values) = len(self.model.columns), map(np.array, self.model.quadratic)
        full = self.quadratic_section == "QMATRIX"
        try:
            Q = from_entries(
                (n, n), i + 1, j + 1, values, lambda k: f"line {self.places[k]}", int(not full)
            )
        except InputError as error:
            raise InputError(
                f"{str(error).partition(':')[0]}: {self.quadratic_section} has an entry and also "
                "its mirror image; keep one triangle, or rename the section QMATRIX"
            ) from None
        if full and (Q != Q.T).nnz:
            raise self._error("QMATRIX is not symmetric; one triangle goes under QUADOBJ")
        return Q

    def _order(self) -> Indices | None:
        """HiGHS and OR-Tools leave a column out of COLUMNS if it has no cost and no row."""
        names = list(self.model.columns)
        if len(names) == self.declared:
            return None
        quadratic = np.concatenate(self.model.quadratic[:2])
        for k in np.setdiff1d(np.arange(self.declared, len(names)), quadratic)[:1]:
            self.notes["unused"] = (
                f"column {quoted(names[k])} has a bound, but is not in COLUMNS; "
                "it is taken for an unknown that nothing else uses"
            )
        order = self.model.numbered_order()
        if order is None:
            self.notes["order"] = (
                f"{quoted(names[self.declared])} is not in COLUMNS; such unknowns come last in x, "
                "in the order in which they first appear"
            )
        return order
