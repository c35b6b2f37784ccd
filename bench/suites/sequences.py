"""Time steps and batches, against the loop that a user would write by hand."""

from importlib.util import find_spec

import numpy as np

from ..race import Ratio
from ..report import Report, Target, duration, table
from ..sequences import batches, contact, decisions, fields, options, wetting

#: The goal for each job whose name begins so. It is 1 for any other, and Elrod's model has none.
_GOALS = {
    "aquifer": 0.5,
    "flood": 0.5,
    "American put": 1.5,
    "back-test": 1.5,
    "predictive control, 132": 4,
    "unmixing": 2,
    "cavitation, Elrod": None,
}


def run(session):
    rows, targets = [], []
    modules = [wetting, fields, contact, options, batches] + [decisions] * bool(find_spec("piqp"))
    for name, job in (item for module in modules for item in module.JOBS.items()):
        ours, theirs = np.min([job(session.quick) for _ in range(1 if session.quick else 2)], 0)
        rows.append([name, duration(ours), duration(theirs), cost := Ratio(ours / theirs)])
        if goal := next((goal for start, goal in _GOALS.items() if name.startswith(start)), 1):
            targets.append(Target.at_most(f"{name}, over its rival", cost, goal))
    return Report(targets, [table(["Job", "sparsepwl", "Rival", "Ratio"], rows)])
