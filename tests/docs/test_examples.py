"""The worked examples run as the page shows them, and agree with what is known of each."""

import re

import numpy as np
import pytest

from tests.docs.manual import ROOT
from tests.docs.worked import SECTIONS, run


def test_every_example_has_a_test():
    files = "tests/docs/test_examples.py", "tests/torch/test_example.py"
    tests = "".join((ROOT / file).read_text("utf-8") for file in files)
    assert set(re.findall(r'run\("(\w+)"', tests)) == set(SECTIONS)


def test_the_controller_agrees_with_slsqp_and_parks_the_cart(tmp_path):
    page = run("control", tmp_path)
    assert page.plans[0] == pytest.approx(page.check.x[:90], abs=1e-3)
    assert np.max(page.states[5:], axis=0)[1] == pytest.approx(1.5)
    assert page.states[-1] == pytest.approx([0, 0], abs=0.05)


def test_the_back_test_trades_only_where_the_gradient_pays_the_fee(tmp_path):
    page = run("backtest", tmp_path)
    assert np.abs(page.gradient[page.trades[-1][page.result.x > 0]]) == pytest.approx(page.FEE)
    assert np.sum(page.holdings, axis=1) == pytest.approx(1)


def test_the_film_is_a_catenoid(tmp_path):
    page = run("film", tmp_path)
    assert page.result.x == pytest.approx(page.catenoid, abs=1e-5)


def test_the_path_is_elastic_nets_until_it_meets_the_limit(tmp_path):
    page = run("elastic_net", tmp_path)
    within = page.check.sum(axis=1) < 0.6
    assert page.nonnegative == pytest.approx(page.check, abs=1e-6)
    assert page.limited[within] == pytest.approx(page.check[within], abs=1e-6)
    assert page.limited[~within].sum(axis=1) == pytest.approx(0.6)


def test_the_leaves_touch_as_beam_theory_says(tmp_path):
    page = run("two_bodies", tmp_path)
    assert page.s[page.lower[page.forces > 0]] == pytest.approx([page.SHORT])
    assert page.forces.sum() / page.LOAD == pytest.approx(page.theory, rel=0.01)


def test_contact_pressure_is_hertzs(tmp_path):
    page = run("contact", tmp_path)
    hertz = page.peak * np.sqrt(np.maximum(1 - (page.position / page.half_width) ** 2, 0))
    assert np.linalg.norm(page.pressure - hertz) < 0.05 * np.linalg.norm(hertz)


def test_the_melting_front_is_neumanns(tmp_path):
    page = run("melting", tmp_path)
    assert np.abs(page.fronts - page.exact).max() < page.h / 2


def test_the_ponds_keep_their_water_and_come_to_rest(tmp_path):
    page = run("wetting", tmp_path)
    assert page.found == pytest.approx(page.exact, abs=1e-3)
    assert np.sum(page.depths, axis=1) == pytest.approx(page.depths[0].sum(), rel=1e-8)


def test_the_portfolio_agrees_with_clarabel(tmp_path):
    page = run("portfolio", tmp_path)
    for page.aversion.value, row in (100, 0), (0.2, -1):
        page.problem.solve(solver="CLARABEL")
        assert page.weights[row] == pytest.approx(page.w.value, abs=1e-4)


def test_american_put_agrees_with_the_tree(tmp_path):
    page = run("american_put", tmp_path)
    assert np.interp(page.spots, page.stock, page.value) == pytest.approx(page.tree, abs=0.03)
