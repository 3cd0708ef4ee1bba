"""Minimum resampling: a literal version, closed forms, its guards, and its size."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import momineq as mi
from benchmarks.subvector import regression_data, regression_model
from momineq.inference.options import make_settings
from momineq.modeling.first_stage import FirstStage
from momineq.modeling.model import source_of
from momineq.modeling.targets import as_target
from momineq.search.problem import SearchOptions
from momineq.smooth.noise import joint_draws
from momineq.subvector.bcs import BCS, approximation_holds, make_profile
from momineq.subvector.criterion import moment_problem

FREE = (-np.inf, np.inf)
Z90, Z95 = stats.norm.isf([0.05, 0.025])
# The simulation error of a 95% quantile of 4999 draws, in standard errors: sqrt(p q / B) / density.
NOISE = np.sqrt(0.05 * 0.95 / 4999) / stats.norm.pdf(Z90)


def interval(model, target="t", recenter=True, **options):
    options = {"rng": 0, "effort": 0.25, "progress": False} | options
    with warnings.catch_warnings(action="ignore", category=mi.IntervalWarning):
        return mi.confidence_interval(model, target, method=BCS(recenter=recenter), **options)


def ends(found):
    return np.array([found.low, found.high])


def profile_of(model, start, target="t", recenter=True, n_draws=4999, rng=0):
    source, settings = source_of(model), make_settings(BCS(recenter=recenter), 0.05, n_draws, rng)
    problem = replace(moment_problem(source), settings=settings)
    target, start = as_target(target, source.space), np.array(start, dtype=float)
    return make_profile(problem, target, start, SearchOptions(effort=0.5))


def resampled(model, value, start, **options):
    """The statistic and the draws for one value of the target."""
    profile = profile_of(model, start, **options)
    return profile.resampling(value, profile.test(value).minima)


def estimates(y, x, bounds=(FREE, FREE), **options):
    """The moments y - x theta, each with a standard error of one."""
    names = ["t", *(f"d{a}" for a in range(1, len(bounds)))]
    bounds = dict(zip(names, bounds, strict=True))
    return mi.Model.from_estimates(y, x, np.eye(len(y)), bounds=bounds, **options)


def standard_noise(n, k, seed=0):
    """Columns with means of exactly zero and a covariance matrix of exactly the identity."""
    x = np.random.default_rng(seed).normal(size=(n, k))
    return np.linalg.qr(x - x.mean(axis=0))[0] * np.sqrt(n)


def literal_test(rows_at, is_equality, grid, noise, recenter):
    """The five steps, on a slice with the coordinate s: T, and the draws of DR and PR.

    The multipliers are standard normal, given that their sums at the minimizer are `noise`.
    """
    n = len(rows_at(grid[0]))
    kappa = np.sqrt(np.log(n))

    def at(s):
        rows = rows_at(s)
        mean = rows.mean(axis=0)
        lengths = np.linalg.norm(rows - mean, axis=0)
        return n * mean / lengths, (rows - mean) / lengths

    def size(x):
        return (np.where(is_equality, x, np.maximum(x, 0)) ** 2).sum(axis=-1)

    def lowest(function, values):
        best = int(np.argmin(values))
        near = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        tolerance = {"xatol": 1e-3 * (grid[1] - grid[0])}
        found = optimize.minimize_scalar(function, bounds=near, options=tolerance)
        return (found.x, found.fun) if found.fun < values[best] else (grid[best], values[best])

    tables = [at(s) for s in grid]
    values = np.array([size(t) for t, _ in tables])
    best, statistic = lowest(lambda s: size(at(s)[0]), values)
    t_best, units = at(best)
    multipliers = np.random.default_rng(1).normal(size=(len(noise), n))
    multipliers += (noise - multipliers @ units) @ np.linalg.pinv(units)

    minimizers = [at(best), *(tables[i] for i in np.flatnonzero(values <= statistic + 1e-4))]
    kept = [(multipliers @ u) * (is_equality | (t >= -kappa)) for t, u in minimizers]
    residual = np.where(is_equality & recenter, t_best, 0)

    def penalized(multiplier, table):
        return size(multiplier @ table[1] + (table[0] - residual) / kappa)

    coarse = np.transpose([penalized(multipliers, table) for table in tables])
    fine = [
        lowest(lambda s, m=m: penalized(m, at(s)), row)[1]
        for m, row in zip(multipliers, coarse, strict=True)
    ]
    return statistic, size(np.array(kept)).min(axis=0), np.array(fine)


def literal_case(name):
    """A model, a value of its target, the slice as a curve, and a grid on that curve."""
    n, rng = 500, np.random.default_rng(3)
    e, x = rng.normal(size=(n, 4)) + 0.4 * rng.normal(size=(n, 1)), 1 + rng.normal(size=n) / 2
    e -= e.mean(axis=0)
    box, line = {"t": (-2, 2), "s": (-2, 2)}, np.linspace(-2, 2, 161)

    def corner(data, theta):
        t, s = theta
        return e + np.column_stack([t + s * x, t - s * x, s - t - 2 * x, -s - t - 2 * x])

    def curved(data, theta):
        t, s = theta
        level = np.exp(s) * x
        return e[:, :3] + np.column_stack([t + level - x, t - s * x, -t - 2 * x])

    def side(data, theta):
        return e[:, :3] + [theta[0], theta[1] - 0.09, -theta[1] - 0.09]

    if name == "corner":
        return mi.Model(corner, None, bounds=box, linear=True), corner, "t", 0.08, None, line
    if name == "bound":
        box["s"] = (0.01, 2)
        return mi.Model(corner, None, bounds=box), corner, "t", 0.08, None, line / 2.01 + 1.00502
    if name == "narrow side":
        return mi.Model(side, None, bounds=box), side, "t", 0.08, None, line / 8
    model = mi.Model(curved, None, bounds=box, equalities=[0])
    if name == "equality":
        return model, curved, "t", 0.08, None, line
    return model, curved, lambda v: v[0] + v[1] ** 2 / 2, 0.08, lambda s: 0.08 - s**2 / 2, line


@pytest.mark.parametrize(
    ("name", "recenter"),
    [
        ("corner", True),
        ("bound", True),
        ("narrow side", True),
        ("equality", False),
        ("curved target", True),
    ],
)
def test_agrees_with_the_five_steps_taken_literally(name, recenter):
    model, moments, target, value, curve, grid = literal_case(name)
    ours = resampled(model, value, [value, 0.1], target=target, recenter=recenter, n_draws=99)
    is_equality = source_of(model).layout.is_equality
    statistic, discarded, penalized = literal_test(
        lambda s: moments(None, [curve(s) if curve else value, s]),
        is_equality,
        grid,
        ours.noises[0],
        recenter,
    )
    assert ours.statistic == pytest.approx(statistic, abs=1e-3) and statistic > 2
    assert np.allclose(ours.discarded, discarded, atol=0.01)
    # The programme moves theta by about kappa / sqrt(n) = 0.11, and ignores the change in the
    # noise, which is of that order in each draw. It averages out.
    gaps = np.sqrt(ours.null) - np.sqrt(np.minimum(discarded, penalized))
    assert np.sqrt(np.mean(gaps**2)) < 0.11 and abs(gaps.mean()) < 3 * 0.11 / np.sqrt(99)
    assert approximation_holds(ours, 0.05)


def test_a_flat_side_gets_the_one_sided_limit():
    """The nuisance parameter can make its own inequalities slack, wherever the optimizer stops."""
    model = estimates([0, -5, -20, -20], [[1, 0], [-1, 0], [0, 1], [0, -1]])
    assert np.allclose(ends(interval(model)), [-Z90, 5 + Z90], atol=3 * NOISE)
    at_edge = resampled(model, -2.0, [-2, 20])
    assert np.sqrt(at_edge.critical_value(0.05)) == pytest.approx(Z90, abs=3 * NOISE)


def test_equalities_give_wald_only_if_recentred():
    """With many equalities DR is of no help, and the paper's end solves x = z + x / kappa."""
    bounds = dict.fromkeys(["t", *(f"d{a}" for a in range(24))], (-99, 99))
    noise = np.sqrt(250) * standard_noise(250, 25)
    model = mi.Model(lambda x, v: x - v, noise, bounds=bounds, equalities=range(25), linear=True)
    kappa = np.sqrt(np.log(250))
    ours, papers = (
        np.sqrt(resampled(model, 2.5, np.zeros(25), recenter=flag).critical_value(0.05))
        for flag in (True, False)
    )
    assert ours == pytest.approx(Z95, abs=3 * NOISE)
    assert papers == pytest.approx(stats.foldnorm(2.5 / kappa).isf(0.05), abs=3 * NOISE)


@pytest.mark.slow
def test_ten_parameters_cost_nothing_beside_wald():
    y, x = regression_data()
    bread = np.linalg.inv(x.T @ x)
    scores = x * (y - x @ bread @ x.T @ y)[:, None]
    wald = 2 * Z95 * np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    model = regression_model(y, x)
    table = mi.confidence_intervals(model, method=BCS(), rng=0, progress=False)
    frame = table.to_frame()
    assert np.allclose(frame["high"] - frame["low"], wald, rtol=0.07, atol=0)


def two_means(bounds=((-9, 9), (-9, 9)), units=(1, 1), origin=0.0, **options):
    """E[y] = t + d and E[w] = d, with standard errors of 0.05."""
    noise = standard_noise(400, 2)

    def moments(data, theta):
        t, d = theta[0] / units[0], theta[1] / units[1] - origin
        return noise - [t + d, d]

    bounds = dict(zip("td", bounds, strict=True))
    return mi.Model(moments, None, bounds=bounds, equalities=[0, 1], **options)


def test_units_origins_and_slack_bounds_change_nothing():
    plain = ends(interval(two_means()))
    assert np.allclose(plain, 0.05 * np.sqrt(2) * Z95 * np.array([-1, 1]), rtol=3 * NOISE / Z95)
    other = two_means(((-1e9, 1e10), (-5, 7)), units=(1e6, 1e-4), origin=2000.0)
    assert np.allclose(ends(interval(other)) / 1e6, plain, rtol=2e-3)


def test_a_linear_combination():
    model = two_means(((-1, 1), (-1, 1)), linear=True)
    total = interval(model, {"t": 1, "d": 1})
    assert np.allclose(ends(total), 0.05 * Z95 * np.array([-1, 1]), rtol=3 * NOISE / Z95)
    assert np.allclose(total.points.sum(axis=1), ends(total))


@pytest.mark.slow
def test_an_increasing_function_of_the_target_gets_the_same_ends():
    model = two_means(linear=True)
    total, grown = interval(model, {"t": 1, "d": 1}), interval(model, lambda v: np.exp(v.sum()))
    assert np.allclose(np.log(ends(grown)), ends(total), rtol=2e-3) and grown.converged
    assert np.allclose(grown.points.sum(axis=1), np.log(ends(grown)))


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_a_ratio_with_a_pole_gets_two_rays(seed):
    """The statistic is Fieller's, and the paper's shift is recentred away."""
    model = mi.Model(
        lambda x, v: x + [1, 0.02] - v,
        standard_noise(400, 2),
        bounds={"t": (-2, 2), "d": (-2, 2)},
        equalities=[0, 1],
        linear=True,
    )
    found = interval(model, lambda v: v[0] / v[1], search_seed=seed)
    assert len(found.pieces) == 2 and (found.low, found.high) == (-np.inf, np.inf)
    inner = np.array([found.pieces[0][1], found.pieces[1][0]])
    assert np.allclose(abs(1 - 0.02 * inner) / np.hypot(1, inner), 0.05 * Z95, rtol=3 * NOISE / Z95)


def test_a_restriction_is_the_same_however_it_is_stated():
    """d >= 0 as a bound, as either kind of constraint, or as a moment that does not vary."""
    noise = standard_noise(400, 2)
    models = [
        two_means(((-9, 9), (0, 9))),
        two_means(constraints=LinearConstraint([0, 1], 0, np.inf)),
        two_means(constraints=NonlinearConstraint(lambda v: np.exp(v[1]), 1, np.inf)),
        mi.Model(
            lambda _, v: np.column_stack([noise - [v[0] + v[1], v[1]], np.full(400, -v[1])]),
            None,
            bounds={"t": (-9, 9), "d": (-9, 9)},
            equalities=[0, 1],
        ),
    ]
    found = [resampled(model, 0.12, [0.12, 0.1]) for model in models]
    assert np.allclose([each.statistic for each in found], (0.12 / 0.05) ** 2, rtol=1e-4)
    assert np.allclose([each.null for each in found], found[0].null, atol=1e-3)
    # d cannot fall, so a draw is offset only if that takes a rise.
    first, second = found[0].noises[0].T
    exact = np.where(first + second > 0, (first - second) ** 2 / 2, first**2 + second**2)
    assert np.allclose(found[0].null, exact, atol=1e-3)


def test_with_nothing_to_profile_it_is_the_test_of_one_point():
    fixed = two_means(((-9, 9), (0, 0)))
    found = interval(fixed)
    for theta in found.points.to_numpy():
        assert not mi.moment_test(fixed.at(theta), method=BCS(), rng=0).reject
        assert mi.moment_test(fixed.at(1.01 * theta), method=BCS(), rng=0).reject
    result = mi.moment_test(fixed.at([0.1, 0]), method=BCS(), rng=0)
    assert result.pvalue == pytest.approx(stats.chi2.sf(4, 2), abs=3 * result.pvalue_se)
    assert np.allclose(np.sort(resampled(fixed, 0.1, [0.1, 0]).null)[4749], result.critical_value)


def test_copies_of_a_row_count_once_in_a_cluster():
    noise = standard_noise(100, 2)
    found = [
        resampled(
            mi.Model(
                lambda data, v: data - [v[0] + v[1], v[0] - v[1]],
                np.repeat(noise, copies, axis=0),
                bounds={"t": (-9, 9), "d": (-9, 9), "held": (1, 1)},
                clusters=np.repeat(np.arange(100), copies),
            ),
            -0.15,
            [0, 0, 1],
        )
        for copies in (1, 5)
    ]
    assert found[0].statistic == pytest.approx(found[1].statistic) and found[0].statistic > 4
    assert np.allclose(found[0].null, found[1].null, atol=1e-3)


def test_a_first_stage_adds_its_error():
    """E[y] = t + d + gamma and E[w] = d, so t has the error of three independent means."""
    noise = standard_noise(400, 3)
    model = mi.Model(
        lambda x, v, gamma: x - [v[0] + v[1] + gamma[0], v[1]],
        noise[:, :2],
        bounds={"t": (-9, 9), "d": (-9, 9)},
        equalities=[0, 1],
        first_stage=FirstStage([0.0], influence=noise[:, 2:]),
    )
    found = resampled(model, Z95 * 0.05 * np.sqrt(3), [0, 0])
    assert np.sqrt(found.statistic) == pytest.approx(
        np.sqrt(found.critical_value(0.05)), rel=3 * NOISE / Z95
    )


def two_basins(depth):
    """t <= E[y1] near d = 1, and t <= E[y2] + depth near d = -1, in standard errors."""
    noise = standard_noise(400, 4)

    def moments(data, theta):
        t, d = theta
        away = [3 * min(d - 0.5, 0) ** 2, 3 * max(d + 0.5, 0) ** 2 - depth / 20]
        own = noise[:, 0] + away[0] if d > 0 else noise[:, 1] + away[1]
        return np.column_stack([own + t, noise[:, 2] - t - 1, noise[:, 3] + (d**2 - 1) ** 2 - 0.3])

    return mi.Model(moments, None, bounds={"t": (-2, 2), "d": (-2, 2)})


def test_each_of_several_minimizers_has_its_own_noise():
    """The lower of two independent draws exceeds x with probability Phi(-x) squared."""
    profile = profile_of(two_basins(0), [0.1, 1])
    alone = profile.test(0.1)
    assert alone.critical_root == pytest.approx(Z90, abs=3 * NOISE)
    assert profile.survey_changes(0.1)
    profile.tests.clear()
    both = stats.norm.isf(np.sqrt(0.05))
    assert profile.test(0.1).critical_root == pytest.approx(both, abs=3 * NOISE)


@pytest.mark.slow
def test_a_lower_minimum_elsewhere_sets_the_end():
    found = interval(two_basins(8), effort=1)
    assert found.points["d"].iloc[1] < 0 and 8 + 1 < 20 * found.high < 8 + Z90 + 3 * NOISE


def test_noise_that_changes_along_a_side_is_followed():
    noise = standard_noise(400, 2)

    def moments(data, theta):
        turned = noise @ [np.cos(theta[1]), np.sin(theta[1])]
        return (turned + theta[0])[:, None]

    model = mi.Model(moments, None, bounds={"t": (-1, 1), "d": (0, 1.5)})
    ours = resampled(model, 0.05, [0.05, 0.7])
    angles = np.linspace(0, 1.5, 31)
    draws = np.random.default_rng(0).normal(size=(100_000, 2))
    exact = np.quantile((draws @ [np.cos(angles), np.sin(angles)]).min(axis=1), 0.95)
    root = np.sqrt(ours.critical_value(0.05))
    assert exact - 3 * NOISE < root < (exact + Z90) / 2


def test_warns_if_the_slope_promises_more_than_the_parameter_can_give():
    """d seems able to absorb any draw of the first moment, and can move it by 0.2 se."""
    noise = standard_noise(400, 2)
    model = mi.Model(
        lambda _, v: noise - [0.01 * np.tanh(v[1]), v[0]],
        None,
        bounds={"t": (-1, 1), "d": (-50, 50)},
        equalities=[0, 1],
    )
    with pytest.warns(mi.ReliabilityWarning, match="linear over a few standard errors"):
        interval(model, n_draws=999)


def test_warns_if_the_model_barely_fits_and_is_empty_if_it_does_not():
    x = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    with pytest.warns(mi.ReliabilityWarning, match="barely accepted"):
        assert not interval(estimates([1.4, 1.4, -9, -9], x)).empty
    rejected = interval(estimates([3, 3, -9, -9], x))
    assert rejected.empty and rejected.converged


def test_unbounded_and_bounded_ends():
    found = interval(estimates([0, -9, -9], [[1, 0], [0, 1], [0, -1]]))
    assert found.high == np.inf and found.at_bound == (False, True)
    found = interval(estimates([0, -9, -9], [[1, 0], [0, 1], [0, -1]], ((-1, 3), FREE)))
    assert (found.low, found.high, found.at_bound) == (-1, 3, (True, True))


@pytest.mark.slow
def test_steps_are_refused_but_the_model_can_be_tested():
    x = np.random.default_rng(0).normal(size=(200, 2))
    model = mi.Model(
        lambda _, v: (x < v) - 0.5, None, bounds={"t": (-1, 1), "d": (-1, 1)}, equalities=[0, 1]
    )
    with pytest.raises(ValueError, match="move in steps.*Use projection"):
        interval(model)
    assert not mi.specification_test(model, method=BCS(), rng=0, effort=0.25).reject


def test_recenter_is_a_flag():
    with pytest.raises(TypeError, match="recenter"):
        BCS(recenter="yes")


def test_draws_at_a_point_do_not_depend_on_the_points_after_it():
    x, draws = standard_noise(50, 3), make_settings(None, 0.05, 99, 0).draws
    here, there = mi.Moments(x[:, :2]), mi.Moments(np.column_stack([np.ones(50), x[:, 0]]))
    (alone,), (first, second) = joint_draws([here], draws), joint_draws([here, there], draws)
    assert np.array_equal(alone, first) and np.allclose(second, first[:, [1, 0]] * [0, 1])


def crossed(y):
    """Two bounds on t that may cross, and three other parameters with wide ranges."""
    x = np.kron(np.eye(4), [[1], [-1]])
    return estimates(np.add(y, [0, 0, *[-20] * 6]), x, [(-30, 30)] * 4)


def chi_bar_tail(x):
    return stats.chi2.sf(x, 1) / 2 + stats.chi2.sf(x, 2) / 4


def test_rs_rejects_what_the_empty_set_test_lets_pass():
    model = crossed([1.7, 1.7, *[0] * 6])
    result = mi.specification_test(model, method=BCS(), rng=0)
    assert result.statistic == pytest.approx(2 * 1.7**2) and result.reject
    assert result.pvalue == pytest.approx(chi_bar_tail(2 * 1.7**2), abs=3 * result.pvalue_se)
    assert not mi.specification_test(model, method=mi.GMS(), n_draws=999, rng=0).reject
    assert mi.specification_test(crossed(np.full(8, -1.0)), method=BCS(), rng=0).pvalue == 1


def binomial_se(rate, samples):
    return np.sqrt(rate * (1 - rate) / samples)


@pytest.mark.slow
def test_size_and_power_of_rs():
    rng, samples, rates = np.random.default_rng(0), 150, {}
    for gap, method in (0, BCS()), (1.8, BCS()), (1.8, mi.GMS()):
        data = np.random.default_rng(1).normal(size=(samples, 8)) + [gap, gap, *[0] * 6]
        options = dict(method=method, n_draws=399, rng=rng, effort=0.25)
        rates[gap, method] = np.mean(
            [mi.specification_test(crossed(y), **options).reject for y in data]
        )
    size, power, of_empty_set = rates.values()
    assert size < 0.05 + 2 * binomial_se(0.05, samples)
    assert power - of_empty_set > 3 * binomial_se(power - of_empty_set, samples)


def rejection_rates(make_model, value, start, samples):
    """How often DR alone, PR alone and their minimum reject this value of the target."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(samples):
        found = resampled(make_model(rng), value, start, n_draws=399, rng=rng)
        nulls = np.array([found.discarded, found.penalized, found.null]) + 1e-6
        rejected.append(found.statistic > np.sort(nulls)[:, 379])
    return np.mean(rejected, axis=0)


@pytest.mark.slow
def test_rejection_rates_at_a_corner():
    """Kaido, Molinari and Stoye's first design. The rates are those of a second implementation."""

    def make_model(rng):
        return mi.Model(
            lambda x, v: [v[1] + v[0], -v[1] + v[0], v[1] - v[0] - 2, -v[1] - v[0] - 2] - x,
            rng.normal(size=(3000, 4)),
            bounds={"t": (-5, 5), "d": (-5, 5)},
            linear=True,
        )

    samples, expected = 1000, np.array([0.022, 0.005, 0.030])
    rates = rejection_rates(make_model, 0.0, [0, 0], samples)
    assert (np.abs(rates - expected) < 3 * binomial_se(expected, samples)).all()


@pytest.mark.slow
@pytest.mark.parametrize("inequalities", [0, 2])
def test_size_with_recentred_equalities(inequalities):
    """Five instruments for three coefficients; the last may be inequalities that just bind."""

    def make_model(rng):
        z, e = rng.normal(size=(500, 5)), rng.normal(size=500)
        x = z[:, :3] + z[:, 3:].sum(axis=1, keepdims=True) / 2 + e[:, None] / 2
        return mi.Model(
            lambda _, v: z * (e - x @ v)[:, None],
            None,
            bounds=dict.fromkeys(["t", "d1", "d2"], (-2, 2)),
            equalities=range(5 - inequalities),
            linear=True,
        )

    samples = 600
    size = rejection_rates(make_model, 0.0, [0, 0, 0], samples)[2]
    assert abs(size - 0.05) < 3 * binomial_se(0.05, samples)


@pytest.mark.slow
def test_a_weak_instrument_keeps_the_level_or_warns():
    """The nuisance coefficient's instrument has a first-stage t value of about one."""
    rng, samples, rejected, unwarned = np.random.default_rng(0), 300, 0, 0
    for _ in range(samples):
        z, e = rng.normal(size=(500, 2)), rng.normal(size=500)
        x = z * [1, 0.045] + 0.8 * e[:, None] + 0.6 * rng.normal(size=(500, 2))
        model = mi.Model(
            lambda data, v: data[0] * (data[1] - data[2] @ v)[:, None],
            (z, e, x),
            bounds={"t": (-20, 20), "d": (-20, 20)},
            equalities=[0, 1],
            linear=True,
        )
        found = resampled(model, 0.0, [0, 0], n_draws=399, rng=rng)
        if found.statistic > found.critical_value(0.05):
            rejected += 1
            unwarned += approximation_holds(found, 0.05)
    assert unwarned / samples < 0.05 + 2 * binomial_se(0.05, samples)
