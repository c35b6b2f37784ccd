"""A beam that is too large to factor, with its rigid-body modes, against one solve by pyamg."""

from functools import partial

from .. import families
from ..cases import Case
from ..race import cost
from ..report import OWN_COLUMNS, Report, Target, own_cells, table, timing
from ..solvers import AGGREGATION, AUTO

SIZE = 1_000_000


def run(session):
    n = SIZE // (60 if session.quick else 1)
    problem = Case("large_beam", n, partial(families.large_beam, n))
    own = session.run(problem, AUTO, 600)
    linear = session.run(problem, AGGREGATION, own.seconds if own.solved else 600)
    cells = [session.instance(problem).n, *own_cells(own), timing(linear), cost(own, linear)]
    header = ["Unknowns", *OWN_COLUMNS, "One linear solve", "In linear solves"]
    return Report([Target.all_solved("The beam", [own])], [table(header, [cells])])
