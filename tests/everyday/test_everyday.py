"""A sample of the everyday models in their wordings, and checks of the judge itself."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("clarabel")

from tests.everyday import judge
from tests.everyday.cases import outcome, reference, worded
from tests.everyday.families import FAMILIES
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
def test_a_wording_keeps_the_minimum(wording):
    known, written = reference("huber", 1), worded("huber", wording, 1)
    assert judge.error(known, written.back(written.optimum)) < 1e-8
    written = without_l1(written)
    m, z = written.model, written.optimum

    room = 1e-8 * abs(m.C) @ written.size
    assert np.all((m.low - room <= m.C @ z) & (m.C @ z <= m.high + room))
    # The other wordings are beyond the accuracy of Clarabel.
    if "huge" not in wording and "big" not in wording and "other_units" not in wording:
        assert judge.error(known, written.back(judge.by_clarabel(m, 1e-8))) < 1e-6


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
