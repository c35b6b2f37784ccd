"""The command info."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from .. import diagnose
from ..core.errors import InputError
from ..core.options import Options
from ..io._contents import Contents
from ..io._source import within
from ..problems.call import pose
from ..problems.inputs import as_matrix
from ..problems.lcp import LCP
from ..problems.pwl import PWL
from ..problems.qp import QP
from ..strategy.prepared import Prepared
from ._job import read
from ._report import Record, print_json
from ._terminal import instant_interrupt


def info(chosen: Namespace) -> int:
    records: list[Record] = []
    for name in chosen.files:
        matrix = (contents := read(name, chosen)).matrix()
        (m, n), nonzeros = matrix.shape, matrix.nnz
        record: Record = {"name": name, "rows": m, "columns": n, "nonzeros": nonzeros}
        lines = [name, f"{'size':<18}{m} by {n}, {nonzeros} nonzeros"]
        if m == n:
            with within(name), instant_interrupt():
                found, plan = diagnose(matrix), _plan(contents)
            first = f"{plan['solve'][0]}, by {plan['back ends'][0]}"
            record |= {"route": first, "plan": plan} | asdict(found)
            lines += [str(found), *_in_words(plan)]
        else:
            lines.append("It is not square: sparsepwl nnls takes it.")
        if not chosen.json:
            print("\n" * bool(records) + "\n".join(lines))
        records.append(record)
    if chosen.json:
        print_json(records)
    return 0


def _plan(contents: Contents) -> dict[str, list[str]]:
    """What each command would run, with the file's own vector, bounds and constraints."""
    matrix, plans = as_matrix("the matrix", contents.matrix()), {}
    ones, bounds = np.ones(matrix.n), {"lb": 0.0, "ub": np.inf}
    tasks = {"solve": pose(PWL, matrix, ones, Options(), weights=1.0, clip=(0.0, np.inf))}
    for command, kind in [("qp", QP)] * matrix.symmetric + [("lcp", LCP)]:
        tasks[command] = pose(kind, matrix, ones, Options(), **bounds)
        with suppress(
            InputError
        ):  # the file holds no such problem, but its matrix still has a plan
            own = contents.problem(constraints=command == "qp")
            given = {name: getattr(own, name) for name in bounds if getattr(own, name) is not None}
            vector = ones if own.vector is None else own.vector
            tasks[command] = pose(
                kind, matrix, vector, Options(), own.constraints, **bounds | given
            )
    for command, task in tasks.items():
        plans[command] = Prepared(matrix, Options()).describe(task)
    plan = {command: each["methods"] for command, each in plans.items()}
    plan["back ends"] = plans["solve"]["back ends"]
    if "qp" in plans and plans["qp"]["back ends"] != plan["back ends"]:
        plan["back ends of qp"] = plans["qp"]["back ends"]
    if "qp" in plans and plans["qp"]["reductions"]:
        plan["reductions"] = plans["qp"]["reductions"]
    return plan


def _in_words(plan: dict[str, list[str]]) -> list[str]:
    methods = {command: plan[command] for command in ("solve", "qp", "lcp") if command in plan}
    lines = [""]
    if "reductions" in plan:
        lines += ["qp first applies these reductions to the file's constraints, in turn."]
        lines += [f"  {', '.join(plan['reductions'])}"]
    lines += ["Each command tries these methods in turn. The first is usually enough."]
    lines += [f"  {command:<16}{', '.join(steps)}" for command, steps in methods.items()]
    lines += ["Their linear systems go to the first of these back ends that succeeds."]
    lines += [f"  {name}" for name in plan["back ends"]]
    if "back ends of qp" in plan:
        lines += ["Those of qp go to these.", *(f"  {name}" for name in plan["back ends of qp"])]
    if "multilevel" in plan["solve"][1:]:
        lines += ["If multilevel is reached, its own multigrid goes before them."]
    return lines
