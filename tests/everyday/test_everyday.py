"""A sample of the everyday models in their wordings, and checks of the judge itself."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("clarabel")

from tests.everyday import judge
from tests.everyday.cases import outcome, reference, worded
from tests.everyday.families import FAMILIES
from tests.everyday.model import stated
from tests.everyday.wordings import WORDINGS, without_l1

#: Each family meets every fifth wording, so each wording meets four families.
SAMPLE = [
    (family, wording, i % 3)
    for i, family in enumerate(FAMILIES)
    for wording in list(WORDINGS)[i % 5 :: 5]
]


@pytest.mark.parametrize(("family", "wording", "seed"), SAMPLE)
def test_the_answer_is_right(family, wording, seed):
    judged, status, remark = outcome(family, wording, seed)
    if judged == "skipped":
        pytest.skip("the case has no reference")
    assert judged == "right", f"{status}: {remark}"


@pytest.mark.parametrize("wording", WORDINGS)
@pytest.mark.parametrize("family", ["tracking", "commitment"])
def test_a_wording_keeps_the_minimum(family, wording):
    known, written = reference(family, 1), without_l1(worded(family, wording, 1))
    # Clarabel needs unknowns and rows of about size 1, and cannot take big numbers for infinity.
    m, size, z = written.model, written.size, written.optimum
    row, gradient = abs(m.C) @ size, (m.q + m.Q @ z) * size
    own = written.basis.any(axis=0) if "huge" in wording else slice(None)
    cost = abs(gradient[own]).max()
    limits = (m.lb - z) / size, (m.ub - z) / size, (m.low - m.C @ z) / row, (m.high - m.C @ z) / row
    lb, ub, low, high = (np.where(abs(v) > 1e4, np.copysign(np.inf, v), v) for v in limits)
    if "huge" in wording:
        held = size > 1e8
        lb[held] = ub[held] = gradient[held] = 0
        size = size * ~held
    rows = [(m.C * size / row[:, None], low, high)]
    step = judge.by_clarabel(
        stated(gradient / cost, rows, m.Q * np.outer(size, size) / cost, lb, ub), 1e-9
    )
    assert judge.error(known, written.back(z + size * step)) < judge.TOLERANCE


@pytest.mark.parametrize("family", ["blending", "traffic", "treasury", "offtakes", "priorities"])
def test_the_judge_tells_the_optimum_from_a_feasible_point(family):
    known, written = reference(family, 0), worded(family, "mixed_units", 0)
    for z, status, expected in [
        (written.optimum, "solved", "right"),
        (written.point, "solved", "false"),
        (written.optimum + 1e-4 * written.size, "solved", "false"),
        (np.nan * written.size, "solved", "false"),
        (written.optimum, "infeasible", "false"),
        (written.optimum, "almost_solved", "failed"),
    ]:
        assert judge.verdict(known, written, SimpleNamespace(x=z, status=status))[0] == expected


def test_the_judge_checks_certificates():
    m = reference("short_canal", 0).model
    assert judge.proves_infeasible(m, np.array([0.0, -1, -1, 1]))
    assert not judge.proves_infeasible(m, np.array([0.0, -1, 0, 1]))
    m = reference("money_pump", 0).model
    ring = 1.0 * np.isinf(m.ub)
    assert judge.proves_unbounded(m, ring)
    assert not judge.proves_unbounded(m, -ring)
    assert not judge.proves_unbounded(m, np.eye(len(ring))[0])
