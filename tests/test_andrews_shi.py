"""Andrews and Shi's test: against its literal form, known numbers, simulation and awkward data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import momineq as mi
from benchmarks.conditional import literal_cubes, literal_test
from momineq.methods import andrews_shi, cubes
from tests.methods import CONDITIONAL

CVM, KS = mi.AndrewsShi(), mi.AndrewsShi("ks")
QUICK = {"n_draws": 199, "rng": 0}
slow = pytest.mark.slow


def run(m, x, method=CVM, rng=0, **options):
    moments = mi.Moments(m, conditioning=x, **options)
    return mi.moment_test(moments, method=method, n_draws=199, rng=rng)


def numbers(result):
    return result.statistic, result.critical_value


def sample(n=150, d=1, seed=0):
    """Three moments: one violated in places, one binding everywhere and one mostly slack."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, d))
    return rng.normal(size=(n, 3)) + np.outer(x[:, 0], [1, 0, 0.5]) - [0.2, 0, 0.8], x


def brackets(n=200, seed=0, **options):
    """An outcome in brackets around 1 + x. The identified set is 0.5 + x <= a + b x <= 1.5 + x."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    low = np.floor(1 + x + rng.normal(size=n))

    def moments(data, theta):
        gap = low - theta[0] - theta[1] * x
        return np.column_stack([gap, -gap - 1])

    options = {"bounds": {"a": (-5, 5), "b": (-5, 5)}, **options}
    return mi.Model(moments, None, conditioning=x, **options)


# The literal algorithm, and known numbers


@pytest.mark.filterwarnings("ignore::momineq.ReliabilityWarning")
@pytest.mark.parametrize("statistic", ["cvm", "ks"])
@pytest.mark.parametrize("combine", ["sum", "max"])
@pytest.mark.parametrize(("d", "order"), [(1, None), (2, None), (3, None), (5, None), (3, 1)])
def test_it_is_the_literal_algorithm(statistic, combine, d, order):
    m, x = sample(d=d)
    x[:, -1] = x[:, -1].round() if d > 1 else x[:, -1]  # ties, and so empty cubes
    method = mi.AndrewsShi(statistic, combine, order)
    for equalities in ([], [2]):
        literal = literal_test(m, x, method, mi.Draws(199, 0), equalities)
        assert numbers(run(m, x, method, equalities=equalities)) == pytest.approx(literal, rel=1e-9)


def test_neither_the_blocks_of_draws_nor_keeping_them_matters(monkeypatch):
    m, x = sample()
    whole = run(m, x)
    monkeypatch.setattr(andrews_shi, "_BLOCK", 1)
    assert numbers(run(m, x)) == pytest.approx(numbers(whole), rel=1e-12)
    kept, redrawn = (andrews_shi.multipliers(mi.Draws(40, 0), "a", 9, most) for most in (999, 0))
    assert (np.hstack(list(kept)) == np.hstack(list(redrawn))).all()


@pytest.fixture(scope="module")
def schooling(data_dir):
    """Bounds on the probability of a high wage with 13 years of schooling, and the test score."""
    data = pd.read_csv(data_dir / "nlsy" / "nlsy.csv")
    high, years = 1.0 * (data["lnwage"] > np.log(16)), data["eduyr"]
    return high * (years <= 13), high * (years >= 13) + (years < 13), data["afqt"]


def monotone_instrument(low, high, score):
    table = np.column_stack([low, high, score <= 0, score >= 0])

    def moments(table, theta):
        return (table[:, :2] - theta[0]) * table[:, 2:] * [1, -1]

    return mi.Model(moments, table, bounds={"p": (0, 1)}, conditioning=score)


def test_the_statistics_of_an_independent_implementation(schooling):
    low, high, score = schooling
    result = run(np.c_[low - 0.1, 0.8 - high], score)
    assert result.statistic == pytest.approx(11.05162, abs=5e-6) and "552" in str(result)
    result = mi.moment_test(monotone_instrument(*schooling).at(0.1), method=CVM, rng=0)
    assert result.statistic == pytest.approx(1.3332, abs=5e-5)
    # The other critical value, 0.53, is rounded and simulated too.
    tails = [np.mean(result._null() > end) for end in (0.535, 0.525)]
    error = 3 * np.sqrt(2 * 0.05 * 0.95 / 4999)
    assert tails[0] - error < 0.05 < tails[1] + error


@slow
def test_the_interval_of_an_independent_implementation(schooling):
    interval = mi.confidence_interval(monotone_instrument(*schooling), "p", method=CVM, rng=0)
    # The simulation error of each end is about 0.001.
    assert (interval.low, interval.high) == pytest.approx((0.121, 0.674), abs=0.004)


# Size and power


def rates(design, methods, n_trials):
    found = mi.simulation.rejection_rates(design, methods, n_trials=n_trials, n_draws=199, rng=0)
    return found.rates.to_numpy().ravel()


@pytest.mark.parametrize("n_trials", [60, pytest.param(1000, marks=slow)])
@pytest.mark.parametrize(
    ("theta", "shifts", "accepted"),
    [
        ((0.5, 1), True, (0.954, 0.963)),
        ((0.394, 0.929), True, (0.39, 0.63)),
        pytest.param((0.5, 1), False, (0.992, 0.992), marks=slow),
        pytest.param((0.394, 0.929), False, (0.63, 0.80), marks=slow),
    ],
)
def test_acceptance_rates_of_an_independent_implementation(
    theta, shifts, accepted, n_trials, monkeypatch
):
    """Those have seven levels, and standard errors of 2,500 samples or fewer."""
    monkeypatch.setattr(cubes, "default_levels", lambda n, order: 7)
    if not shifts:
        monkeypatch.setattr(andrews_shi, "selection_threshold", lambda n: np.inf)

    def design(rng):
        x = rng.uniform(size=250)
        gap = np.floor(1 + x + rng.normal(size=250)) - theta[0] - theta[1] * x
        return mi.Moments(np.c_[gap, -gap - 1], conditioning=x)

    ours = 1 - rates(design, [mi.AndrewsShi(s, "max") for s in ("cvm", "ks")], n_trials)
    p = np.array(accepted)
    assert (np.abs(ours - p) < 3 * np.sqrt(p * (1 - p) * (1 / n_trials + 1 / 2500))).all()


def binding(k, d, **options):
    return lambda rng: (rng.normal(size=(250, k)), rng.normal(size=(250, d)), options)


def rare(**options):
    return lambda rng: (0.02 - (rng.random(250) < 0.02), rng.normal(size=250), options)


def weighted(rng):
    x = rng.integers(5, size=250)
    return rng.normal(size=(250, 2)), x, {"weights": 1.0 + x**2}


NULLS = {
    "one moment": binding(1, 1),
    "two moments, two variables": binding(2, 2),
    "ten moments": binding(10, 1),
    "five variables": binding(2, 5),
    "equalities": binding(2, 1, equalities=[0, 1]),
    "weights on a discrete variable": weighted,
    "rare events": rare(),
    "rare events with a floor": rare(variance_floor=0.02 * 0.98),
    "skewed": lambda rng: (np.exp(0.5) - rng.lognormal(size=250), rng.normal(size=250), {}),
}


def null_rates(design, method, n_trials):
    """The shares of samples that are rejected, and that are rejected with no warning."""
    rng, decisions = np.random.default_rng(0), []
    for _ in range(n_trials):
        m, x, options = design(rng)
        with warnings.catch_warnings(record=True, action="always") as caught:
            reject = run(m, x, method, rng, **options).reject
        warned = any("wrong" in str(warning.message) for warning in caught)
        decisions.append((reject, reject and not warned))
    return np.mean(decisions, axis=0)


@slow
@pytest.mark.parametrize("method", [CVM, KS], ids=["cvm", "ks"])
@pytest.mark.parametrize("name", NULLS)
def test_it_holds_its_level_or_warns(name, method):
    rejected, in_silence = null_rates(NULLS[name], method, 500)
    print(f"\n{name}, {method.statistic}: {rejected:.1%} rejected, {in_silence:.1%} in silence")
    error = 3 * np.sqrt(0.05 * 0.95 / 500)
    assert in_silence < 0.05 + error
    assert name in ("rare events", "skewed") or rejected < 0.075 + error


def test_a_floor_cures_a_sample_with_no_event():
    """With 250 rows and a probability of 1%, one sample in twelve has none."""
    x = np.random.default_rng(0).normal(size=250)
    with pytest.warns(mi.MomineqWarning, match="variance_floor|Constant"):
        assert run(np.full(250, 0.01), x).reject
    moments = mi.Moments(np.full(250, 0.01), conditioning=x, variance_floor=0.01 * 0.99)
    floored = mi.moment_test(moments, method=CVM, rng=0)
    # A cube with a share p of rows has t* ~ N(0, p / (p + 0.05)), and E[max(t*, 0)^2] is half.
    indicators, weights = literal_cubes(x[:, None], None)
    share, null = indicators.mean(axis=0), floored._null()
    expected = weights @ (share / (share + 0.05)) / 2
    assert not floored.reject and abs(null.mean() - expected) < 3 * null.std() / np.sqrt(4999)


def test_a_tail_that_the_leading_cube_misses_is_warned_of():
    x = np.linspace(-2, 2, 250)
    m = np.exp(0.5) - np.random.default_rng(0).lognormal(size=250)
    m[x > 1] = np.maximum(m[x > 1], -0.5)
    with pytest.warns(mi.MomineqWarning, match="too skewed for the normal draws"):
        assert run(m, x, KS).reject


def test_a_narrow_rejection_is_in_doubt():
    m, x = sample()
    moments = mi.Moments(m[:, 1] + 0.1, conditioning=x)
    pvalue = mi.moment_test(moments, method=CVM, alpha=0.005, **QUICK).pvalue
    with pytest.warns(mi.ReliabilityWarning, match="near the level"):
        result = mi.moment_test(moments, method=CVM, alpha=pvalue, **QUICK)
    assert result.reject and "near the level" in " ".join(str(result).split())


# Awkward data


@pytest.mark.parametrize("method", CONDITIONAL, ids=repr)
def test_the_units_origin_and_order_of_the_variables_do_not_matter(method):
    m, x = sample(d=2)
    x[:, 1] = np.arange(150) % 3  # a third of the rows lie exactly at the mean
    dollars = x[:, ::-1] * [0.1, 1e9] + [2004.7, 1e10]
    changed = run(m * [1e9, 1e-9, 1], dollars, method)
    assert numbers(changed) == pytest.approx(numbers(run(m, x, method)), rel=1e-9)


def test_constant_and_repeated_variables_are_left_out_and_reported():
    m, x = sample()
    table = pd.DataFrame({"one": 1.0, "x": x[:, 0], "again": 3 - 2 * x[:, 0]})
    result = run(m, table)
    assert numbers(result) == pytest.approx(numbers(run(m, x)))
    assert "copy: 'one', 'again'" in " ".join(str(result).split())


def test_with_no_variable_that_varies_it_tests_the_mean():
    m = sample()[0][:, 1] + 0.5
    with pytest.warns(mi.MomineqWarning, match="No conditioning variable varies"):
        result = run(m, np.ones(150))
    assert result.statistic == pytest.approx(150 * m.mean() ** 2 / m.var(ddof=1) / 1.05)


def test_a_skewed_variable_is_warned_of_and_its_logarithm_is_not():
    rng = np.random.default_rng(0)
    z = rng.normal(size=500)
    m = 2.0 * (z < -1) - 1 + 0.5 * rng.normal(size=500)
    with pytest.warns(mi.MomineqWarning, match="'income' is so skewed"):
        assert not run(m, pd.Series(np.exp(4 * z), name="income"), KS).reject
    assert run(m, z, KS).reject


def test_a_moment_that_is_a_function_of_the_variables_is_still_tested():
    """It has no variance given them, and a mean below zero."""
    x = np.arange(300) % 3
    with warnings.catch_warnings(action="ignore", category=mi.ReliabilityWarning):
        result = run(np.array([-3.0, -3.0, 1.0])[x], x)
    assert result.reject and result.moments["cube"].tolist() == ["z0=2"]


def test_weights_multiply_the_rows():
    m, _ = sample()
    x = np.arange(150) % 5
    w = 1.0 + x
    assert numbers(run(m + 1, x, weights=w)) == pytest.approx(numbers(run((m + 1) * w[:, None], x)))
    with pytest.raises(ValueError, match="add those to conditioning"):
        run(m, x, weights=1 + np.arange(150))


def test_incomplete_rows_leave_the_cubes_too():
    m, x = sample()
    holes = np.r_[x, [[np.nan]], [[99.0]]], np.r_[m, [[0, 0, 0]], [[np.nan] * 3]]
    assert numbers(run(holes[1], holes[0], nan_policy="omit")) == pytest.approx(numbers(run(m, x)))


def test_the_table_and_the_diagnostics_describe_the_leading_cube():
    x = pd.Series(np.linspace(-1, 1, 400), name="age")
    m = np.random.default_rng(0).normal(size=400) + np.where(x > 0, 1, -3)
    result = run(m, x)
    assert m.mean() < 0 and result.moments["cube"].tolist() == ["age in [0.002506, 1]"]
    assert result.moments["mean"].iloc[0] == pytest.approx(np.mean(m * (x > 0)))
    assert result.diagnostics["t"].iloc[0] == result.moments["t"].iloc[0] > 5
    own = np.var(m * (x > 0).to_numpy())  # the rest of s^2 is precise, and counts as a floor does
    assert (
        result.diagnostics["effective_n"].iloc[0] <= 200.001 * (1 + 0.05 * m.var(ddof=0) / own) ** 2
    )


def test_what_it_cannot_use_is_refused_with_what_to_use():
    m, x = sample()
    first_stage = mi.FirstStage([0.0], cov=[[1.0]])
    for moments in (m, mi.Moments(m, clusters=np.arange(150) // 3)):
        with pytest.raises(ValueError, match="Use conditioning=.*Instruments.hypercubes"):
            mi.moment_test(moments, method=CVM)
    model = mi.Model(lambda m, t, g: m + t + g, m, bounds={"t": (0, 1)}, first_stage=first_stage)
    with pytest.raises(ValueError, match="first_stage.*Instruments.hypercubes"):
        mi.confidence_interval(model, "t", method=CVM)
    with pytest.raises(ValueError, match="cannot be combined.*Instruments.hypercubes"):
        run(m, x, clusters=np.arange(150) // 3)
    with pytest.raises(ValueError, match="families of cubes.*order=1"):
        run(*sample(d=50))


@pytest.mark.parametrize("bad", [{"statistic": "max"}, {"combine": "qlr"}, {"order": 0}])
def test_a_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        mi.AndrewsShi(**bad)


# Sets, intervals and the test of the model

ONE_PARAMETER = {"a": (-5, 5), "b": (1, 1)}


@pytest.mark.parametrize("method", [CVM, KS], ids=["cvm", "ks"])
def test_an_interval_and_its_estimate_end_where_the_tests_change(method):
    model = brackets(bounds=ONE_PARAMETER)
    interval = mi.confidence_interval(model, "a", method=method, **QUICK)
    assert interval.converged and interval.low < interval.estimate[0] < interval.estimate[1]
    for ends, level in ((interval.low, interval.high), 0.05), (interval.estimate, 0.5):
        points = np.repeat(ends, 2) + [-0.005, 0.005, -0.005, 0.005]
        tests = mi.confidence_set(model, grid={"a": points}, method=method, **QUICK).table
        assert (tests["pvalue"] > level).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    "method", [CVM, *(pytest.param(m, marks=slow) for m in CONDITIONAL[1:])], ids=repr
)
def test_the_search_reaches_every_accepted_point_of_a_grid(method):
    """The plain means leave the slope unbounded, so they could not guide it."""
    model = brackets(bounds={"a": (-np.inf, np.inf), "b": (-np.inf, np.inf)}, linear=True)
    interval = mi.confidence_interval(model, "b", method=method, **QUICK)
    assert interval.converged
    for (_, theta), outwards in zip(interval.points.iterrows(), (-1, 1), strict=True):
        beyond = theta["b"] + 0.02 * outwards * (interval.high - interval.low)
        grid = {"a": theta["a"] + np.linspace(-0.3, 0.3, 31), "b": [theta["b"], beyond]}
        table = mi.confidence_set(model, grid=grid, method=method, **QUICK).table
        assert set(table.query("accepted")["b"]) == {theta["b"]}


@slow
@pytest.mark.filterwarnings("ignore:.*It has holes")
def test_a_set_with_no_grid_holds_the_interval():
    """The mean of this moment is below zero at every theta, and it holds given x only near 0."""
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, 100), rng.normal(size=100)
    x -= x.mean()
    model = mi.Model(
        lambda _, t: noise - 1 + t[0] * x, None, bounds={"slope": (-1e3, 1e3)}, conditioning=x
    )
    interval = mi.confidence_interval(model, "slope", method=CVM, **QUICK)
    projected = mi.confidence_set(model, method=CVM, **QUICK).interval("slope")
    assert -5 < interval.low < -1 and 1 < interval.high < 5
    assert (projected.low, projected.high) == pytest.approx((interval.low, interval.high), abs=0.01)


@slow
def test_constraints_and_undefined_points_are_outside():
    limit = LinearConstraint([1, 0], ub=1.0)
    capped = brackets(bounds=ONE_PARAMETER, constraints=limit)
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 100))
    root = mi.Model(
        lambda _, t: np.sqrt(t[0]) - y - 1,
        None,
        bounds={"a": (-5, 5)},
        conditioning=x,
        undefined="reject",
    )
    with warnings.catch_warnings(action="ignore", category=mi.IntervalWarning):
        capped, root = (mi.confidence_interval(m, "a", method=CVM, **QUICK) for m in (capped, root))
    assert capped.high == pytest.approx(1) and 0 <= root.low < 1e-3 and 1 < root.high < 2.5


def test_a_constant_moment_restricts_theta_exactly():
    y, x = np.random.default_rng(0).normal(size=(2, 100))

    def moments(_, theta):
        return {"data": theta[0] - y - 1, "cap": np.full(100, 0.25 - theta[0])}

    model = mi.Model(moments, None, bounds={"a": (-5, 5)}, conditioning=x)
    with pytest.warns(mi.MomineqWarning, match="'cap'"):
        interval = mi.confidence_interval(model, "a", method=CVM, **QUICK)
    assert interval.low == pytest.approx(0.25, abs=1e-4)


@slow
def test_a_checkpoint_resumes_to_the_same_interval(tmp_path):
    model, options = brackets(bounds=ONE_PARAMETER), {"method": CVM, **QUICK}
    plain = mi.confidence_interval(model, "a", **options)
    for _ in range(2):
        saved = mi.confidence_interval(model, "a", checkpoint=tmp_path / "run", **options)
        assert (saved.pieces, saved.estimate) == (plain.pieces, plain.estimate)


@pytest.mark.parametrize("method", [CVM, KS], ids=["cvm", "ks"])
@slow
def test_a_model_that_fits_only_on_average_is_rejected(method):
    wrong = brackets(bounds={"a": (-5, 5), "b": (-4, -4)})
    assert not mi.specification_test(wrong, **QUICK).reject
    result = mi.specification_test(wrong, method=method, **QUICK)
    again = mi.moment_test(wrong.at(result.theta), method=method, **QUICK)
    assert result.reject and numbers(result) == numbers(again) and len(result.diagnostics) == 2
    with pytest.warns(mi.IntervalWarning, match="reject"):
        interval = mi.confidence_interval(wrong, "a", method=method, **QUICK)
    assert interval.empty and "50% confidence set is empty" in " ".join(str(interval).split())
    assert not mi.specification_test(brackets(bounds=ONE_PARAMETER), method=method, **QUICK).reject


def test_the_test_of_a_model_looks_at_every_cube():
    wrong = brackets(n=100, bounds={"a": (-5, 5), "b": (-6, -6)})
    result = mi.specification_test(wrong, method=CVM, effort=0.25, **QUICK)
    assert result.reject and (result.moments["t"] > 0).all() and "cube" in result.moments


def test_a_ready_made_model_with_no_instruments_conditions_on_its_regressor():
    x = np.random.default_rng(0).uniform(size=200)
    data = mi.models.simulate_brackets({"x": x}, {"constant": 1.0, "x": 1.0}, rng=1)
    model = mi.models.interval_regression(
        data, low="low", high="high", regressors="x", instruments=[], conditioning=True
    )
    by_hand = run(np.c_[data["low"] - 3 * x, 3 * x - data["high"]], x)
    ready = mi.moment_test(model.at([0, 3]), method=CVM, **QUICK)
    assert numbers(ready) == pytest.approx(numbers(by_hand))


@pytest.mark.parametrize(
    ("d", "method", "warns"), [(3, CVM, True), (2, CVM, False), (3, KS, False)]
)
def test_an_interval_warns_where_the_test_rejects_too_often(d, method, warns):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=150), rng.uniform(size=(150, d))
    options = {"bounds": {"mean": (-1, 1)}, "conditioning": x, "equalities": [0]}
    model = mi.Model(lambda y, theta: y - theta[0], y, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert not mi.confidence_interval(model, "mean", method=method, **QUICK).empty
    assert any("rejects too often" in str(each.message) for each in caught) == warns


def test_the_set_estimate_says_that_it_leaves_the_conditioning_aside():
    printed = " ".join(str(mi.estimate_set(brackets(linear=True))).split())
    assert "uses the moments' means alone" in printed
