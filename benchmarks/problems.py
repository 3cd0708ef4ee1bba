"""Problems whose ends are known without the search, for the tests and the benchmark.

Each has moments g(theta) plus noise of mean exactly zero and standard error `se`. The one-step
self-normalized test then accepts theta exactly where g(theta) <= r, with r = c * se for a constant
c. The ends of that set come from geometry, from a linear programme or from enumeration.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog
from scipy.special import expit, logit, ndtr, ndtri

import momineq as mi
from momineq.results.intervals import calls_of

METHOD = mi.CCK("sn", steps=1)
ROWS = 50
Ends = tuple[float, float]


# A problem is solved if its pieces are right, and each end is within this share of the length.
TOLERANCE, TOLERANCE_IF_STEPPED = 0.001, 0.05


class Result(NamedTuple):
    solved: bool
    converged: bool
    shortfall: float  # the larger error of the two ends, as a share of the length
    evaluations: int
    tests: int


@dataclass(frozen=True)
class Problem:
    """`ends(r)` gives the least and greatest target over the set on which g(theta) <= r."""

    kind: str
    g: Callable[[Any], Any]
    bounds: list[Ends]
    ends: Callable[[float], Ends]
    se: float = 0.05
    target: Any = "x0"
    pieces: int = 1
    options: dict[str, Any] = field(default_factory=dict)
    constant_moment: Callable[[Any], float] | None = None  # an equality with no noise

    def build(self) -> tuple[mi.Model, Ends]:
        """The model, and the right interval."""
        with np.errstate(all="ignore"):
            k = np.size(self.g(np.clip(0.1, *np.transpose(self.bounds))))
        noise = np.random.default_rng(0).normal(size=(ROWS, k))
        noise = (noise - noise.mean(axis=0)) / noise.std(axis=0) * self.se * np.sqrt(ROWS)

        def moments(data: Any, theta: Any) -> Any:
            with np.errstate(all="ignore"):
                table = data + self.g(theta)
            if self.constant_moment is None:
                return table
            return np.column_stack([table, np.full(ROWS, self.constant_moment(theta))])

        bounds = {f"x{i}": pair for i, pair in enumerate(self.bounds)}
        options = self.options | ({"equalities": [k]} if self.constant_moment else {})
        critical_value = mi.moment_test(noise, method=METHOD).critical_value
        return mi.Model(moments, noise, bounds=bounds, **options), self.ends(
            critical_value * self.se
        )

    def solve(self, seed: int = 0) -> Result:
        model, (low, high) = self.build()
        with warnings.catch_warnings(action="ignore", category=mi.MomineqWarning):
            table = mi.confidence_intervals(
                model, targets={"it": self.target}, method=METHOD, search_seed=seed, progress=False
            )
        found, calls = table["it"], calls_of(table)
        shortfall = (
            1.0 if found.empty else max(abs(found.low - low), abs(found.high - high)) / (high - low)
        )
        tolerance = TOLERANCE_IF_STEPPED if self.kind == "stepped" else TOLERANCE
        solved = bool(shortfall <= tolerance) and len(found.pieces) == self.pieces
        return Result(solved, found.converged, shortfall, calls.evaluated, calls.judged)


def around(centre: float, radius: float) -> Ends:
    return centre - radius, centre + radius


def squared(x: Any) -> float:
    return float(np.sum(np.square(x)))


def both(x: Any) -> Any:
    return np.append(x, -x)


def programme(rows: Any, limits: Any, **options: Any) -> Ends:
    """The range of the first coordinate over rows @ x <= limits."""
    cost, options = np.eye(rows.shape[1])[0], {"bounds": (None, None), **options}
    return linprog(cost, rows, limits, **options).fun, -linprog(-cost, rows, limits, **options).fun


def ellipsoid(kind: str, d: int, condition: float, reach: float = 5.0) -> Problem:
    """A tilted ellipsoid whose longest axis is `condition` times its shortest."""
    rotation = np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0]
    matrix = np.geomspace(1, condition, d)[:, None] * rotation
    width = np.linalg.norm(np.linalg.inv(matrix)[0])
    return Problem(
        kind,
        lambda x: squared(matrix @ (x - 0.3)) - 1,
        [(-reach, reach)] * d,
        lambda r: around(0.3, width * np.sqrt(1 + r)),
    )


def polytope(d: int, **options: Any) -> Problem:
    rows = np.random.default_rng(d).normal(size=(4 * d, d))
    return Problem(
        "polyhedral",
        lambda x: rows @ (x - 1) - 0.5,
        [(-20, 20)] * d,
        lambda r: programme(rows, rows.sum(axis=1) + 0.5 + r),
        options=options,
    )


def discs(centres: list[Ends], radii: list[float], pieces: int) -> Problem:
    middles = np.array(centres)[:, 0]
    return Problem(
        "disconnected",
        lambda x: np.min(np.linalg.norm(x - centres, axis=1) - radii),
        [(-10, 10)] * 2,
        lambda r: (np.min(middles - radii) - r, np.max(middles + radii) + r),
        pieces=pieces,
    )


def star(lobes: int, phase: float = 2) -> Problem:
    """A flower, with a local maximum on each petal."""

    def radius(angle: Any) -> Any:
        return 1 + 0.5 * np.cos(lobes * angle + phase)

    angles = np.linspace(0, 2 * np.pi, 100_001)

    def ends(r: float) -> Ends:
        values = (radius(angles) + r) * np.cos(angles)
        return values.min(), values.max()

    return Problem(
        "curved", lambda x: np.hypot(*x) - radius(np.arctan2(x[1], x[0])), [(-3, 3)] * 2, ends
    )


def index_model(link: Any, inverse: Any, width: float, origin: float = 0.0) -> Problem:
    """Bounds on the probabilities of eight cells, with income in dollars."""
    cells = np.array(list(itertools.product([0, 1], [20_000, 60_000], [30, 50], [1])), dtype=float)
    chances = link(cells @ [-0.4, 2e-5, 0.02, -1.5])
    sizes = np.abs(cells).max(axis=0)
    return Problem(
        "flat",
        lambda x: both(link(cells @ (x - [0, origin, origin, origin])) - chances) - 0.02,
        [(-width, width)] * 4,
        lambda r: programme(
            np.vstack([cells, -cells]) / sizes,
            np.append(inverse(chances + 0.02 + r), -inverse(chances - 0.02 - r)),
        ),
        se=0.02,
    )


def staircase(g: Callable[[Any], Any], d: int, step: float, count: int) -> Problem:
    """A function of theta rounded to a lattice, whose points can be enumerated."""
    axis = step * np.arange(-count, count + 1)

    def ends(r: float) -> Ends:
        lattice = np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d)
        inside = lattice[g(lattice).max(axis=-1) <= r, 0]
        return inside.min() - step / 2, inside.max() + step / 2

    bounds = [(axis[0], axis[-1])] * d
    return Problem("stepped", lambda x: g(step * np.round(x / step)), bounds, ends)


def unit_ball(x: Any) -> float:
    return squared(x) - 1


SQUARE, CUBE = [(-3.0, 3.0)] * 2, [(-3.0, 3.0)] * 3
SHARES = np.array([0.2, 0.3, 0.5])
FACES = np.random.default_rng(4).normal(size=(4, 14))


def radius(r: float) -> float:
    return float(np.sqrt(1 + r))


PROBLEMS = {
    "disc": Problem("curved", unit_ball, SQUARE, lambda r: around(0, radius(r))),
    "ellipsoid in 5": ellipsoid("curved", 5, 10),
    "ellipsoid in 12": ellipsoid("curved", 12, 10),
    "banana": Problem(
        "curved",
        lambda x: np.append(both(x[0] - 3 * x[1] ** 2), both(x[1] - 0.5) - 1),
        [(-20, 20), (-5, 5)],
        lambda r: (-r, 3 * (1.5 + r) ** 2 + r),
    ),
    "thin ring": Problem(
        "curved", lambda x: both(np.hypot(*x) - 2), SQUARE, lambda r: around(0, 2 + r), se=0.005
    ),
    "five petals": star(5),
    "product": Problem(
        "curved", unit_ball, SQUARE, lambda r: around(0, (1 + r) / 2), target=np.prod
    ),
    "polytope in 6": polytope(6),
    "linear polytope in 15": polytope(15, linear=True),
    "cube": Problem("polyhedral", lambda x: both(x) - 1, CUBE, lambda r: around(0, 1 + r)),
    "units of 1e-6 and 1e6": Problem(
        "badly scaled",
        lambda x: unit_ball(x * [1e-6, 1e6] - 0.5),
        [(-3e6, 3e6), (-3e-6, 3e-6)],
        lambda r: around(0.5e6, 1e6 * radius(r)),
    ),
    "needle": ellipsoid("badly scaled", 3, 1e4),
    "bounds far too wide": ellipsoid("badly scaled", 3, 3, reach=1e6),
    "far from the origin": Problem(
        "badly scaled",
        lambda x: unit_ball(x - [31_415, -2_718]),
        [(-1e5, 1e5)] * 2,
        lambda r: around(31_415, radius(r)),
    ),
    "tiny errors": Problem(
        "badly scaled", lambda x: both(x - 0.37), CUBE, lambda r: around(0.37, r), se=1e-8
    ),
    "two discs": discs([(-4, 3), (5, -2)], [1, 1], pieces=2),
    "a small island": discs([(0, 0), (1, 4), (8, -7)], [2, 1, 0.1], pieces=2),
    "three stretches of a line": Problem(
        "disconnected",
        lambda x: 0.5 - np.cos(x),
        [(-9, 9)],
        lambda r: around(0, 2 * np.pi + np.arccos(0.5 - r)),
        pieces=3,
    ),
    "shares": Problem(
        "constrained",
        lambda x: both(x - SHARES) - [0.2, 0, 0, 0.2, 0, 0],
        [(0, 1)] * 3,
        lambda r: around(0.2, 2 * r),
        se=0.02,
        options={"constraints": LinearConstraint(np.ones(3), 1, 1)},
    ),
    "shares as a moment": Problem(
        "constrained",
        lambda x: both(x - SHARES) - [0.2, 0, 0, 0.2, 0, 0],
        [(0, 1)] * 3,
        lambda r: around(0.2, 2 * r),
        se=0.02,
        constant_moment=lambda x: x.sum() - 1,
    ),
    "half a ball": Problem(
        "constrained",
        unit_ball,
        CUBE,
        lambda r: (-radius(r), radius(r) / np.sqrt(2)),
        options={"constraints": LinearConstraint([1, -1, 0], ub=0)},
    ),
    "band on a sphere": Problem(
        "constrained",
        lambda x: both(x[2] - 0.6) - 0.1,
        CUBE,
        lambda r: around(0, np.sqrt(1 - (0.5 - r) ** 2)),
        options={"constraints": NonlinearConstraint(squared, 1, 1)},
    ),
    "lens": Problem(
        "constrained",
        lambda x: unit_ball(x - [0, 1.5]),
        SQUARE,
        lambda r: around(0, np.sqrt(1 - ((2.25 - r) / 3) ** 2)),
        options={"constraints": NonlinearConstraint(squared, 0, 1)},
    ),
    "one parameter fixed": Problem(
        "constrained",
        unit_ball,
        [(-3, 3), (0.6, 0.6), (-3, 3)],
        lambda r: around(0, np.sqrt(0.64 + r)),
    ),
    "undefined beyond a plane": Problem(
        "constrained",
        lambda x: unit_ball(x) + 0 * np.sqrt(x[1] - x[0]),
        CUBE,
        lambda r: (-radius(r), radius(r) / np.sqrt(2)),
        options={"undefined": "reject"},
    ),
    "probit in dollars": index_model(ndtr, ndtri, 1000),
    "logit in dollars": index_model(expit, logit, 1e5),
    "probit far from the origin": index_model(ndtr, ndtri, 1000, origin=300),
    "a well in a plain": Problem(
        "flat",
        lambda x: 0.5 - np.exp(-squared(x - [6, -7])),
        [(-20, 20)] * 2,
        lambda r: around(6, np.sqrt(-np.log(0.5 - r))),
    ),
    "only a sum matters": Problem(
        "flat",
        lambda x: both(x.sum() - 1),
        CUBE,
        lambda r: around(1, r),
        target=dict.fromkeys(["x0", "x1", "x2"], 1),
    ),
    "stepped disc": staircase(lambda x: np.square(x - 0.33).sum(-1, keepdims=True) - 1, 2, 0.1, 30),
    "tiny steps in 5": Problem(
        "stepped", lambda x: both(np.round(x, 3)) - 0.2, [(-3, 3)] * 5, lambda r: around(0, 0.2 + r)
    ),
    "steps in dollars": Problem(
        "stepped",
        lambda x: both(np.round(x * [1e5, 1] @ [[1, 1], [1, -1]], 1)) - 0.43,
        [(-1, 1), (-100, 100)],
        lambda r: around(0, 1e-5 * (np.floor(10 * (0.43 + r)) / 10 + 0.05)),
    ),
    "stepped polytope in 4": staircase(lambda x: x @ FACES - 0.6, 4, 0.125, 14),
    "stepped ripples in 3": staircase(
        lambda x: np.square(x).sum(-1, keepdims=True) - 1 + 0.15 * np.sin(977 * x @ FACES[:3, :2]),
        3,
        0.05,
        30,
    ),
}
