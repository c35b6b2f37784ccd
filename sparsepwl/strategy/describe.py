"""Puts into words the plan that a solve would follow."""

import numpy as np

from ..core.matrix import StoredMatrix
from ..core.options import Options
from ..linear.protocol import TooLarge, Work
from ..reductions.task import Task
from . import tuning
from .back_ends import structure
from .route import Form, route
from .route_linear import back_ends
from .route_reductions import is_small_and_definite, reductions
from .workspace import Workspace

_FORMS = {"solve": Form(), "qp": Form(minimize=True, verticals=True), "lcp": Form(verticals=True)}


def describe_plan(matrix: StoredMatrix) -> dict[str, list[str]]:
    """The methods for each command that takes this matrix, and the back ends, each in order."""
    facts, plan = structure(matrix, Work()), {}
    with np.errstate(all="ignore"):
        first = ["newton with an error bound"] * is_small_and_definite(facts, Options())
    for command, form in _FORMS.items():
        if matrix.symmetric or not form.minimize:
            stages = route(facts, form, Options()).methods
            plan[command] = first + [str(stage) for stage in stages if stage.name != "start"]
    names = plan["back ends"] = []
    if plan["solve"][0] == "multilevel":
        names.append(f"amg (multilevel's own multigrid, up to {tuning.MULTIGRID} iterations)")
    try:
        for name, budget, _ in back_ends(facts, "auto", matrix.symmetric):
            names.append(name if budget is None else f"{name} (up to {budget:,.0f} iterations)")
    except TooLarge:
        pass  # it ends before the factorization
    return plan


def describe_reductions(task: Task) -> list[str]:
    """The chain of reductions that a solve tries first."""
    space, names = Workspace(task.problem.matrix, task.options), list[str]()
    spaces = [space]  # each refers weakly to the one before
    with np.errstate(all="ignore"):
        while each := next((r for r in reductions(task, space) if r.name not in names), None):
            names.append(each.name)
            if each.name in ("columns", "QR factor") or not (
                simpler := next(each.apply(task), None)
            ):
                break
            task, space = simpler, space.of(simpler.problem)
            spaces.append(space)
    return names
