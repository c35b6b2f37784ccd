"""Linear constraints: Maros and Mészáros's QPs, meshes with rows, and three dense models."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.spatial.distance import cdist

from .. import mesh_rows
from ..instance import Instance
from ..plots import profile
from ..race import Ratio, cost, fastest, ratio
from ..report import Report, Target, duration, megabytes, table, timing
from ..session import Run
from ..solvers import AUTO, Solver
from ..solvers.baselines import cholesky, linear_solve
from ..solvers.general import QP, SOLVERS, TOLERANCE, error_of, objective_of, warm_up
from ..solvers.settle import settle
from ..worker import UNTIMED, _peak_bytes, wants_repeat

CAP = float(os.environ.get("SPARSEPWL_BENCH_CAP", 10))
#: Added to each time in a geometric mean, so that the smallest problems do not decide it.
SHIFT = 0.01
#: Objectives agree within this share of 1 + their size.
AGREEMENT = 1e-6
OURS = "sparsepwl"


def run(session):
    return Report.joined(_maros_meszaros(session), _mesh(session), _models(session))


def _maros_meszaros(session):
    folder = session.matrices and session.matrices.resolve().parent / "maros-meszaros"
    paths = sorted(folder.glob("*.mat")) if folder else []
    paths = [path for path in paths if not session.quick or path.stat().st_size < 3600]
    if not paths:
        print("Maros–Mészáros is left out: it is not beside the matrices", file=sys.stderr)
        return Report()
    runs = {name: [] for name in SOLVERS}
    for path in paths:
        qp = load(path)
        for name in SOLVERS:
            runs[name].append(measure(name, qp, path.stem))
    passed = {name: sum(run.residual <= TOLERANCE for run in runs[name]) for name in SOLVERS}
    means = {name: shifted_mean([min(run.seconds, CAP) for run in runs[name]]) for name in SOLVERS}
    charged = {
        name: shifted_mean([run.seconds if run.residual <= TOLERANCE else CAP for run in each])
        for name, each in runs.items()
    }
    solved, doubts, unsolved, checked = 0, [], [], 0
    for path, own, *others in zip(paths, *runs.values(), strict=True):
        values = [run.objective for run in others if run.residual <= AGREEMENT]
        solved, checked = solved + own.solved, checked + (own.solved and bool(values))
        if not own.solved:
            unsolved.append(f"{path.stem} ({own.status})")
        elif values and not any(_agree(own.objective, value) for value in values):
            doubts.append(path.stem)
    count, ours = len(paths), passed[OURS]
    targets = [
        Target.of(
            f"Maros–Mészáros, of {count}: passed at 1e-9",
            f"≥ PIQP's {passed['PIQP']}",
            ours,
            ours >= passed["PIQP"],
        ),
        Target.at_most(
            "Mean time, over PIQP's",
            Ratio(
                means[OURS] / means["PIQP"]
                if runs["PIQP"][0].status != "not installed"
                else math.nan
            ),
            1.2,
        ),
        Target.of("`solved`", "≥ 95%", f"{solved / count:.0%}", solved >= 0.95 * count),
        Target.of(
            "`solved`, but the peers' objective differs",
            "none",
            f"{', '.join(doubts) or 'none'}, of {checked} that a peer answers",
            not doubts,
        ),
    ]
    rows = [
        [
            name,
            passed[name],
            sum(run.solved for run in each),
            duration(means[name]),
            duration(charged[name]),
        ]
        for name, each in runs.items()
        if each[0].status != "not installed"
    ]
    header = ["Solver", "Passed", "Says solved", "Mean time", "With each failure at the cap"]
    rest = (
        f"These are {count} problems, with a cap of {CAP:g} s. Those that sparsepwl does not call "
        f"`solved` are: {', '.join(unsolved) or 'none'}. Of the {checked} `solved` ones that a "
        f"peer answers too, the objective differs on: {', '.join(doubts) or 'none'}."
    )
    times = {
        name: [run.seconds if run.residual <= TOLERANCE else math.inf for run in each]
        for name, each in runs.items()
    }
    plots = {"maros-meszaros": partial(profile, times)}
    return Report(targets, [table(header, rows), rest], plots)


def shifted_mean(seconds):
    return float(np.exp(np.log(np.add(seconds, SHIFT)).mean()))


def _agree(one, other):
    return abs(one - other) <= AGREEMENT * (1 + abs(other))


def load(path):
    """The last n rows of A are the bounds. Some limits of 1e20 were rounded on their way here."""
    with warnings.catch_warnings():  # either kind of sparse matrix will do
        warnings.filterwarnings("ignore", "(?s).*spmatrix", DeprecationWarning)
        file = loadmat(path)
    Q, A = (sparse.csr_array(file[key], dtype=float) for key in "PA")
    q, lower, upper = (file[key].ravel().astype(float) for key in "qlu")
    lower[lower <= -1e19], upper[upper >= 1e19], n = -np.inf, np.inf, len(q)
    return QP(Q, q, A[:-n], lower[:-n], upper[:-n], lower[-n:], upper[-n:])


def _mesh(session):
    """Each figure is the worst of a few unlike instances."""
    bodies, n = (6000, 10_000) if session.quick else (55_000, 500_000)
    costs, rows = {}, []

    def note(family, goal, variant, qp, own, unit):
        costs.setdefault((family, goal), []).append(cost(own, unit))
        sizes = f"{len(qp.q):,}; {len(qp.lower)}"
        cells = [timing(own), timing(unit), cost(own, unit), f"{own.residual:.0e}"]
        rows.append([f"{family}, variant {variant}", sizes, *cells, megabytes(own.peak)])

    for variant in range(3):
        qp = mesh_rows.two_bodies(bodies, variant)
        own = _judged(measure(OURS, qp, f"two bodies {variant}", 3 * CAP))
        note("two bodies in contact", 2, variant, qp, own, _linear_solve(qp))
    tied = (
        ("periodic sides", 1.5, mesh_rows.periodic, n),
        ("mortar contact", 2.5, mesh_rows.mortar, bodies),
    )
    for (family, goal, build, size), variant in product(tied, range(2)):
        own = _judged(measure(OURS, qp := build(size, variant), f"{family} {variant}", 3 * CAP))
        note(family, goal, variant, qp, own, _linear_solve(qp))
    for variant in range(3):
        (five,), _ = _in_child(lambda send, k=variant: send(mesh_rows.dense_rows(n, k)))
        runs = {}
        for m, goal in (0, None), (2, 2.5), (5, 3.5):
            qp = five._replace(C=five.C[:m], lower=five.lower[:m], upper=five.upper[:m])
            runs[m] = _judged(measure(OURS, qp, f"mesh {variant}, {m} rows", 3 * CAP))
            if goal:
                note(f"a mesh with {m} dense rows", goal, variant, qp, runs[m], runs[0])
    targets = [
        Target.at_most(f"Time in units: {family}", max(each, key=lambda r: r.value), goal)
        for (family, goal), each in costs.items()
    ]
    header = ["Mesh", "Unknowns; rows", "Time", "Unit", "In units", "Error", "Memory"]
    units = (
        "For contact and periodic sides the unit is one linear solve with Q alone, by the "
        "faster of pyamg and a factorization. "
        "For dense rows it is the solve without them."
    )
    return Report(targets, [table(header, rows), units])


def _linear_solve(qp):
    """The fastest of CHOLMOD and pyamg's two methods. Each is capped at the best time so far."""
    best, problem = math.inf, Instance(qp.Q, qp.q)

    def attempt(method, send):
        for stream in 1, 2:  # classical AMG complains of each row of an elastic body
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        with suppress(ImportError):
            solve, _ = method(problem)
            signal.setitimer(signal.ITIMER_REAL, min(best, 3 * CAP))
            started = time.perf_counter()
            if solve()[1].get("status", "solved") == "solved":
                send(time.perf_counter() - started)

    for method in cholesky, partial(linear_solve, aggregate=True), linear_solve:
        best = min([best, *_in_child(partial(attempt, method))[0]])
    return Run(AUTO, "solved" if best < math.inf else "failed", best)


def _models(session):
    targets, rows, scale = [], [], 10 if session.quick else 1
    for build, size in (_svm, 3000), (_portfolio, 2000), (_unmixing, 2000):
        title, qp = build(size // scale, np.random.default_rng(0))
        own, *peers = (_judged(measure(name, qp, title)) for name in SOLVERS)
        speedup = ratio(fastest(peers), own)
        targets.append(Target.at_least(f"Speed-up over the fastest peer: {title}", speedup, 1))
        cells = [
            timing(run) + f" ({run.residual:.0e})" * (run.residual < math.inf)
            for run in (own, *peers)
        ]
        rows.append([title, *cells])
    return Report(targets, [table(["Model: time (error)", *SOLVERS], rows)])


def _judged(run):
    """On the generated problems, any answer counts that passes qpbenchmark's test at 1e-6."""
    if run.residual == math.inf or (run.solver == AUTO and not run.solved):
        return run
    return replace(run, status="solved" if run.residual <= AGREEMENT else "inaccurate")


def _svm(n, rng):
    """A Gaussian kernel on two classes that overlap."""
    labels = rng.choice([-1.0, 1.0], n)
    points = rng.standard_normal((n, 10)) + 0.4 * labels[:, None]
    Q = np.exp(-cdist(points, points, "sqeuclidean") / 10) * np.outer(labels, labels)
    zero, ones = np.zeros(1), np.ones(n)
    return f"SVM dual, n = {n:,}", QP(Q, -ones, labels[None], zero, zero, 0 * ones, ones)


def _portfolio(n, rng):
    """A dense covariance of twenty factors and each asset's own risk."""
    factors = 0.05 * rng.standard_normal((n, 20))
    Q, gains = factors @ factors.T + np.diag(rng.uniform(0.01, 0.1, n)), rng.uniform(0, 0.02, n)
    return f"portfolio of {n:,}", QP(Q, -gains, *_simplex(n))


def _unmixing(pixels, rng):
    """Each pixel is a noisy mixture of 12 spectra of 200 bands."""
    spectra = np.abs(rng.standard_normal((200, 12)).cumsum(axis=0)) / 10
    seen = spectra @ rng.dirichlet(np.full(12, 0.2), pixels).T
    seen += 0.01 * rng.standard_normal(seen.shape)
    return f"unmixing {pixels:,} pixels", QP(spectra.T @ spectra, -spectra.T @ seen, *_simplex(12))


def _simplex(n):
    return np.ones((1, n)), np.ones(1), np.ones(1), np.zeros(n), np.full(n, np.inf)


def measure(name, qp, title, cap=CAP):
    """The run's `residual` is the error by qpbenchmark's test."""
    solver = AUTO if name == OURS else Solver(name, "general", name)
    if not warm_up(name):
        return Run(solver, "not installed")
    records, capped = _in_child(partial(_time, name, qp, cap))
    run = (
        Run(solver, **records[-1])
        if records
        else Run(solver, "capped" if capped else "failed", cap)
    )
    print(
        f"  {title}, {name}: {run.status}, {run.seconds:.3g} s, error {run.residual:.0e}",
        file=sys.stderr,
    )
    return run


def _time(name, qp, cap, send):
    if name == OURS:
        settle()
    idle, solve, times = _peak_bytes(), SOLVERS[name](qp), []
    while wants_repeat(times):
        signal.setitimer(signal.ITIMER_REAL, cap)
        started = time.perf_counter()
        status, *answer = solve()
        times.append(time.perf_counter() - started)
        signal.setitimer(signal.ITIMER_REAL, UNTIMED)
        if len(times) == 1:
            record = {"status": status, "peak": _peak_bytes() - idle}
            record |= {"residual": error_of(qp, *answer), "objective": objective_of(qp, answer[0])}
        send(record | {"seconds": min(times)})


def _in_child(task):
    """What a task sends from a forked process, and whether an alarm ended that."""
    # Freed memory that the child inherits and reuses would not show in its peak.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    context, sent = multiprocessing.get_context("fork"), []
    receiving, sending = context.Pipe(duplex=False)
    child = context.Process(target=task, args=[sending.send], daemon=True)
    child.start()
    sending.close()
    with receiving, suppress(EOFError):
        while True:
            sent.append(receiving.recv())
    child.join()
    return sent, child.exitcode == -signal.SIGALRM
