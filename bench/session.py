"""Runs solvers on cases through their workers, and judges and remembers the outcomes."""

import json
import math
import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .accuracy import judge
from .cases import Case, spd_matrices
from .instance import Instance
from .solvers import AUTO, PEERS, UNITS, Solver

ROOT = Path(__file__).parents[1]
OUR_RESIDUAL, PEER_RESIDUAL = 1e-12, 1e-8
#: A peer's tolerance is tightened until it passes, and only the run that passes is timed.
TOLERANCES = (1e-9, 1e-12, 1e-14)


@dataclass(frozen=True)
class Run:
    """One outcome. If its status is "capped", `seconds` is the cap."""

    solver: Solver
    status: str
    seconds: float = math.inf
    residual: float = math.inf
    objective: float = math.nan
    size: float = math.nan
    steps: int = 0
    peak: int = 0
    route: str = ""

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def time(self) -> float:
        """The time to a solution."""
        return self.seconds if self.solved else math.inf


class Worker:
    """The process that serves one solver module. `version` is None if that does not import."""

    def __init__(self, python: str, module: str, log: Path) -> None:
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                [python, "-m", "bench.worker", module],
                cwd=ROOT,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )
        self.version = None

    def await_start(self) -> None:
        self.version = json.loads(self.process.stdout.readline() or "null")

    def ask(self, job: dict) -> int:
        """Run a job, and return the exit code of its process."""
        print(json.dumps(job), file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline())

    def close(self) -> None:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


class Session:
    """One benchmark run. Each case is built once, into a file under `scratch`."""

    def __init__(self, scratch: Path, *, quick: bool = False, matrices: Path | None = None) -> None:
        self.scratch, self.quick, self.matrices = scratch, quick, matrices
        self._log = scratch / "workers.log"
        self._workers: dict[str, Worker] = {}
        self._files: dict[Case, Path] = {}
        self._loaded: tuple[Case, Instance] | None = None
        self._runs: dict[tuple[Case, Solver], Run] = {}

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()

    def instance(self, case: Case) -> Instance:
        if self._loaded is None or self._loaded[0] != case:
            if case in self._files:
                self._loaded = case, Instance.load(self._files[case])
            else:
                self._loaded = case, case.build()
                self._files[case] = self.scratch / f"{len(self._files)}.npz"
                self._loaded[1].save(self._files[case])
        return self._loaded[1]

    def version(self, solver: Solver) -> str | None:
        """The solver's library and version, or None if it is not installed."""
        if solver.module not in self._workers:
            pythons = [sys.executable]
            if solver.module == "peer_petsc" and os.path.exists("/usr/bin/python3"):
                pythons.append("/usr/bin/python3")  # where Debian's python3-petsc4py lives
            for python in pythons:
                worker = self._workers[solver.module] = Worker(python, solver.module, self._log)
                worker.await_start()
                if worker.version:
                    break
                worker.close()
            else:
                print(f"{solver.name} is left out: {self._last_error()}", file=sys.stderr)
        return self._workers[solver.module].version

    def spd_matrices(self, beside: str = "") -> dict:
        """The matrices of the folder, if one was named, or of the one of this name beside it."""
        folder, most = self.matrices, 20_000 if self.quick else math.inf
        folder = folder.resolve().parent / beside if folder and beside else folder
        return spd_matrices(folder, most) if folder and folder.is_dir() else {}

    def known(self, case: Case, solver: Solver) -> Run | None:
        return self._runs.get((case, solver))

    def auto(self, case: Case) -> Run:
        """sparsepwl with its default options."""
        return self.run(case, AUTO, 20.0 if self.quick else 60.0 + 2e-5 * case.n)

    def run(self, case: Case, solver: Solver, cap: float, *, again: bool = False) -> Run:
        """Measure, unless an earlier outcome already tells what happens within this cap."""
        known = None if again else self.known(case, solver)
        if known and (known.status != "capped" or known.seconds >= cap):
            return known
        if not self.version(solver):
            return Run(solver, "not installed")
        if solver in PEERS:
            size = self.auto(case).size
            for tol in TOLERANCES:
                run = self._measure(case, solver, cap, size=size if size > 0 else 1.0, tol=tol)
                if run.status != "inaccurate":
                    break
        else:
            run = self._measure(case, solver, cap, **solver.options)
        self._runs[case, solver] = run
        print(
            f"  {case.name} (n = {case.n}), {solver.name}: {run.status}, {run.seconds:.3g} s, "
            f"{run.steps} steps, residual {run.residual:.0e}",
            file=sys.stderr,
        )
        return run

    def _measure(self, case: Case, solver: Solver, cap: float, **options: object) -> Run:
        problem, record = self.instance(case), self.scratch / "record.json"
        record.unlink(missing_ok=True)
        job = {"problem": str(self._files[case]), "folder": str(self.scratch), "cap": cap}
        job |= {"function": solver.function, "options": options}
        code = self._workers[solver.module].ask(job)
        if not record.exists():
            if code == -signal.SIGALRM:
                return Run(solver, "capped", cap)
            cause = self._last_error() if code > 0 else signal.Signals(-code).name
            print(f"  {solver.name} failed: {cause}", file=sys.stderr)
            return Run(solver, "failed")
        details = json.loads(record.read_text())
        status = details.pop("status", "solved")
        if solver in UNITS:
            return Run(solver, status, **details)
        accuracy = judge(problem, np.load(self.scratch / "x.npy"))
        required = OUR_RESIDUAL if solver.module == AUTO.module else PEER_RESIDUAL
        if status == "solved" and not accuracy.residual <= required:
            status = "inaccurate"
        return Run(solver, status, **vars(accuracy), **details)

    def _last_error(self) -> str:
        return self._log.read_text(errors="replace").strip().rpartition("\n")[2]
