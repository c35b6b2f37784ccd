"""The LP format of CPLEX, Gurobi and HiGHS, with a quadratic objective and linear constraints."""

import math
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ._constraints import integer_variables, quadratic_constraints
from ._contents import Contents
from ._limits import check_progress
from ._model import Model, after_the_end
from ._source import Data
from ._text import blocks, quoted

_SENSE = r"(?:min|max)(?:imi[sz]e|imum)?"
_HEADING = re.compile(
    rf"(?im)^[ \t]*(?:(?P<sense>{_SENSE})|(?P<rows>subject[ \t]+to|such[ \t]+that|s\.t\.|st\.?)"
    r"|(?P<bounds>bounds?)|(?P<end>end)"
    r"|(?P<discrete>gen(?:erals?)?|integers?|bin(?:ary|aries)?|semi(?:s|-continuous)?|sos)"
    r"|(?P<lazy>lazy[ \t]+constraints(?:[ \t]+[1-3](?=[ \t]*$))?)"
    r"|(?P<other>user cuts|general constraints|pwl(?:obj)?))"
    r"(?=\s|\Z)(?![ \t]*(?:[:<>=^*]|free\s))"
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
#: Between a name's brackets anything may stand, except the signs of a quadratic term.
_LETTERS, _KEY = r"[^\s:<>=*^+\-\[\]]*", r"\[[^\s*^\[\]]*\]"
_NAME = rf"[^\s\d.:<>=*^+\-\[\]/]{_LETTERS}(?:{_KEY}{_LETTERS})*"
_LABEL = re.compile(rf"\s*((?>(?:{_KEY}|[^\s:<>=]){{1,255}}))[ \t]*:")
_LINE_END = re.compile(r"[^\S\n]*(?:\n|\Z)")
#: Unless Pyomo is told to keep names, only its first bound shows which unknown is the constant.
_PYOMO_ONE = re.compile(r"\nbounds\s+1 <= (x\d+) <= 1\s")
#: GLPK writes the objective's constant only as a comment.
_GLPK_CONSTANT = re.compile(rb"(?m)^\\\* constant term = ([-+]?%b) \*\\" % _NUMBER.encode())
#: A sign, and then an opening bracket or any of a coefficient, an unknown and a second factor.
_TERM = re.compile(
    rf"\s*((?:[-+]\s*){{0,8}})(?:(\[)|({_NUMBER})?\s*"
    rf"(?:({_NAME})(?:\s*(?:\^\s*(2)(?![\d.])|\*\s*({_NAME})))?)?)"
)
_CLOSING = re.compile(rf"\s*\](?:\s*/\s*({_NUMBER}))?")
_VALUE = rf"[-+]?[ \t]*(?:{_NUMBER}|(?i:inf(?:inity)?)\b)"
_RELATION = r"(<=?|=<|>=?|=>|=)"
_BEFORE = re.compile(rf"\s*({_VALUE})\s*{_RELATION}")
_AFTER = re.compile(rf"\s*{_RELATION}\s*({_VALUE})")
_BOUND = re.compile(
    rf"\s*(?:({_VALUE})\s*{_RELATION}\s*)?({_NAME})"
    rf"(?:[ \t]*{_RELATION}\s*({_VALUE})|[ \t]+((?i:free))\b)?"
)
_BLANK = re.compile(r"\s*\Z")

Terms = list[tuple[str, str, float]]


def is_lp(head: bytes) -> bool:
    """It opens with the sense. A table with a column named min has no further section."""
    text = _uncommented(head.decode("latin-1")).lstrip()
    opening = re.match(rf"(?i)({_SENSE})(?=\s)(?!\s+{_SENSE}\s)", text)
    if not opening:
        return False
    return (
        bool(re.match(r"\s*\S{1,255} ?:|[^\[]*\[[^\]]*[*^]", text[opening.end() :]))
        or any(heading.lastgroup != "sense" for heading in _HEADING.finditer(text))
        or bool(re.search(r"\d +[A-Za-z]\w*\s+[-+] ?\d", text))
    )


def read_lp(data: Data) -> Contents:
    if not re.search(rb"(?im)^[ \t]*end\b", data[-(1 << 16) :]):
        raise InputError(f"byte {len(data):,}: the LP file is truncated: its last word is not End")
    parts, useful = [], 0
    for first, block in blocks(data):
        parts.append(text := _uncommented(block))
        useful += sum(map(bool, text.split("\n")))
        check_progress(first, useful)
    reader = _Reader(text := "\n".join(parts))
    if b"Source Pyomo" in data[:64] and (one := _PYOMO_ONE.search(text)):
        reader.model.ones.append(one[1])
    if data.find(b"\\* constant term") >= 0 and (constant := _GLPK_CONSTANT.search(data)):
        reader.model.constant = float(constant[1])
    reader.states_lower_bounds = b"MPModelProtoExporter" in data[:4096]
    return reader.read()


def _uncommented(text: str) -> str:
    """Comments run to the end of the line, or from \\* to *\\ within it."""
    return re.sub(r"\\\*.{0,255}?\*\\|\\.*", "", text) if "\\" in text else text


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.model = text, Model()
        #: The reader's place in the text, and the end of the section.
        self.at = self.stop = 0
        #: OR-Tools writes every finite lower bound, so its `x <= 4` leaves x free below.
        self.states_lower_bounds = False

    def read(self) -> Contents:
        headings, seen = self._headings(), set()
        heading = next(headings, None)
        self.stop = heading.start() if heading else 0
        if not _BLANK.match(self.text, 0, self.stop):
            raise self._unexpected("objective")
        while heading and (section := heading.lastgroup) != "end":
            following = next(headings, None)
            self.at, self.stop = heading.end(), following.start() if following else len(self.text)
            if section in seen and section not in ("discrete", "lazy"):
                raise InputError(f"{self._place()}: {quoted(heading[0])} begins a second time")
            seen.add(section)
            if section == "sense":
                self.model.maximize = heading["sense"].lower().startswith("max")
                self._objective()
            while not _BLANK.match(self.text, self.at, self.stop):
                if section == "discrete":
                    raise integer_variables(self._place())
                if section == "other":
                    name = quoted(heading["other"])
                    raise InputError(f"{self._place()}: sparsepwl takes no section {name}")
                if section == "sense":
                    raise self._unexpected("objective")
                self._bound() if section == "bounds" else self._row()
            heading = following
        if heading is None:
            raise InputError(f"{self._place()}: the LP file is truncated: End is missing")
        self.at, self.stop = heading.end(), len(self.text)
        if rest := self.text[self.at :].lstrip():
            self.model.notes["end"] = after_the_end(self._line(), rest.partition("\n")[0])
        n, (i, j, values) = len(self.model.columns), map(np.array, self.model.quadratic)
        half = sparse.csr_array((values, (i.astype(np.int64), j.astype(np.int64))), shape=(n, n))
        return self.model.contents(half + half.T, self.model.numbered_order())

    def _headings(self) -> Iterator[re.Match[str]]:
        """An `end` with more on its line is an unknown, unless no heading follows."""
        for heading in _HEADING.finditer(self.text):
            if (
                heading.lastgroup != "end"
                or _LINE_END.match(self.text, heading.end())
                or not _HEADING.search(self.text, heading.end())
            ):
                yield heading

    def _line(self) -> int:
        start = self.stop - len(self.text[self.at : self.stop].lstrip())
        return self.text.count("\n", 0, start) + 1

    def _place(self) -> str:
        return f"line {self._line()}"

    def _unexpected(self, where: str) -> InputError:
        found = self.text[self.at : self.stop].lstrip()[:60].partition("\n")[0]
        cause = (
            f"{quoted(found)} does not belong in the" if found else "something is missing from the"
        )
        return InputError(f"{self._place()}: {cause} {where}")

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at, self.stop):
            self.at = match.end()
        return match

    def _terms(self, inside: bool = False) -> Terms:
        """A sum, as two names (each "" if there is none) and a coefficient for each term."""
        terms: Terms = []
        while match := _TERM.match(self.text, self.at, self.stop):
            signs, bracket, value, name, square, other = match.groups("")
            if not (bracket or value or name) or (terms and not signs and not bracket):
                break
            if bool(square or other) != inside or (bracket and inside):
                break  # products belong between brackets, and nothing else does
            self.at, sign = match.end(), -1.0 if signs.count("-") % 2 else 1.0
            if bracket:
                inner, closing = self._terms(inside=True), self._match(_CLOSING)
                if not closing or float(closing[1] or 1) == 0:
                    raise self._unexpected("quadratic terms")
                sign /= float(closing[1] or 1)
                terms += [(first, second, sign * value) for first, second, value in inner]
            else:
                terms.append((name, name if square else other, sign * float(value or 1)))
        return terms

    def _objective(self) -> None:
        model = self.model
        self._match(_LABEL)
        for first, second, value in self._terms():
            if second:
                model.add_term(model.columns[first], model.columns[second], value)
            elif first:
                column = model.columns[first]
                model.linear[column] = model.linear.get(column, 0.0) + value
            else:
                model.constant += value

    def _row(self) -> None:
        start = self.at
        label = self._match(_LABEL)
        before, terms, after = self._match(_BEFORE), self._terms(), self._match(_AFTER)
        if not (before or after):
            raise self._unexpected("constraints")
        if any(second for _, second, _ in terms):
            self.at = start
            raise quadratic_constraints(self._place())
        if after and not any(
            end.match(self.text, self.at, self.stop) for end in (_LINE_END, _LABEL)
        ):
            hint = "a row ends with one number, and has its unknowns on the left"
            raise InputError(f"{self._unexpected('constraints')}; {hint}")
        self.model.row_names.append(label[1] if label else f"row {len(self.model.limits) + 1}")
        for name, _, value in terms:
            if name:
                self.model.add_coefficient(len(self.model.limits), self.model.columns[name], value)
        shift = sum(value for name, _, value in terms if not name)
        if not math.isfinite(shift):
            self.at = start
            raise InputError(f"{self._place()}: a constant among the row's terms is infinite")
        limits = _limits(
            *(before.groups() if before else ("", "")), *(after.groups() if after else ("", ""))
        )
        lower, upper = limits.get("lower", -np.inf) - shift, limits.get("upper", np.inf) - shift
        self.model.limits.append((lower, upper))

    def _bound(self) -> None:
        match = _BOUND.match(self.text, self.at, self.stop)
        if not match or not (match[2] or match[4] or match[6]):
            raise self._unexpected("bounds")
        left, before, name, after, right, free = match.groups("")
        self.at, column = match.end(), self.model.columns[name]
        limits = (
            {"lower": -np.inf, "upper": np.inf} if free else _limits(left, before, after, right)
        )
        if self.states_lower_bounds:
            self.model.lower.setdefault(column, -np.inf)
        for side, value in limits.items():
            bounds = getattr(self.model, side)
            if bounds.setdefault(column, value) != value and np.isfinite(bounds[column]):
                twice = f"{name} has two {side} bounds, and the first is left out"
                self.model.notes.setdefault("twice", twice)
            bounds[column] = value


def _limits(left: str, before: str, after: str, right: str) -> dict[str, float]:
    """The lower and upper limit that `left before x after right` states, where it does."""
    limits = {}
    for value, relation, signs in (left, before, "><"), (right, after, "<>"):
        for side, contrary in zip(("lower", "upper"), signs, strict=True):
            if relation and contrary not in relation:
                limits[side] = float("".join(value.split()))
    return limits
