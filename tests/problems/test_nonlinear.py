"""`minimize` and `solve_ncp`, against solutions that are known."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import sparsepwl as pwl
from bench.nonlinear import Square

ROSEN = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess}


def scalar(f, df, ddf):
    return {"fun": lambda x: f(x).sum(), "jac": df, "hess": lambda x: np.diag(ddf(x))}


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"hess": None, "hessp": rosen_hess_prod},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
    ],
)
@pytest.mark.parametrize("start", [[-1.2, 1], [0, 1.5], [9, 9]])
def test_rosenbrock_in_a_box(form, start):
    result = pwl.minimize(**ROSEN | form, x0=start, bounds=[(-2, 0.5), (None, 2)])
    assert result.success
    assert result.x.tolist() == [0.5, pytest.approx(0.25)]
    assert result.fun == pytest.approx(0.25)
    assert result.nfev > result.nit == len(result.history)


def test_as_a_method_of_scipy_it_calls_only_inside_the_bounds():
    seen = []

    def fun(x, scale):
        seen.append(x)
        return scale * rosen(x)

    derivatives = {"jac": lambda x, s: s * rosen_der(x), "hess": lambda x, s: s * rosen_hess(x)}
    keywords = {"bounds": optimize.Bounds(-0.5, 2), "method": pwl.minimize, "tol": 1e-11}
    result = optimize.minimize(
        fun, np.full(9, -3), 1e-9, **derivatives, **keywords, options={"maxiter": 99}
    )
    assert result.success
    assert result.x == pytest.approx(1)
    assert (np.min(seen), len(seen)) == (-0.5, result.nfev)


def test_the_catenoid():
    x = np.linspace(-0.5, 0.5, 201)
    mean = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(200, 201))
    slope, D = (
        sparse.diags_array([-200.0, 200], offsets=[0, 1], shape=(200, 201)),
        sparse.diags_array,
    )

    def area(r):
        arc = np.hypot(1, s := slope @ r)
        return (mean @ r) @ arc, arc @ mean + (mean @ r * s / arc) @ slope

    def hess(r):
        arc = np.hypot(1, s := slope @ r)
        mixed = mean.T @ D(s / arc) @ slope
        return mixed + mixed.T + slope.T @ D(mean @ r / arc**3) @ slope

    ends = [(np.cosh(0.5),) * 2]
    result = pwl.minimize(
        area, 0 * x + np.cosh(0.5), jac=True, hess=hess, bounds=ends + [(0, None)] * 199 + ends
    )
    assert result.success
    assert result.x == pytest.approx(np.cosh(x), abs=1e-5)


def test_entropy_with_a_constraint_and_a_nan_beyond_the_domain():
    cost = np.array([1.0, 5, 20])
    terms = scalar(lambda x: x * (np.log(x) + cost), lambda x: np.log(x) + cost + 1, np.reciprocal)
    with np.errstate(all="ignore"):
        result = pwl.minimize(
            **terms, x0=[1, 1, 1], constraints=optimize.LinearConstraint([1, 1, 1], 1, 1)
        )
    assert result.success
    assert result.x == pytest.approx(np.exp(-cost) / np.exp(-cost).sum(), rel=1e-8)


@pytest.mark.parametrize("centre", [0, 5])
def test_a_flat_minimum_is_not_taken_for_a_runaway(centre):
    powers = [lambda x, k=k, c=c: c * (x - centre) ** k for k, c in [(4, 1), (3, 4), (2, 12)]]
    result = pwl.minimize(**scalar(*powers), x0=[1, 2])
    assert result.success
    assert result.x == pytest.approx(centre, abs=1e-9)


def test_an_l1_term_gives_exact_zeros():
    b = np.array([1.2, 5, 0.1])
    result = pwl.minimize(
        **scalar(lambda x: np.exp(x) - b * x, lambda x: np.exp(x) - b, np.exp), x0=b, l1=0.5
    )
    assert result.x.tolist() == [0, pytest.approx(np.log(4.5)), pytest.approx(np.log(0.6))]


@pytest.mark.parametrize("m", [20, 50])
def test_a_double_well_ends_at_a_local_minimum(m):
    problem = Square(m).double_well()
    result = pwl.minimize(**problem)
    assert result.success
    assert result.nit < 80
    del problem["hess"]
    check = optimize.minimize(**problem | {"x0": result.x}, method="L-BFGS-B", tol=1e-14)
    assert check.fun == pytest.approx(result.fun, rel=1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        scalar(lambda x: -x, lambda x: -(x**0), np.zeros_like),
        scalar(lambda x: -(x**2), lambda x: -2 * x, lambda x: -2 * x**0),
        scalar(lambda x: -np.log(x), lambda x: -1 / x, lambda x: x**-2),
        scalar(lambda x: 1 + np.exp(-x), lambda x: -np.exp(-x), lambda x: np.exp(-x)),
        scalar(
            lambda x: -np.tanh(x),
            lambda x: np.tanh(x) ** 2 - 1,
            lambda x: 2 * (t := np.tanh(x)) * (1 - t * t),
        ),
        {
            "fun": lambda x: (x[0] - x[1]) ** 2 - 1e-3 * x.sum(),
            "jac": lambda x: 2 * (x - x[::-1]) - 1e-3,
            "hess": lambda x: 4 * np.eye(2) - 2,
        },
    ],
)
def test_an_objective_that_falls_for_ever_is_never_solved(terms):
    with pytest.warns(pwl.ConvergenceWarning):
        assert pwl.minimize(**terms, x0=[1, 2]).status in ("stalled", "iteration_limit")


@pytest.mark.parametrize(
    "wrong", [lambda x: -rosen_der(x), lambda x: rosen_der(x) + 1, lambda x: rosen_der(x)[::-1]]
)
def test_a_wrong_gradient_is_named(wrong):
    with pytest.warns(pwl.ConvergenceWarning, match="jac is"):
        pwl.minimize(**ROSEN | {"jac": wrong}, x0=[-1.2, 1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"jac": None}, "jac must be a function"),
        ({"hess": None}, "hess or hessp"),
        ({"hess": lambda x: np.eye(3)}, r"shape \(2, 2\)"),
        ({"jac": lambda x: x[:1]}, "2 entries"),
        ({"fun": lambda x: x}, "one number"),
        ({"fun": lambda x: np.nan}, "at x0"),
        ({"bounds": [(0, 1)] * 3}, "2 pairs"),
        ({"constraints": {"type": "eq", "fun": sum}}, "nonlinear"),
        ({"constraints": [optimize.NonlinearConstraint(sum, 0, 1)]}, "nonlinear"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(pwl.InputError, match=cause):
        pwl.minimize(**ROSEN | change, x0=[0, 0])


@pytest.mark.parametrize(
    ("option", "status", "steps"),
    [
        ({"max_iter": 3}, "iteration_limit", 3),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda step: step.nit == 2}, "stopped", 2),
        ({"constraints": ([1, 1], 5, None), "bounds": [(0, 1)]}, "infeasible", None),
    ],
)
def test_endings(option, status, steps):
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.minimize(**ROSEN, x0=[-1.2, 1], **option)
    assert result.status == status
    assert steps in (None, result.nit)


@pytest.mark.parametrize(
    "start", [[0] * 4, [1] * 4, [100] * 4, [1, 0, 1, 0], [0, 1, 1, 0], [0, 1, 0, 1]]
)
def test_kojima_and_shindo(start):
    squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])
    linear = np.array([[0, 0, 1, 3], [1, 0, 10, 2], [0, 0, 2, 9], [0, 0, 2, 3]])
    result = pwl.solve_ncp(
        lambda x: squares @ [x[0] ** 2, x[0] * x[1], x[1] ** 2] + linear @ x - [6, 2, 9, 3],
        start,
        jac=lambda x: (
            linear + squares @ [[2 * x[0], 0, 0, 0], [x[1], x[0], 0, 0], [0, 2 * x[1], 0, 0]]
        ),
    )
    assert result.success
    assert min(np.abs(result.x - x).max() for x in ([1, 0, 3, 0], [1.5**0.5, 0, 0, 0.5])) < 1e-9


@pytest.mark.parametrize("start", [1e-3, 1, 500])
def test_a_cournot_market(start):
    """The price is 100 over the total, so the last firm's cost keeps it out."""
    cost = np.array([1, 1.2, 1.4, 3])

    def jac(x):
        return 100 * (1 + np.eye(4) - 2 * x[:, None] / x.sum()) / x.sum() ** 2

    with np.errstate(all="ignore"):
        result = pwl.solve_ncp(
            lambda x: cost - 100 * (x.sum() - x) / x.sum() ** 2, [start] * 4, jac=jac
        )
    total = 200 / cost[:3].sum()
    assert result.success
    assert result.x == pytest.approx((total - cost * total**2 / 100).clip(0))


def test_a_porous_medium_step_follows_barenblatt():
    x, dt = np.linspace(-6, 6, 601), 0.02
    L = dt * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(601, 601)) / 0.02**2
    old, new = (t ** (-1 / 3) * (1 - x**2 / (12 * t ** (2 / 3))).clip(0) for t in (1, 1 + dt))
    result = pwl.solve_ncp(
        lambda u: u - old + L @ u**2,
        old,
        jac=lambda u: sparse.eye_array(601) + L @ sparse.diags_array(2 * u),
    )
    assert result.success
    assert result.x == pytest.approx(new, abs=0.3 * np.abs(new - old).max())


def test_an_ncp_without_a_solution_is_not_solved():
    with pytest.warns(pwl.ConvergenceWarning):
        assert not pwl.solve_ncp(
            lambda x: -np.exp(-x), [0], jac=lambda x: np.diag(np.exp(-x))
        ).success
    with pytest.warns(pwl.ConvergenceWarning):
        assert not pwl.solve_ncp(
            lambda x: x * x + 1, [3], jac=lambda x: np.diag(2 * x), lb=None
        ).success
