"""The families of `applications` on meshes, at two sizes that lie a factor of ten apart."""

from ..race import cost
from ..report import Report, Target, megabytes, table
from .applications import ROWS, case

#: Those that multigrid serves, whose steps should not grow, and the others.
FLAT = (*list(ROWS)[:8], "two_sided")
NAMES = (*FLAT, "incompressible", "beam", "streamline", "nine_handles", "flat_shapes")
#: The smaller size, as a share of that in `applications`. The solids must be wide enough there.
SHARES = {"contact3d": 0.25, "hexahedra": 0.3}


def run(session):
    rows, growth = [], []
    for name in NAMES:
        cases = [case(session, name, 0, SHARES.get(name, 0.1) * factor) for factor in (1, 10)]
        runs = [(session.auto(each), session.run(each, ROWS[name][2][0], 120)) for each in cases]
        columns = [
            [f"{each.n:,}", own.steps, cost(own, linear), *map(megabytes, (own.peak, linear.peak))]
            for each, (own, linear) in zip(cases, runs, strict=True)
        ]
        rows.append([name, *(f"{small} → {large}" for small, large in zip(*columns, strict=True))])
        growth += [runs[1][0].steps - runs[0][0].steps] * (name in FLAT)
    header = ["Family", "n", "Steps", "In linear solves", "Memory", "The linear solve's"]
    flat = Target.of("Most multilevel steps added", "≤ 2", max(growth), max(growth) <= 2)
    return Report([flat], [table(header, rows)])
