"""Calibrated projection: its level, its intervals, and what it refuses."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import momineq as mi
from benchmarks.calibrated import paper_model
from momineq.core.sample import studentize_moments
from momineq.inference.options import make_settings
from momineq.modeling.first_stage import FirstStage
from momineq.modeling.model import source_of
from momineq.modeling.targets import as_target
from momineq.subvector.criterion import moment_problem
from momineq.subvector.kms import KMS, Calibration, default_rho

Z = stats.norm.ppf(0.95)


def quantile_se(n_draws, level=0.95):
    """The standard error of a simulated quantile of a standard normal variable."""
    return np.sqrt(level * (1 - level) / n_draws) / stats.norm.pdf(stats.norm.ppf(level))


def calibration(model, target, method=None, n_draws=999, rng=0):
    source, method = source_of(model), method or KMS()
    settings = make_settings(method, 0.05, n_draws, rng)
    return Calibration(method, moment_problem(source), settings, as_target(target, source.space))


def level(model, target, theta, *args, **options):
    return calibration(model, target, *args, **options).level(np.array(theta, dtype=float))


def interval(model, target, method=None, n_draws=499, **options):
    return mi.confidence_interval(
        model, target, method=method or KMS(), n_draws=n_draws, rng=0, progress=False, **options
    )


def box(d, low=-9, high=9):
    return {f"b{i}": (low, high) for i in range(d)}


def regression(x, y, bounds=None, **options):
    def moments(data, theta):
        return x * (y - x @ theta)[:, None]

    d = x.shape[1]
    return mi.Model(moments, None, bounds=bounds or box(d), equalities=range(d), **options)


def influence(x, y):
    return np.linalg.pinv(x) * (y - x @ np.linalg.lstsq(x, y)[0])


# The level


@pytest.mark.parametrize(
    ("k", "d", "rho", "digits"), [(32, 9, 6.6055, 4), (10, 3, 4.2, 1), (100, 10, 8.4, 1)]
)
def test_default_rho(k, d, rho, digits):
    assert round(default_rho(k, d), digits) == rho


def test_rho_with_too_few_moments_and_with_very_many():
    assert default_rho(1, 3) == default_rho(3, 3)
    assert default_rho(200, 10) < default_rho(300, 10) < default_rho(10**5, 200) < np.inf


@pytest.mark.parametrize("d", [1, 2, 5, 10])
def test_level_for_a_sum_of_independent_bounds(d):
    model = mi.Model.from_estimates(np.zeros(d), -np.eye(d), 1e-4 * np.eye(d), bounds=box(d))
    found = level(model, dict.fromkeys(box(d), 1), np.zeros(d), KMS(rho=50), n_draws=4999)
    assert found * np.sqrt(d) == pytest.approx(Z, abs=3 * quantile_se(4999))


@pytest.mark.parametrize("selection", ["soft", "hard"])
def test_level_agrees_with_a_literal_version(selection):
    n, rho, n_draws = 200, 1.5, 79
    rng = np.random.default_rng(0)
    w, theta = rng.normal(size=(n, 5)), np.array([0.5, 0.98, -0.3])
    units, lower, upper = np.array([1, 0.5, 2]), np.full(3, -1), np.ones(3)

    def rows(data, theta):
        a, b, c = theta
        means = [a + b * c - 0.2, np.exp(a) - c - 2, c - b**2 + 1.1, a * c - 0.5, a - b + c + 0.8]
        return w * [1, 1 + a, 1, 1, 1 + c**2] + means

    def t(theta):
        values = rows(None, theta)
        return np.sqrt(n) * values.mean(axis=0) / values.std(axis=0)

    def target(theta):
        return theta[0] * theta[1] + theta[2] ** 2

    model = mi.Model(
        rows,
        None,
        bounds=box(3, -1, 1),
        equalities=[4],
        constraints=LinearConstraint([1, 0, -1], -np.inf, 0.83),
    )
    method = KMS(selection, rho, dict(zip(box(3), units, strict=True)))
    ours = calibration(model, target, method, n_draws)

    sample = studentize_moments(model.at(theta))
    g = np.vstack(list(ours.settings.draws.means(sample, "empirical")))
    slopes = np.transpose([(t(theta + h) - t(theta - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    kappa = np.sqrt(np.log(n))
    phi = np.minimum(t(theta) / kappa, 0) if selection == "soft" else -1e3 * (t(theta) < -kappa)
    phi[4] = 0
    d = np.vstack([slopes, -slopes[4]]) / np.sqrt(n)
    lows = np.maximum(-rho * units, np.sqrt(n) * (lower - theta))
    highs = np.minimum(rho * units, np.sqrt(n) * (upper - theta))
    values = [
        linprog(
            [1, 0, 0, 0],
            A_ub=np.vstack([np.column_stack([-np.ones(6), d]), [0, 1, 0, -1]]),
            b_ub=[*-(draw + phi), draw[4], np.sqrt(n) * (0.83 - theta[0] + theta[2])],
            A_eq=[[0, theta[1], theta[0], 2 * theta[2]]],
            b_eq=[0],
            bounds=[(None, None), *zip(lows, highs, strict=True)],
        ).fun
        for draw in g
    ]
    assert ours.level(theta) == pytest.approx(np.sort(values)[75], abs=1e-4)
    assert (
        ours.level(theta)
        < mi.moment_test(model.at(theta), method=method, n_draws=n_draws, rng=0).critical_value
        - 0.1
    )


# The Monte Carlo designs 1, 3 and 4 of arXiv 1601.00934v1

N = 3000
SIGNS = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
DESIGNS = {  # the constants, the standard deviations, and the upper end of the identified set
    1: ([0, 0, -2, -2], [1, 1, 1, 1], 0),
    3: (np.full(4, -(N**-0.5)), [1, 1, 1, 1], N**-0.5),
    4: ([0, 0, -2, -2] * 2, [1, 1, 1, 1, 2, 3, 2, 3], 0),
}


def design(number, rng):
    constants, sds, _ = DESIGNS[number]
    rows = constants - rng.normal(size=(N, len(sds))) * sds
    return rows, np.tile(SIGNS, (len(sds) // 4, 1))


def design_model(rows, signs):
    return mi.Model(lambda rows, theta: rows + signs @ theta, rows, bounds=box(2), linear=True)


@pytest.mark.parametrize(
    ("number", "calibrated", "uncalibrated"), [(1, 1.161, 1.955), (4, 1.610, 2.234)]
)
def test_mean_level_of_the_designs(number, calibrated, uncalibrated):
    rng, found = np.random.default_rng(number), []
    for seed in range(8):
        model = design_model(*design(number, rng))
        ours = calibration(model, "b1", KMS("hard", scale=1), 499, seed)
        found.append(
            [ours.level(np.zeros(2)), ours.settings.decide(model.at([0, 0])).critical_value]
        )
    tolerance = 3 * quantile_se(499 * 8)
    assert np.mean(found, axis=0) == pytest.approx([calibrated, uncalibrated], abs=tolerance)


def solve_design(rows, signs, cost, statistic, height):
    """The largest t value and theta that minimize a cost, within limits on it and on the target."""
    se = rows.std(axis=0) / np.sqrt(N)
    return linprog(
        cost,
        A_ub=np.column_stack([-se, signs]),
        b_ub=-rows.mean(axis=0),
        bounds=[statistic, (None, None), height],
    ).x


@pytest.mark.slow
def test_mean_level_of_design_3():
    """Selection varies from sample to sample here, so the level is taken at the interval's end."""
    rng, levels = np.random.default_rng(3), []
    for seed in range(100):
        rows, signs = design(3, rng)
        ours, found = (
            calibration(design_model(rows, signs), "b1", KMS("hard", scale=1), 299, seed),
            2,
        )
        for _ in range(3):
            found = ours.level(
                solve_design(rows, signs, [0, 0, -1], (None, found), (None, None))[1:]
            )
        levels.append(found)
    assert np.mean(levels) == pytest.approx(1.305, abs=3 * stats.sem(levels))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "coverage"), [(1, 0.945), (3, 0.984), (4, 0.95)])
def test_coverage_of_the_designs(number, coverage):
    """The interval reaches the upper end if the best fit at that height or above is accepted."""
    rng, top, samples, covered = np.random.default_rng(number), DESIGNS[number][2], 300, []
    for seed in range(samples):
        rows, signs = design(number, rng)
        ours = calibration(design_model(rows, signs), "b1", KMS("hard", scale=1), 299, seed)
        best = solve_design(rows, signs, [1, 0, 0], (None, None), (top, None))
        covered.append(best[0] <= ours.level(best[1:]))
    error = np.sqrt(coverage * (1 - coverage) / samples)
    assert np.mean(covered) == pytest.approx(coverage, abs=3 * error)


# The default box


def curved_model(unit=1.0, width=3.0):
    """Nearly collinear and curved, with few rows, so that the box binds."""
    w = np.random.default_rng(1).normal(size=(150, 4))

    def moments(data, theta):
        a, b, c = theta[0], theta[1] / unit, theta[2]
        return w + np.array([a + 0.2 * b + b**2, a - 0.1 * b + c * b, c + a, -a - 2 * c]) - 0.1

    bounds = {"a": (-width, width), "b": (-width * unit, 2 * width * unit), "c": (-width, width)}
    return mi.Model(moments, None, bounds=bounds)


@pytest.mark.parametrize(("unit", "width"), [(1e6, 3), (1e-6, 3), (1, 1e5)])
def test_units_and_slack_bounds_do_not_change_the_level(unit, width):
    theta = np.array([0.1, 0.02, 0])
    usual = level(curved_model(), "a", theta)
    assert usual > level(curved_model(), "a", theta, KMS(rho=30)) + 0.01
    found = level(curved_model(unit, width), "a", theta * [1, unit, 1])
    assert found == pytest.approx(usual, abs=2e-3)


def test_units_and_slack_bounds_do_not_change_the_interval():
    rows, signs = design(1, np.random.default_rng(0))
    dollars = mi.Model(
        lambda rows, theta: rows + signs @ (theta / [1e6, 1]),
        rows,
        bounds={"b0": (-1e10, 1e11), "b1": (-1e3, 1e4)},
        linear=True,
    )
    usual, found = interval(design_model(rows, signs), "b1"), interval(dollars, "b1")
    assert found.pieces[0] == pytest.approx(usual.pieces[0], abs=0.01 / np.sqrt(N))
    # In the parameters' own units the box is negligible.
    plain = mi.moment_test(dollars.at([0, 0]), method=KMS(), n_draws=999, rng=0).critical_value
    assert level(dollars, "b1", [0, 0], KMS(scale=1)) == pytest.approx(plain, abs=1e-4)


def test_the_origin_of_a_regressor_does_not_change_the_level():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(300), rng.normal(size=(300, 2))])
    y, found = rng.normal(size=300), []
    for origin in 0, 2000:
        model = mi.Model(
            lambda z, theta: x * (y - z @ theta)[:, None],
            x + [0, origin, 0],
            bounds=box(3, -1e4, 1e4),
            equalities=range(3),
        )
        found.append(level(model, "b2", [0, 0, 0], KMS(rho=0.5)))
    assert found[1] == pytest.approx(found[0], abs=1e-3)


def test_a_flat_boundary_is_not_calibrated_away():
    """At the tip of a disc the other slope vanishes, and a unit from slopes alone would not end."""
    x = np.random.default_rng(0).normal(size=500)
    disc = mi.Model(lambda x, theta: theta @ theta - 1 - x, x, bounds=box(2, -3, 3))
    tip = level(disc, "b0", [1.03, 0])
    assert tip == pytest.approx(Z, abs=3 * quantile_se(999))
    assert level(disc, "b0", [1.03, 1e-3]) == pytest.approx(tip, abs=0.02)
    found = interval(disc, "b0", n_draws=999)
    assert (found.high**2 - 1 - x.mean()) / stats.sem(x, ddof=0) == pytest.approx(tip, abs=0.02)


def test_a_slope_that_is_only_noise_is_not_calibrated_away():
    n = 20_000
    w = np.random.default_rng(0).normal(size=(n, 2))
    w[:, 0] -= w[:, 0].mean()
    w[:, 1] += n**-0.5 - w[:, 1].mean()
    model = mi.Model(lambda w, theta: theta[0] - w[:, 0] + theta[1] * w[:, 1], w, bounds=box(2))
    plain = mi.moment_test(model.at([0, 0]), method=KMS(), n_draws=199, rng=0).critical_value
    assert plain - 0.05 < level(model, "b0", [0, 0], n_draws=199) < plain


def test_parameters_that_cannot_be_told_apart_gain_nothing():
    w = np.random.default_rng(0).normal(size=(400, 2))

    def model(d):
        def moments(w, theta):
            return w + theta[0] + np.expm1(theta[1:].sum()) * np.array([1, 2])

        return mi.Model(moments, w, bounds=box(d, -1e3, 10))

    alone = level(model(2), "b0", [0.1, 0], KMS(rho=0.2))
    assert level(model(3), "b0", [0.1, 0.3, -0.3], KMS(rho=0.2)) == pytest.approx(alone, abs=0.02)


def test_a_target_with_no_gradient_is_not_calibrated():
    model = design_model(*design(1, np.random.default_rng(0)))
    plain = mi.moment_test(model.at([0, 0]), method=KMS(), n_draws=999, rng=0).critical_value
    assert level(model, lambda theta: theta[1] > 1, [0, 0]) == plain


# Intervals


def test_ten_parameters_are_within_seven_percent_of_the_wald_length():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(1000), rng.uniform(size=(1000, 9))])
    y = x.sum(axis=1) + rng.normal(size=1000)
    found = interval(regression(x, y, linear=True), "b3", n_draws=1999)
    wald = 2 * 1.96 * np.linalg.norm(influence(x, y)[3])
    assert found.converged and found.high - found.low == pytest.approx(wald, rel=0.07)
    assert found.uncalibrated[1] - found.uncalibrated[0] > 2 * wald


def test_a_calendar_year_gives_the_wald_interval():
    """The two moments are almost the same, and the level is about 0.002."""
    rng = np.random.default_rng(0)
    x, y = np.column_stack([np.ones(500), 2000 + 5 * rng.normal(size=500)]), rng.normal(size=500)
    found = interval(regression(x, y, box(2, -1e4, 1e4), linear=True), "b1", n_draws=1999)
    wald = 2 * 1.96 * np.linalg.norm(influence(x, y)[1])
    assert found.converged and found.high - found.low == pytest.approx(wald, rel=0.07)


def test_clusters_give_the_clustered_wald_interval():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(300), 4)
    x = np.column_stack([np.ones(1200), 1 + rng.normal(size=300)[groups]])
    y = rng.normal(size=300)[groups] + 0.3 * rng.normal(size=1200)
    found = interval(regression(x, y, linear=True, clusters=groups), "b1", n_draws=1999)
    wald = 2 * 1.96 * np.linalg.norm(np.bincount(groups, influence(x, y)[1]))
    assert found.high - found.low == pytest.approx(wald, rel=0.07)


@pytest.mark.parametrize("option", ["weights", "first_stage"])
def test_the_level_allows_for_weights_and_for_a_first_stage(option):
    """At a corner only the mean of two t values matters, so their correlation sets the level."""
    rng = np.random.default_rng(0)
    rows, heavy = rng.normal(size=(2000, 2)), np.arange(2000) < 1000
    if option == "weights":  # the rows that count are almost perfectly correlated
        rows[heavy, 1] = rows[heavy, 0] + 0.01 * rows[heavy, 1]
        weights = np.where(heavy, 1, 1e-3)
        rows -= np.average(rows, axis=0, weights=weights)
        model = mi.Model(lambda x, t: x + SIGNS[:2] @ t, rows, bounds=box(2), weights=weights)
        correlation = 1
    else:  # a common error that is as large as each mean's own
        rows, stage = stats.zscore(rows), FirstStage([0.0], cov=[[1 / 2000]])
        model = mi.Model(
            lambda x, t, gamma: x + SIGNS[:2] @ t + gamma, rows, bounds=box(2), first_stage=stage
        )
        correlation = 0.5
    found = level(model, "b1", [0, 0], n_draws=1999) / np.sqrt((1 + correlation) / 2)
    assert found == pytest.approx(Z, abs=3 * quantile_se(1999))


RESTRICTIONS = {  # each ties b1 to zero, or keeps it from rising
    "fixed": {"bounds": {"b0": (-9, 9), "b1": (0, 0)}},
    "equality": {"constraints": LinearConstraint([0, 1], 0, 0)},
    "curved equality": {"constraints": NonlinearConstraint(lambda t: np.sinh(t[1]), 0, 0)},
    "bound": {"bounds": {"b0": (-9, 9), "b1": (-9, 0)}},
    "inequality": {"constraints": LinearConstraint([0, 1], -np.inf, 0)},
}


@pytest.mark.parametrize("name", RESTRICTIONS)
def test_calibration_cannot_leave_the_parameter_space(name):
    x = np.random.default_rng(0).normal(size=300)

    def model(**options):
        return mi.Model(lambda x, t: t[0] - t[1] - x, x - x.mean(), **{"bounds": box(2), **options})

    plain = mi.moment_test(model().at([0, 0]), method=KMS(), n_draws=999, rng=0).critical_value
    assert level(model(), "b0", [0, 0]) == 0
    assert level(model(**RESTRICTIONS[name]), "b0", [0, 0]) == pytest.approx(plain, abs=1e-5)


def test_a_constant_moment_is_a_constraint():
    x = np.random.default_rng(0).normal(size=300)
    model = mi.Model(lambda x, t: np.c_[t[0] - t[1] - x, t[1] + 0 * x], x - x.mean(), bounds=box(2))
    assert level(model, "b0", [0, 0]) == pytest.approx(Z, abs=3 * quantile_se(999))
    assert level(model, "b0", [-1, -1]) == 0


@pytest.mark.slow
def test_an_equality_constraint_is_the_same_as_solving_it():
    rows, signs = design(1, np.random.default_rng(0))

    def moments(rows, theta):
        assert abs(theta[0] + theta[2] - 1) < 1e-9
        return rows[:400] + signs @ [(theta[0] - theta[2] + 1) / 2, theta[1]]

    tied = mi.Model(moments, rows, bounds=box(3), constraints=LinearConstraint([1, 0, 1], 1, 1))
    solved = interval(design_model(rows[:400], signs), "b1", KMS(rho=4))
    assert interval(tied, "b1", KMS(rho=4)).pieces[0] == pytest.approx(solved.pieces[0], abs=1e-3)


def test_undefined_points_are_outside_the_set():
    rows, signs = design(1, np.random.default_rng(0))

    def moments(rows, theta):
        return rows[:400] + signs @ theta + (np.nan if theta[0] > 0.5 else 0)

    found = interval(mi.Model(moments, rows, bounds=box(2), undefined="reject"), "b1")
    usual = interval(design_model(rows[:400], signs), "b1")
    assert found.pieces[0] == pytest.approx(usual.pieces[0], abs=1e-3)


@pytest.fixture(scope="module")
def square():
    return mi.Model.from_estimates(-np.ones(4), -SIGNS, 0.01 * np.eye(4), bounds=box(2))


def test_the_result_holds_the_uncalibrated_interval_and_verified_ends(square):
    found, plain = interval(square, "b1"), interval(square, "b1", KMS(rho=0))
    assert found.uncalibrated == pytest.approx(plain.pieces[0], abs=1e-3)
    assert plain.low < found.low < -1 and 1 < found.high < plain.high
    for theta in found.points.to_numpy():
        statistic = mi.moment_test(square.at(theta), method=KMS(), n_draws=499, rng=0).statistic
        assert statistic <= level(square, "b1", theta, n_draws=499) < statistic + 0.01
    assert "Uncalibrated: [" in str(found) and "uncalibrated" in found.to_latex()
    assert found.to_frame()["margin"].item() == found.margin >= 2
    assert not found.diagnostics.empty
    assert plain.uncalibrated is None and "margin" not in plain.to_frame()


def test_a_checkpoint_resumes(square, tmp_path):
    first, again = (interval(square, "b1", checkpoint=tmp_path / "run") for _ in range(2))
    assert first.pieces == again.pieces and first.uncalibrated == again.uncalibrated


@pytest.mark.slow
def test_processes_change_nothing(square):
    assert interval(square, "b1", n_jobs=2).pieces == interval(square, "b1").pieces


# Warnings and refusals


def conflict(gap):
    """b1 is bounded above at a corner, and below by a bound that lies `gap` beyond it."""
    return mi.Model.from_estimates(
        [0, 0, gap], [[-1, -1], [1, -1], [0, 1]], np.eye(3), bounds=box(2, -99, 99)
    )


def test_an_empty_interval_comes_with_the_uncalibrated_one():
    with (
        pytest.warns(mi.IntervalWarning, match="calibrated level"),
        pytest.warns(mi.ReliabilityWarning, match="barely"),
    ):
        found = interval(conflict(3.9), "b1", n_draws=1999)
    assert found.empty and found.converged and found.margin < 0
    assert found.uncalibrated[0] < 1.95 < found.uncalibrated[1]


def test_a_rejected_model_has_neither():
    with pytest.warns(mi.IntervalWarning, match="reject the model"):
        found = interval(conflict(10), "b1")
    assert (
        found.empty and np.isnan(found.uncalibrated).all() and "Uncalibrated: empty" in str(found)
    )


def test_soft_selection_warns_of_opposite_inequalities():
    x = np.random.default_rng(0).normal(size=500)
    model = mi.Model(lambda x, theta: (x[:, None] - theta) * [1, -1], x, bounds=box(1))
    with pytest.warns(mi.ReliabilityWarning, match="soft selection"):
        soft = interval(model, "b0", n_draws=1999)
    hard = interval(model, "b0", KMS("hard"), n_draws=1999)
    half = (hard.high - hard.low) / 2 / stats.sem(x)
    assert (
        half == pytest.approx(1.96, abs=3 * quantile_se(2 * 1999, 0.975)) and soft.high < hard.high
    )


def test_a_kink_near_an_end_is_reported():
    w = np.random.default_rng(0).normal(size=(2000, 3))

    def moments(w, theta):
        return w + [theta[0] + abs(theta[1]), theta[0] - 2 * theta[1] + 0.01, -theta[0] - 1]

    with pytest.warns(mi.ReliabilityWarning, match="kink"):
        interval(mi.Model(moments, w - w.mean(axis=0), bounds=box(2, -3, 3)), "b0", n_draws=199)


def test_step_functions_are_refused():
    x = np.random.default_rng(0).normal(size=(300, 2))
    model = mi.Model(lambda x, theta: (x < theta) - 0.5, x, bounds=box(2, -1, 1), equalities=[0, 1])
    with pytest.raises(ValueError, match=r"move in steps.*KMS\(rho=0\)"):
        interval(model, "b0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "t"}, "selection"),
        ({"rho": -1}, "rho"),
        ({"rho": np.inf}, "rho"),
        ({"scale": 0}, "scale"),
        ({"scale": [1, 2]}, "scale, if it is no dict"),
        ({"scale": {"b0": -1}}, r"scale\['b0'\]"),
        ({"scale": {"b0": 1}}, "scale must give each parameter once"),
        ({"scale": {"b0": 1, "b2": 1}}, "no parameter"),
    ],
)
def test_bad_options(square, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        interval(square, "b0", KMS(**options))


@pytest.mark.parametrize(("ours", "theirs"), [("soft", "linear"), ("hard", "t")])
def test_without_a_target_it_is_moment_selection(ours, theirs):
    moments = mi.Moments.from_estimates([1.5, -1, -2, -4], np.eye(4), equalities=[1])
    found = mi.moment_test(moments, method=KMS(ours), rng=0)
    gms = mi.GMS("max", selection=theirs, kappa=np.sqrt(np.log(250)))
    expected = mi.moment_test(moments, method=gms, rng=0)
    assert (found.critical_value, found.pvalue) == pytest.approx(
        (expected.critical_value, expected.pvalue)
    )


@pytest.mark.filterwarnings("ignore:.*barely accepted")
def test_specification_test_and_confidence_set_are_uncalibrated():
    model, options = conflict(3.9), {"method": KMS(), "n_draws": 1999, "rng": 0, "progress": False}
    assert not mi.specification_test(model, **options).reject
    grid = {"b0": [-9, 0, 9], "b1": [1, 1.95, 3]}
    region = mi.confidence_set(model, grid=grid, **options)
    with pytest.warns(mi.IntervalWarning, match="coarse"):
        assert region.interval("b1").pieces == ((1.95, 1.95),)


# The airline game, against a second implementation with 4001 draws. It leaves the bounds out of
# the programme, and each of the two has a simulation error; 0.03 allows for both.

AIRLINE = {
    "low_cost_constant": (-2.059, -0.861, -2.561, -0.593),
    "low_cost_size": (0.188, 0.413, -0.029, 0.656),
    "other_constant": (0.396, 0.613, 0.321, 0.649),
    "other_rival": (-1.475, -0.764, -1.669, -0.233),
    "correlation": (0.192, 0.85, 0, 0.85),
}


@pytest.mark.slow
def test_airline_intervals(data_dir):
    with warnings.catch_warnings(action="ignore", category=mi.MomineqWarning):
        table = mi.confidence_intervals(
            paper_model(), targets=list(AIRLINE), method=KMS(scale=1), n_draws=4001, rng=0
        )
    found = table.to_frame()[["low", "high", "uncalibrated_low", "uncalibrated_high"]]
    assert table.converged
    np.testing.assert_allclose(found, list(AIRLINE.values()), atol=0.03)


@pytest.mark.slow
def test_search_seeds_agree_on_the_airline_game(data_dir):
    """The calibrated sets are thin and curved, and the uncalibrated one has many local maxima."""
    model, options = paper_model(), {"method": KMS(), "n_draws": 999, "rng": 0}
    with warnings.catch_warnings(action="ignore", category=mi.MomineqWarning):
        tables = [mi.confidence_intervals(model, search_seed=s, **options) for s in range(4)]
    for columns in ["low", "high"], ["uncalibrated_low", "uncalibrated_high"]:
        ends = np.array([table.to_frame()[columns] for table in tables])
        assert (np.ptp(ends, axis=0).max(axis=1) <= 0.05 * np.ptp(ends, axis=(0, 2))).all()


@pytest.mark.parametrize(
    ("method", "is_liberal"),
    [
        (KMS(), True),
        (mi.GMS("max", selection="linear"), True),
        (KMS("hard"), False),
        (mi.GMS("max"), False),
    ],
)
def test_a_narrow_rejection_under_the_soft_rule_is_in_doubt(method, is_liberal):
    rows = stats.zscore(np.random.default_rng(0).normal(size=(2000, 3)))
    options = {"method": method, "n_draws": 999, "rng": 0}
    critical = mi.moment_test(rows, **options).critical_value
    for excess, is_narrow in (0.01, True), (1.0, False):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert mi.moment_test(rows + (critical + excess) / np.sqrt(2000), **options).reject
        warned = any("near the level" in str(each.message) for each in caught)
        assert warned == (is_narrow and is_liberal)
