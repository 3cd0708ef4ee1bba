"""Intervals without a grid, against grids, closed forms and published numbers."""

import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

import momineq as mi
from benchmarks.published import airline_model, firm_model, firm_moments
from momineq.modeling.model import source_of

pytestmark = pytest.mark.filterwarnings("ignore::momineq.IntervalWarning")

SN = mi.CCK("sn", steps=1)
NOISE = np.random.default_rng(0).normal(size=(120, 6))
MIXED = NOISE @ (np.eye(6) + 0.4 * np.random.default_rng(1).normal(size=(6, 6)))
SQUARE = {"a": (-2, 2), "b": (-2, 2)}


@dataclass(frozen=True)
class HomeMade(mi.Method):
    """No p-value, strange units, a moment that it ignores and a critical value that jumps."""

    def test(self, sample, draws, alpha):
        violation = np.maximum(sample.t[:-1], 0).sum()
        return mi.Outcome(1e6 * violation, 1e6 * (3 + (sample.t[0] > 0)), None)


@dataclass(frozen=True)
class YesOrNo(mi.Method):
    """Nothing to steer by."""

    def test(self, sample, draws, alpha):
        return mi.Outcome(np.inf if sample.t.max() > 2 else -np.inf, 0.0, None)


METHODS = [
    mi.RSW(),
    mi.GMS(),
    mi.RMS(resampling="normal"),
    mi.CoxShi(),
    mi.CCK(),
    mi.Symmetry(),
    HomeMade(),
    YesOrNo(),
    mi.CCK("sn"),
    mi.CCK(steps=3),
    mi.LeastFavorable("qlr", resampling="normal"),
    mi.RSW("sum_max"),
    mi.Symmetry("t_plus"),
    mi.Symmetry("max_sum", select=True),
]


def critical_value(model):
    """That of the one-step self-normalized test, which is the same at every theta."""
    theta = [np.clip(0.3, *ends) for ends in model.bounds.values()]
    return mi.moment_test(model.at(theta), method=SN).critical_value


def assert_ends_are_accepted(model, interval):
    options = {"method": interval.method, "n_draws": interval.n_draws, "rng": interval.seed}
    for _, theta in interval.points.iterrows():
        assert not mi.moment_test(model.at(theta), **options).reject


def line_in_two_pieces():
    def moments(data, theta):
        (a,) = theta
        return data + 2 * np.array([1 - a**2, a**2 - 1.6 + 0.2 * a, np.sin(3 * a) - 0.6, a - 1.3])

    return mi.Model(moments, MIXED[:, :4], bounds={"a": (-2, 2)})


def polygon():
    angles = np.array([0.2, 1.1, 2.0, 3.3, 4.1, 5.4])
    slopes = np.column_stack([np.cos(angles), np.sin(angles)])
    return mi.Model(lambda d, theta: d + slopes @ theta - 0.4, MIXED, bounds=SQUARE, linear=True)


def plane_in_two_pieces():
    def moments(data, theta):
        a, b = theta
        return data + 3 * np.array(
            [1 - a**2, a**2 - 1.6 + 0.2 * a, a / 3 - b - 0.3, b - a**2 / 2, -9]
        )

    return mi.Model(moments, MIXED[:, :5], bounds=SQUARE)


def steps():
    """Quantile restrictions, whose moments are flat almost everywhere."""

    def moments(data, theta):
        below = data < np.repeat([theta[0] + theta[1], theta[0] - theta[1]], 2)
        return (below - [0.6, 0.4, 0.6, 0.4]) * [1, -1, 1, -1]

    return mi.Model(moments, NOISE[:, :4], bounds=SQUARE)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("method", METHODS[:8] + [slow(m) for m in METHODS[8:]], ids=repr)
def test_one_parameter_agrees_with_a_grid(method):
    model, options = line_in_two_pieces(), {"method": method, "n_draws": 199, "rng": 0}
    found = mi.confidence_interval(model, "a", **options)
    # The grid leaves out zero. A slope vanishes there, so three-step CCK accepts that one point.
    grid = mi.confidence_set(model, grid={"a": np.linspace(-1.6, 1.6, 160)}, **options)
    assert found.converged and len(found.pieces) >= 2
    assert [a in found for a in grid.table["a"]] == grid.table["accepted"].tolist()
    assert_ends_are_accepted(model, found)


def check_against_a_grid(model, method, count):
    options = {"method": method, "n_draws": 199, "rng": 0}
    found = mi.confidence_intervals(model, **options)
    axes = {name: np.linspace(i.low - 0.15, i.high + 0.15, count) for name, i in found.items()}
    grid = mi.confidence_set(model, grid=axes, **options)
    for name, ours in found.items():
        # The ends are accepted, so they cannot be too wide. No point of the grid may lie further
        # out, or in a hole, by more than a tenth of a standard error.
        accepted = grid.table.query("accepted")[name].to_numpy()
        beyond = np.min([np.maximum(a - accepted, accepted - b) for a, b in ours.pieces], axis=0)
        assert ours.converged and beyond.max() < 0.01
        assert_ends_are_accepted(model, ours)
    return found


@pytest.mark.filterwarnings("ignore::momineq.DegenerateMomentWarning")
@pytest.mark.parametrize(
    ("build", "method"),
    [
        (polygon, mi.RSW()),
        (polygon, HomeMade()),
        slow(plane_in_two_pieces, mi.GMS()),
        slow(steps, SN),
    ],
)
def test_two_parameters_agree_with_a_grid(build, method):
    check_against_a_grid(build(), method, 31)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("build", [polygon, plane_in_two_pieces])
def test_two_parameters_agree_with_a_fine_grid(build, method):
    found = check_against_a_grid(build(), method, 61)
    assert (len(found["a"].pieces) > 1) == (build is plane_in_two_pieces)


def test_published_soft_drinks_with_distance(data_dir):
    def moments(firms, theta):
        costs = theta.reshape(2, 2)
        return np.hstack(
            [y + (a + b * d) * x for (y, x, d), (a, b) in zip(firms, costs, strict=True)]
        )

    bounds = {"11": (-40, 100), "12": (-20, 50), "21": (-40, 100), "22": (-20, 50)}
    model = mi.Model(moments, [firm_moments(500, 1), firm_moments(500, 2)], bounds=bounds)
    table = mi.confidence_intervals(model, targets=["11", "21"], method=SN).to_frame()
    assert table[["low", "high"]].round(1).to_numpy().tolist() == [[-22.2, 43.7], [-40, 53.6]]
    assert table["low_at_bound"].tolist() == [False, True] and table["converged"].all()


def test_published_soft_drinks_one_firm(data_dir):
    """The published ends are the last accepted points of a grid with steps of 0.1."""
    found = mi.confidence_interval(firm_model(500, 1), "cost", method=mi.CCK("sn"))
    assert -14.4 < found.low <= -14.3 and 22.6 <= found.high < 22.7
    with warnings.catch_warnings(action="ignore", category=mi.DegenerateMomentWarning):
        assert mi.confidence_interval(firm_model(0, 1), "cost", method=mi.CCK("sn")).empty
        assert mi.specification_test(firm_model(0, 1), method=mi.CCK("sn")).reject


def disc(scales=(1, 1), noise=1.0, centre=(0.3, -0.2), reach=2.0):
    """The squared distance from a centre is at most a mean near 1."""
    data, scales = 1 + noise * NOISE[:, 0], np.array(scales)
    bounds = {name: (-reach * s, reach * s) for name, s in zip("ab", scales, strict=True)}
    model = mi.Model(lambda d, t: np.square(t / scales - centre).sum() - d, data, bounds=bounds)
    se = data.std() / np.sqrt(len(data))
    return model, np.sqrt(data.mean()), np.sqrt(data.mean() + critical_value(model) * se)


@pytest.mark.parametrize("scales", [(1e-6, 1e6), slow((1e-6, 1e-6)), slow((1e6, 1e6))])
def test_scale_does_not_matter(scales):
    model, estimated, radius = disc(scales)
    target = {"a": 0.6 / scales[0], "b": 0.8 / scales[1]}
    found = mi.confidence_interval(model, target, method=SN)
    assert np.allclose([found.low, found.high], [0.02 - radius, 0.02 + radius], atol=1e-4)
    assert np.allclose(found.estimate, [0.02 - estimated, 0.02 + estimated], atol=1e-4)
    assert found.converged and len(found.pieces) == 1 and found.at_bound == (False, False)


@pytest.mark.slow
def test_bounds_far_too_wide():
    model, _, radius = disc(reach=1e5)
    assert np.isclose(mi.confidence_interval(model, "a", method=SN).high, 0.3 + radius, atol=1e-4)


def test_a_curved_set_still_widens_with_tiny_standard_errors():
    model, estimated, radius = disc(noise=1e-7)
    found = mi.confidence_interval(model, "a", method=SN)
    assert found.converged and np.isclose(
        (found.high - 0.3 - estimated) / (radius - estimated), 1, atol=0.01
    )


@pytest.mark.parametrize("gap", [0, 1])
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("linear", [False, True])
def test_tiny_standard_errors(gap, d, linear):
    """A set that fills a billionth of its box does not vanish; a wide one still widens."""
    centred = (NOISE - NOISE.mean(axis=0))[:, : 2 * d]
    data, signs = 1e-8 * centred + np.repeat([0.37, 0.37 + gap], d), np.repeat([1, -1], d)
    bounds = dict.fromkeys("ab"[:d], (-2, 3))
    model = mi.Model(lambda x, t: (x - np.tile(t, 2)) * signs, data, bounds=bounds, linear=linear)
    found, se = mi.confidence_interval(model, "a", method=SN), data.std(axis=0) / np.sqrt(120)
    widening = (0.37 - found.low) / se[0], (found.high - 0.37 - gap) / se[d]
    assert np.allclose(widening, critical_value(model), atol=1e-3) and len(found.pieces) == 1


@pytest.mark.slow
def test_functions_of_theta():
    model, _, radius = disc(centre=(0, 0))
    targets = {"product": np.prod, "length": np.linalg.norm, "sign": lambda t: float(t[0] > 0)}
    found = mi.confidence_intervals(model, targets=targets, method=SN)
    assert np.allclose(found["product"].pieces, [[-(radius**2) / 2, radius**2 / 2]], atol=1e-4)
    assert np.allclose(found["length"].pieces, [[0, radius]], atol=1e-3)
    assert found["sign"].pieces == ((0, 0), (1, 1))


def test_a_function_of_one_parameter():
    model = line_in_two_pieces()
    found = mi.confidence_intervals(
        model, targets=["a", {"a": -2}, lambda t: (t[0] - 1) ** 2], method=SN
    )
    (a, b), (c, d) = found["a"].pieces
    assert np.allclose(found["-2 a"].pieces, [[-2 * d, -2 * c], [-2 * b, -2 * a]])
    exact = [[0, max(1 - c, d - 1) ** 2], [(b - 1) ** 2, (a - 1) ** 2]]
    assert np.allclose(found["f(theta)"].pieces, exact, atol=1e-4)


@pytest.mark.slow
def test_a_ratio_with_a_pole_gives_two_rays():
    data = NOISE[:, :4] - [1, 2, 1, -1]
    model = mi.Model(lambda d, t: d + np.append(t, -t), data, bounds={"a": (-3, 3), "b": (-3, 3)})
    found = mi.confidence_interval(model, lambda t: t[1] / t[0], method=SN)
    top, _, bottom, floor = critical_value(model) * model.at([0, 0]).se - data.mean(axis=0)
    assert found.converged and found.at_bound == (True, True)
    assert np.allclose(found.pieces, [[-np.inf, floor / bottom], [-floor / top, np.inf]], atol=1e-3)


def test_only_a_sum_is_identified():
    data, free = NOISE[:, :2] + [0, 1], dict.fromkeys("ab", (-np.inf, np.inf))
    model = mi.Model(lambda d, t: (d - t.sum()) * [1, -1], data, bounds=free, linear=True)
    with pytest.warns(mi.IntervalWarning, match="unbounded") as caught:
        found = mi.confidence_intervals(model, targets=["a", {"a": 1, "b": 1}], method=SN)
    exact = data.mean(axis=0) + critical_value(model) * model.at([0, 0]).se * [-1, 1]
    assert len(caught) == 1 and np.allclose(found["a + b"].pieces, [exact], atol=1e-4)
    assert found["a"].pieces == ((-np.inf, np.inf),) == (found["a"].estimate,)
    assert found["a"].at_bound == (True, True) and found["a + b"].at_bound == (False, False)


def test_a_weak_instrument_gives_fieller_s_two_rays():
    y, x = NOISE[:, 0] + 1, NOISE[:, 1] - NOISE[:, 1].mean() + 0.05
    options = {"bounds": {"a": (-np.inf, np.inf)}, "linear": True, "equalities": [0]}
    model = mi.Model(lambda d, t: y - t[0] * x, None, **options)
    means = np.array([x.mean(), y.mean()])
    form = np.outer(means, means) - critical_value(model) ** 2 * np.cov(x, y, bias=True) / 120
    roots = np.sort(np.roots([form[0, 0], -2 * form[0, 1], form[1, 1]]))
    found = mi.confidence_interval(model, "a", method=SN)
    assert np.allclose(found.pieces, [[-np.inf, roots[0]], [roots[1], np.inf]], rtol=1e-5)
    assert np.allclose(found.estimate, y.mean() / x.mean())


@pytest.mark.parametrize("d", [1, 2])
def test_a_constant_moment_is_a_wall_and_warns_once(d):
    def moments(data, theta):
        return {"noisy": data - theta[0], "wall": np.full(120, theta @ theta - 0.25)}

    model = mi.Model(moments, NOISE[:, 0], bounds=dict.fromkeys("ab"[:d], (-9, 30)))
    with pytest.warns(mi.DegenerateMomentWarning, match="wall") as caught:
        found = mi.confidence_interval(model, "a", method=SN)
    constant = [each for each in caught if each.category is mi.DegenerateMomentWarning]
    assert len(constant) == 1 and 0.5 - 1e-4 < found.high <= 0.5


def test_empty_set():
    model = mi.Model(lambda d, t: d + 1 + t @ t, NOISE[:, :2], bounds=SQUARE)
    with pytest.warns(mi.IntervalWarning, match="reject the model.* starts reached.* against a"):
        found = mi.confidence_intervals(model, method=SN)
    assert (
        found.empty and found["a"].points is None and np.allclose(found["a"].estimate, 0, atol=1e-3)
    )
    assert (
        mi.specification_test(model, method=SN).reject and mi.confidence_set(model, method=SN).empty
    )


@pytest.mark.slow
def test_starts_that_disagree_say_by_how_much():
    """Around a small disc, the set is a dust of cells that thins out, so runs seldom agree."""

    def moments(data, theta):
        lottery = np.sin(np.floor(1e4 * theta) @ [12.9898, 78.233]) * 43758.5453 % 1
        return data + np.where(lottery * (theta @ theta) ** 2 < 0.3**4, -1, 1)

    model = mi.Model(moments, NOISE[:, 0], bounds=dict.fromkeys("ab", (-9, 9)))
    with pytest.warns(mi.IntervalWarning, match="did not converge.*best starts differ by"):
        found = [
            mi.confidence_interval(model, "a", method=SN, effort=0.25, search_seed=seed)
            for seed in range(3)
        ]
    assert sum(each.converged for each in found) <= 1
    assert_ends_are_accepted(model, found[0])


@pytest.mark.parametrize("method", [mi.RSW(), mi.GMS(), mi.RMS(resampling="normal")], ids=repr)
def test_specification_p_value_is_the_largest_on_a_grid(method):
    slopes = np.array([[1, 0], [-0.5, 0.9], [-0.5, -0.9], [0, 1]])
    data = (MIXED - MIXED.mean(axis=0))[:, :4] + [0.1, 0.1, 0.1, -0.3]
    model = mi.Model(lambda d, t: d + slopes @ t, data, bounds=SQUARE)
    options = {"method": method, "n_draws": 199, "rng": 0}
    result, axis = mi.specification_test(model, **options), np.linspace(-0.2, 0.2, 17)
    table = mi.confidence_set(model, grid={"a": axis, "b": axis}, **options).table
    assert table["accepted"].any() and not result.reject
    assert mi.moment_test(model.at(result.theta), **options).pvalue == result.pvalue
    assert result.pvalue is None or result.pvalue >= table["pvalue"].max()


def test_profiling_methods_are_dispatched():
    x = np.array([[1, 1], [-1, -1], [0, 1], [0, -1.0]])
    free = dict.fromkeys("ab", (-np.inf, np.inf))
    model = mi.Model.from_estimates([1, -2, 0, -1], x, np.eye(4) / 100, bounds=free)
    found = mi.confidence_intervals(model, rng=0)
    assert isinstance(found.method, mi.ARP) and np.allclose(found["a"].estimate, [0, 2])
    assert found["a"].pieces == mi.confidence_interval(model, "a", rng=0).pieces
    assert found["a"].high < mi.confidence_interval(model, "a", method=mi.RSW(), rng=0).high
    result = mi.specification_test(model, rng=0)
    assert not result.reject and len(result.moments) == 4 and "Best fit" in repr(result)


@pytest.mark.parametrize("d", [1, 2, slow(3), slow(5)])
def test_automatic_region_holds_the_set(d):
    data = np.hstack([NOISE[:, :d], NOISE[:, :d] + 0.5])
    bounds = dict.fromkeys("abcde"[:d], (-np.inf, np.inf)) | {"a": (0.2, np.inf)}
    signs = np.repeat([1, -1], d)
    model = mi.Model(lambda x, t: (x - np.tile(t, 2)) * signs, data, bounds=bounds, linear=True)
    result = mi.confidence_set(model, method=SN)
    exact = data.mean(axis=0) - signs * critical_value(model) * model.at(np.ones(d)).se
    for j, name in enumerate(model.parameters):
        found = result.interval(name)
        assert found.at_bound == (j == 0, False) and len(found.pieces) == 1
        assert -1e-9 <= exact[d + j] - found.high < 0.07  # a step of the coarsest grid


def test_automatic_region_of_an_unbounded_set_can_be_resumed(tmp_path):
    model = mi.Model(lambda d, t: d - t, NOISE[:, :1], bounds={"a": (-np.inf, np.inf)}, linear=True)
    first = mi.confidence_set(model, n_draws=199, checkpoint=tmp_path / "run")
    assert first.interval("a").at_bound == (False, True) and first.interval("a").high < 100
    assert mi.confidence_set(model, n_draws=199, checkpoint=tmp_path / "run").table.equals(
        first.table
    )


@pytest.mark.parametrize("build", [polygon, slow(line_in_two_pieces)])
def test_same_answer_for_any_n_jobs(build):
    one, two = (mi.confidence_interval(build(), "a", n_draws=199, rng=0, n_jobs=n) for n in (1, 2))
    assert one.pieces == two.pieces and one.points.equals(two.points)


def test_results_pickle_plot_and_print():
    model = line_in_two_pieces()
    results = [
        mi.estimate_set(model),
        mi.confidence_interval(model, lambda theta: theta[0] ** 3, method=SN),
        mi.confidence_intervals(model, method=SN),
        mi.specification_test(model, method=SN),
    ]
    for result in results:
        copy, ax = pickle.loads(pickle.dumps(result)), Figure().subplots()
        assert repr(copy) == repr(result) and copy.to_frame().equals(result.to_frame())
        assert copy.plot(ax) is ax and ax.lines and isinstance(copy.to_frame(), pd.DataFrame)
        assert r"\begin{tabular}" in copy.to_latex() and "momineq-result" in copy._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": 0}, "effort"),
        ({"effort": 1e9}, "effort must be at most 1,000"),
        ({"search_seed": -1}, "search_seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"targets": ["c"]}, "no parameter"),
        ({"targets": []}, "empty"),
        ({"targets": [lambda theta: theta]}, "one number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mi.confidence_intervals(polygon(), method=SN, **options)


def coverage(d, trials):
    """How often the interval for a covers the top of its identified set, at a corner if d is 2."""
    slopes, rng = np.array([[1, 1], [1, -1], [-1, 0]])[:, :d], np.random.default_rng(0)
    bounds, covered = dict.fromkeys("ab"[:d], (-3, 3)), 0
    for seed in range(trials):
        data = rng.normal(-1, 1, size=(200, 3))
        model = mi.Model(lambda x, t: x + slopes @ t, data, bounds=bounds, linear=True)
        found = mi.confidence_interval(model, "a", alpha=0.1, n_draws=199, rng=seed)
        # Projection must cover whenever the test accepts the true theta.
        truth = mi.moment_test(model.at([1, 0][:d]), alpha=0.1, n_draws=199, rng=seed)
        assert truth.reject or 1 in found
        covered += 1 in found
    return covered / trials


@pytest.mark.parametrize(
    ("d", "trials"),
    [
        (1, 30),
        slow(1, 500),
        slow(2, 150),
    ],
)
def test_coverage_at_the_edge(d, trials):
    assert coverage(d, trials) >= 0.9 - 2.58 * np.sqrt(0.09 / trials)


@pytest.mark.slow
@pytest.mark.parametrize("method", [SN, mi.RSW()], ids=repr)
def test_airline_seeds_agree(data_dir, method):
    model, options = airline_model(), {"method": method, "n_draws": 999, "rng": 0}
    first, second = (mi.confidence_intervals(model, search_seed=s, **options) for s in (0, 1))
    assert first.converged and second.converged and len(first) == 9
    for a, b in zip(first.values(), second.values(), strict=True):
        assert np.allclose([a.low, a.high], [b.low, b.high], rtol=0, atol=0.02 * (a.high - a.low))
        assert_ends_are_accepted(model, a)
    if method is SN:
        assert_no_optimizer_does_better(model, first)


def assert_no_optimizer_does_better(model, found):
    """With a constant critical value each end is a smooth programme, which SciPy can solve."""
    c, equality = critical_value(model), source_of(model).layout.is_equality

    def slack(theta):
        t = model.at(theta).t
        return c - np.append(t, -t[equality])

    start = np.mean([interval.points for interval in found.values()], axis=(0, 1))
    options = {"bounds": list(model.bounds.values()), "constraints": {"type": "ineq", "fun": slack}}
    gains = []
    for j, interval in enumerate(found.values()):
        for sign, end in (-1, interval.low), (1, interval.high):
            best = minimize(lambda x, j=j, s=sign: -s * x[j], start, method="SLSQP", **options)
            if slack(best.x).min() > -1e-4:  # SLSQP itself sometimes ends far outside the set
                gains.append(sign * (best.x[j] - end))
    assert len(gains) >= 15 and max(gains) < 1e-3
