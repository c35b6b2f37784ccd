"""Finds the fastest of several solvers without waiting for the slow ones."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from timeit import timeit

from .cases import Case
from .session import Run, Session
from .solvers import Solver


@dataclass(frozen=True)
class Ratio:
    """A ratio of times, or a bound on one. NaN means that there is nothing to show."""

    value: float
    at_least: bool = False
    at_most: bool = False

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "–"
        digits = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:#.3g}".rstrip(".")
        return "≥ " * self.at_least + "≤ " * self.at_most + digits


def race(
    session: Session, case: Case, solvers: Iterable[Solver], cap: float, slack: float = 1.1
) -> list[Run]:
    """Run the solvers in turn, capping each at `slack` times the best time so far."""
    runs = []
    for solver in solvers:
        runs.append(session.run(case, solver, cap))
        cap = min(cap, slack * runs[-1].time + 0.01)  # a first run is a little colder
    return runs


def best(tasks: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Each task's shortest time in this process. They take turns, to meet the same noise."""
    times = [[timeit(task, number=1) for task in tasks] for _ in range(repeats)]
    return [min(column) for column in zip(*times, strict=True)]


def fastest(runs: Sequence[Run]) -> Run | None:
    """The fastest solution. Failing that, the run with the lowest cap, which bounds them all."""
    candidates = [run for run in runs if run.solved] or [r for r in runs if r.status == "capped"]
    return min(candidates, key=lambda run: run.seconds, default=None)


def contenders(runs: Sequence[Run], factor: float) -> list[Solver]:
    """The solvers that are within `factor` of the best time, or were capped too early to tell."""
    limit = factor * min((run.time for run in runs), default=math.inf)
    open_runs = [run for run in runs if run.status in ("solved", "capped") and run.seconds < limit]
    return [run.solver for run in sorted(open_runs, key=lambda run: run.time)]


def ratio(slow: Run | None, fast: Run) -> Ratio:
    """How many times longer `slow` took. It is 0 if `fast` failed, so no target is met by that."""
    if not fast.solved:
        return Ratio(0.0)
    if slow is None or slow.status not in ("solved", "capped"):
        return Ratio(math.nan)
    return Ratio(slow.seconds / fast.seconds, at_least=not slow.solved)


def cost(run: Run, yardstick: Run) -> Ratio:
    """The time in linear solves. A yardstick that stopped early makes this an overestimate."""
    return Ratio(run.time / yardstick.seconds if yardstick.seconds < math.inf else math.nan)


def geometric_mean(ratios: Iterable[Ratio]) -> Ratio:
    """Over the ratios that exist."""
    known = [r for r in ratios if not math.isnan(r.value)]
    if not known:
        return Ratio(math.nan)
    value = math.prod(r.value ** (1 / len(known)) for r in known)
    return Ratio(value, any(r.at_least for r in known))
