"""Remembers which methods have served a sequence of warm solves, and puts off those that fail."""

from collections.abc import Iterator

from ..linear.protocol import Work
from .table import Rule

#: A method that is put off earns this share of each solve's work toward another try, so its
#: failures add no more than that to a sequence.
_ALLOWANCE = 0.04
#: Savings count up to this many times the work of the method that stands in.
_MEMORY = 3.0
#: The Krylov iterations that count as one factorization.
_ITERATIONS = 10


class Experience:
    """Each method that has failed has an account of the work that it has since saved or wasted."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._balance: dict[str, float] = {}
        #: The work of the method that last stood in for each.
        self._rival: dict[str, float] = {}

    def arranged(self, rules: Iterator[Rule]) -> Iterator[Rule]:
        """The same rules, but those in debt come last."""
        self._failed: list[tuple[str, float]] = []
        self._put_off: list[Rule] = []
        for rule in rules:
            if rule.name in self._balance and self._balance[rule.name] < 0:
                self._put_off.append(rule)
                continue
            self._running = rule.name, self._spent()
            yield rule
            self._failed.append((rule.name, self._spent() - self._running[1]))
        self._failed, rest, self._put_off = [], self._put_off, []
        for rule in rest:
            self._balance[rule.name] = 0.0
            yield rule

    def note_success(self) -> None:
        """The last rule that `arranged` gave has solved the problem."""
        if not (self._failed or self._balance):
            return
        served, spent = self._running[0], self._spent() - self._running[1]
        if served in self._rival:
            rival = self._rival[served]
            self._balance[served] = min(self._balance[served] + rival - spent, _MEMORY * rival)
        for name, wasted in self._failed:  # the first failure is forgiven
            self._balance[name], self._rival[name] = self._balance.get(name, wasted) - wasted, spent
        for rule in self._put_off:
            self._balance[rule.name] += _ALLOWANCE * max(spent, 1.0)

    def _spent(self) -> float:
        return self._work.factorizations + self._work.krylov_iterations / _ITERATIONS
