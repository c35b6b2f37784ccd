"""What a table of rules is made of: a case, traits that combine with &, | and ~, and rules."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..core.types import Vector
from .structure import Structure


@dataclass(eq=False)
class Case:
    """A problem as the rules see it. It stays the same while only the numbers in q change."""

    facts: Structure
    options: Options
    #: The rules for back ends see no problem, and only know if they may take it to be definite.
    problem: Problem = None  # type: ignore[assignment]
    definite: bool = False
    #: Whether there is a start, and whether there are many right-hand sides.
    warm: bool = False
    many: bool = False
    #: Whether each of them has its own φ or limits.
    stacked: bool = False
    #: The start with which the case first came up.
    start: Vector | None = None
    #: The traits that have been found out, and what rules have made for this case.
    known: dict["Trait", bool] = field(default_factory=dict)
    made: dict[str, Any] = field(default_factory=dict)


class Trait:
    """A named fact about a case. It is found out once, and only if a rule gets as far as asking."""

    def __init__(self, test: Callable[[Case], Any], words: str = "", *parts: "Trait") -> None:
        """As a decorator it takes its name and its meaning from the function."""
        self._test, self.words, self.parts = test, words or test.__name__, parts
        self.meaning = "" if parts else " ".join((test.__doc__ or "").split())

    def __call__(self, case: Case) -> bool:
        if self not in case.known:
            case.known[self] = bool(self._test(case))
        return case.known[self]

    def __and__(self, other: "Trait") -> "Trait":
        words = " & ".join(f"({t})" if " | " in t.outermost else t.words for t in (self, other))
        return Trait(lambda case: self(case) and other(case), words, self, other)

    def __or__(self, other: "Trait") -> "Trait":
        return Trait(lambda case: self(case) or other(case), f"{self} | {other}", self, other)

    def __invert__(self) -> "Trait":
        return Trait(lambda case: not self(case), f"~({self})" if self.parts else f"~{self}", self)

    def __str__(self) -> str:
        return self.words

    @property
    def outermost(self) -> str:
        """Its words without what stands in parentheses."""
        return "".join(part.rpartition(")")[2] for part in self.words.split("("))


@dataclass(frozen=True)
class Rule:
    """Use `action` when the case has this trait."""

    name: str
    action: Callable[..., Any]
    when: Trait
    #: Of the rules with one role only the first that fits is used. By default the name is the role.
    role: str = ""
    #: Whether no later rule is used once this one fits.
    last: bool = False
    #: For a method, puts the back end that it needs before the others while it runs.
    on: Callable[..., Any] | None = None


def fitting(table: Sequence[Rule], case: Case, first: int = 0) -> Iterator[tuple[int, Rule]]:
    """The rules to use from the first place on, each with its place."""
    known, roles = case.known, set()
    for place, rule in enumerate(table[first:], first):
        role = rule.role or rule.name
        if role not in roles and (known[rule.when] if rule.when in known else rule.when(case)):
            yield place, rule
            if rule.last:
                return
            roles |= {role}
