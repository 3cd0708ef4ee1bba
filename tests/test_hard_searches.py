"""The search on models that are badly scaled, constrained, flat or stepped, and what it claims."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import momineq as mi
from benchmarks.problems import PROBLEMS, star
from benchmarks.search_models import exporters, rank_order, sensitive_design, small_cells

pytestmark = [
    pytest.mark.filterwarnings("ignore::momineq.IntervalWarning"),
    pytest.mark.filterwarnings("ignore::momineq.ReliabilityWarning"),
]

SN = mi.CCK("sn", steps=1)
NOISE = np.random.default_rng(0).normal(size=(100, 3))
SQUARE = {"a": (-2, 2), "b": (-2, 2)}
QUICK = [
    "five petals",
    "a small island",
    "shares",
    "one parameter fixed",
    "probit far from the origin",
]


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in PROBLEMS]
)
def test_known_ends(name):
    result = PROBLEMS[name].solve()
    assert result.solved and (result.converged or PROBLEMS[name].kind == "stepped")


def test_the_origin_of_a_trend_does_not_matter():
    rng = np.random.default_rng(1)
    year = rng.integers(1990, 1997, 400)
    low = np.floor(0.3 * (year - 1993) + rng.normal(size=400))

    def interval(origin):
        data = pd.DataFrame(
            {"t": year - origin, "t2": (year - origin) ** 2, "l": low, "h": low + 1}
        )
        model = mi.models.interval_regression(data, low="l", high="h", regressors=["t", "t2"])
        found = mi.confidence_interval(model, "t2", method=SN)
        assert found.converged
        return [*found.estimate, found.low, found.high]

    assert np.allclose(interval(0), interval(1993), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::momineq.DegenerateMomentWarning")
@pytest.mark.parametrize("signs", [[1], [1, -1]], ids=["equality", "two inequalities"])
def test_an_identity_among_the_moments_is_a_constraint(signs):
    def noisy(data, theta):
        return data[:, :2] / 3 + 0.3 - theta

    def moments(data, theta):
        return np.hstack(
            [noisy(data, theta), np.tile((theta.sum() - 0.7) * np.array(signs), (100, 1))]
        )

    equalities = [2] if len(signs) == 1 else []
    model = mi.Model(moments, NOISE, bounds=SQUARE, linear=True, equalities=equalities)
    stated = mi.Model(noisy, NOISE, bounds=SQUARE, constraints=LinearConstraint([1, 1], 0.7, 0.7))
    found, expected = (mi.confidence_interval(m, "a", method=SN) for m in (model, stated))
    assert found.converged and np.allclose(found.pieces, expected.pieces, atol=1e-5)
    assert np.allclose(found.estimate, expected.estimate, atol=1e-5)
    for theta in found.points.to_numpy():
        assert not mi.moment_test(model.at(theta), method=SN).reject


def test_the_moments_are_never_called_outside_a_constraint():
    def moments(data, theta):
        assert theta[0] <= theta[1]
        return theta @ theta - 1 - data[:, 0]

    ordered = LinearConstraint([1, -1], ub=0)
    model = mi.Model(moments, NOISE, bounds={"a": (-2, 2), "b": (-1.9, 2.5)}, constraints=ordered)
    found = mi.confidence_interval(model, "a", method=SN)
    assert np.isclose(found.high, -found.low / np.sqrt(2), atol=1e-4)
    assert found.converged and "lies on a constraint" in repr(found)


def test_a_grid_is_chosen_for_the_free_parameters():
    bounds = {"a": (-2, 2), "b": (0.5, 0.5)}
    model = mi.Model(lambda d, t: d[:, 0] - t.sum(), NOISE, bounds=bounds, equalities=[0])
    drawn, found = mi.confidence_set(model, method=SN), mi.confidence_intervals(model, method=SN)
    assert np.allclose(drawn.interval("a").pieces, found["a"].pieces)
    assert set(drawn.table["b"]) == {0.5}


def test_a_plateau_is_a_failure_and_not_a_rejection():
    """The set is a well that is a millionth of the box wide."""

    def moments(data, theta):
        return data[:, 0] + 1 - 2 * np.exp(-1e12 * np.sum((theta - 1.234) ** 2))

    model, options = mi.Model(moments, NOISE, bounds=SQUARE), {"effort": 0.25}
    assert not mi.moment_test(model.at([1.234, 1.234]), method=SN).reject
    with pytest.warns(mi.IntervalWarning, match="search failed.*flat"):
        found = mi.confidence_interval(model, "a", method=SN, **options)
    assert not found.converged and "reject the model" not in repr(found)
    with pytest.warns(mi.IntervalWarning, match="flat"):
        assert not mi.estimate_set(model, **options).converged
    with pytest.warns(mi.MomineqWarning, match="search failed"):
        assert "do not trust" in repr(mi.specification_test(model, method=SN, **options))


@pytest.mark.parametrize(("origin", "sign"), [(0, 1), (500, 1), (500, -1)])
def test_moments_that_rounding_makes_constant_in_most_of_the_box(origin, sign):
    def interval(reach):
        def moments(data, theta):
            level = np.exp(sign * (theta[0] - origin))
            return (data[:, :2] / 4 + [0.4, 0.6] - level) * [1, -1]

        bounds = {"log": sorted([origin - 5 * sign, origin + reach * sign])}
        model = mi.Model(moments, NOISE, bounds=bounds, undefined="reject")
        return mi.confidence_interval(model, "log", method=SN)

    wide, narrow = interval(1000), interval(1)
    assert wide.converged and np.allclose(wide.pieces, narrow.pieces, rtol=0, atol=1e-5)


def test_a_moment_that_is_free_of_theta_is_no_plateau():
    """It is violated by one standard error everywhere, and the estimate is a circle."""
    data = (NOISE - NOISE.mean(axis=0))[:, :2] / NOISE.std(axis=0)[:2] + [1, 0.1]
    model = mi.Model(lambda d, t: d - [t @ t, 0], data, bounds=SQUARE, equalities=[0, 1])
    estimate = mi.estimate_set(model)
    assert estimate.converged and np.isclose(estimate.criterion, 1)
    assert np.allclose(estimate.bounds, [[-1, 1], [-1, 1]], atol=1e-3)


@pytest.mark.slow
def test_seeds_agree_on_step_functions():
    model, options = rank_order(), {"method": SN, "alpha": 0.01}  # at 5% no point is accepted
    found = [mi.confidence_interval(model, "b1", search_seed=s, **options) for s in range(3)]
    ends = np.array([[each.low, each.high] for each in found])
    assert np.ptp(ends, axis=0).max() <= 0.05 * np.ptp(ends)


@pytest.mark.slow
def test_a_shelf_just_outside_the_set_does_not_draw_the_search_off():
    """Beyond a stepped disc, the t value stays a hair above the critical value."""
    data = (NOISE[:, 0] - NOISE[:, 0].mean()) / NOISE[:, 0].std() * 10  # a standard error of 1
    shelf = mi.moment_test(data, method=SN).critical_value + 0.005

    def moments(data, theta):
        return data + min(10 * (np.square(theta.round(1)).sum() - 1) + shelf - 0.01, shelf)

    model = mi.Model(moments, data, bounds=dict.fromkeys("ab", (-9, 9)))
    found = mi.confidence_interval(model, "a", method=SN)
    assert np.allclose(found.pieces, [[-1.05, 1.05]], atol=0.05 * 2.1)


@pytest.mark.slow
@pytest.mark.parametrize("lobes", range(3, 8))
def test_the_furthest_petal_is_found_however_the_flower_is_turned(lobes):
    for phase in range(6):
        assert star(lobes, phase).solve(phase).solved


@pytest.mark.parametrize(
    "seed", [4, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 15, 17, 34))]
)
def test_an_end_that_is_sensitive_to_the_critical_value_warns_until_effort_is_raised(seed):
    """In each design, local runs agree on an end that is short by over a tenth of the length."""
    model, method = sensitive_design(seed)
    options = {"method": method, "n_draws": 199, "rng": 0}
    with pytest.warns(mi.IntervalWarning, match="did not converge.*critical value varies"):
        usual = mi.confidence_interval(model, "a", **options)
    long = mi.confidence_interval(model, "a", effort=2, **options)
    assert long.converged and not usual.converged
    assert long.high - long.low > 1.1 * (usual.high - usual.low)
    for theta in long.points.to_numpy():
        assert not mi.moment_test(model.at(theta), **options).reject


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_corners_of_a_linear_model_whose_variance_grows(seed):
    """The faces bend inwards, so corners are local maxima. Many more starts find no better one."""
    model = small_cells(seed, d=5, cells=12, width=1, n=400, noise=1)
    usual, long = (mi.confidence_interval(model, "a", method=SN, effort=e) for e in (1, 4))
    assert np.allclose(usual.pieces, long.pieces, rtol=0, atol=0.005 * (long.high - long.low))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_an_inflated_bootstrap_is_followed_to_the_bounds(seed):
    model, options = exporters(undefined="reject"), {"n_draws": 299, "rng": 0}
    assert not mi.moment_test(model.at([100, 400, 30]), **options).reject
    found = mi.confidence_intervals(model, search_seed=seed, **options)["distance"]
    assert (found.low, found.high) == (0, 400)
