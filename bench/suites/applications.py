"""The worst of three matrices from each application, against a linear solve and the peers."""

from functools import partial

from .. import families
from ..cases import Case
from ..plots import costs
from ..race import cost, fastest, race, ratio
from ..report import OWN_COLUMNS, Report, Target, own_cells, residual, table, timing
from ..report import named_timing as named
from ..solvers import (
    AGGREGATION,
    AIR,
    BQP,
    CHOLESKY,
    PIQP,
    SNESVI,
    SPARSE_LU,
    TRON,
    YARDSTICK,
)

#: Each family's size, its target in linear solves, and the ways to solve one, the likeliest first.
ROWS = {
    "convection": (200_000, 1.5, (YARDSTICK, AGGREGATION)),
    "transport": (200_000, 1.5, (YARDSTICK, AGGREGATION)),
    "basket_put": (160_000, 1.5, (YARDSTICK, AGGREGATION)),
    "contact2d": (180_000, 1.5, (CHOLESKY, AGGREGATION)),
    "contact3d": (100_000, 1.0, (AGGREGATION, CHOLESKY)),
    "hexahedra": (90_000, 0.8, (AGGREGATION, YARDSTICK)),
    "quadratic": (190_000, 0.5, (CHOLESKY, AGGREGATION, YARDSTICK)),
    "anisotropic": (200_000, 2.0, (CHOLESKY, YARDSTICK, AGGREGATION)),
    "biharmonic": (60_000, 4.0, (CHOLESKY,)),
    "total_variation": (130_000, 15.0, (CHOLESKY,)),
    "kernel_machine": (3000, 3.0, (CHOLESKY,)),
    "incompressible": (97_000, 1.5, (CHOLESKY,)),
    "beam": (87_000, 2.5, (CHOLESKY, AGGREGATION)),
    "streamline": (122_000, 3.0, (SPARSE_LU, AIR)),
    "nine_handles": (62_000, 6.0, (CHOLESKY,)),
    # PIQP takes about 16 linear solves here.
    "flat_shapes": (130_000, 16.0, (CHOLESKY,)),
    "two_sided": (1_000_000, 0.5, (YARDSTICK,)),
}


def case(session, name, variant=0, share=1.0):
    n = round(ROWS[name][0] * share / (15 if session.quick else 1))
    return Case(f"{name} {variant}", n, partial(getattr(families, name), n, variant))


def unit(session, problem):
    """The fastest linear solve."""
    return fastest(race(session, problem, ROWS[problem.name.split()[0]][2], 60, 1.0))


def run(session):
    rows, targets, runs, leads, ratios = [], [], [], [], {}
    for name, (_, goal, _) in ROWS.items():
        cases = [case(session, name, variant) for variant in range(3)]
        owns, units = zip(*((session.auto(c), unit(session, c)) for c in cases), strict=True)
        runs += owns
        each = list(map(cost, owns, units))
        worst = max(range(3), key=lambda variant: each[variant].value)
        ratios[name] = each[worst]
        own, problem = owns[worst], session.instance(cases[worst])
        peers = (TRON, SNESVI, BQP, PIQP) if problem.symmetric else (SNESVI,)
        cap = 1.2 * min(own.seconds, 60) + (0.1 if session.quick else 1.5)
        peer = fastest(race(session, cases[worst], peers, cap, 1.0))
        leads.append(ratio(peer, own).value > 1)
        targets.append(Target.at_most(f"{name}, worst in linear solves", ratios[name], goal))
        cells = [timing(units[worst]), ", ".join(map(str, each)), named(peer), residual(peer)]
        rows.append([name, problem.n, *own_cells(own), *cells])
    ahead = f"{sum(leads)} of {len(leads)}"
    targets.append(Target.of("Ahead of the fastest peer", "all", ahead, all(leads)))
    header = ["Family", "n", *OWN_COLUMNS, "One linear solve", "Three variants, in linear solves"]
    return Report(
        [Target.all_solved("Problems", runs), *targets],
        [table([*header, "Fastest peer", "Its residual"], rows)],
        {"applications": costs(ratios)},
    )
