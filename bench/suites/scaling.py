"""How steps, time and memory grow with n."""

from functools import partial

from ..cases import from_gallery
from ..plots import against_n
from ..race import Ratio
from ..report import OWN_COLUMNS, Report, Target, megabytes, own_cells, table
from ..solvers import NEWTON, SNESVI, TRON
from . import applications, million

#: Steps count as not growing if the largest size takes at most this many more than any before.
_WOBBLE = 1


def run(session):
    sizes = million.sizes(session)
    sizes += (4 * sizes[-1],)
    runs = {name: [session.auto(from_gallery(name, n)) for n in sizes] for name in million.FLAT}
    everything = [run for row in runs.values() for run in row]
    most = max(run.steps for run in everything)
    growth = max(row[-1].steps - max(run.steps for run in row[:-2]) for row in runs.values())
    solved = all(run.solved for run in everything)

    base, case = runs["obstacle"][-2], from_gallery("obstacle", 10 * sizes[-2])
    huge, stored = session.auto(case), session.instance(case).matrix_bytes
    memory = Ratio(huge.peak / stored if huge.solved else float("inf"))
    contacts = [applications.case(session, "two_sided", variant) for variant in range(3)]
    held = max(session.auto(each).peak / session.instance(each).matrix_bytes for each in contacts)
    steps = [
        [name, *(run.steps if run.solved else run.status for run in row)]
        for name, row in runs.items()
    ]
    return Report(
        [
            Target.of("Most outer steps", "≤ 15", most, solved and most <= 15),
            Target.of(
                "Steps at the largest size, less the most at the two smallest",
                f"≤ {_WOBBLE}",
                growth,
                solved and growth <= _WOBBLE,
            ),
            Target.at_most(
                f"obstacle, time at n = {case.n:,} over that at a tenth",
                Ratio(huge.time / base.seconds),
                12,
            ),
            Target.at_most("Peak memory there, in CSR matrices", memory, 8),
            Target.at_most("two_sided, worst peak memory in CSR matrices", Ratio(held), 7.5),
        ],
        [
            table(["Outer steps at n ≈", *(f"{n:,}" for n in sizes)], steps),
            table(
                ["n", *OWN_COLUMNS, "Memory", "CSR matrix"],
                [[case.n, *own_cells(huge), megabytes(huge.peak), megabytes(stored)]],
            ),
        ],
        {"steps-against-n": partial(against_n, "outer steps", _curves(session, sizes, runs))},
    )


def _curves(session, sizes, runs):
    rows = {f"sparsepwl, {name}": row for name, row in runs.items()}
    cases = [from_gallery("obstacle", n) for n in sizes]
    for name, solver in ("plain Newton", NEWTON), (SNESVI.name, SNESVI), (TRON.name, TRON):
        row = [session.run(case, solver, 6) for case in cases[:2]]
        rows[f"{name}, obstacle"] = row + [session.known(case, solver) for case in cases[2:]]
    return {
        name: {n: run.steps for n, run in zip(sizes, row, strict=True) if run and run.solved}
        for name, row in rows.items()
    }
