"""Models on which a search is slow, or easily wrong. They use only names that the release has."""

from __future__ import annotations

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import log_ndtr, ndtr

import momineq as mi

CARRIERS = ("AA", "DL", "UA", "AL", "LCC", "WN")


def missing_outcomes(n: int) -> mi.Model:
    """A probit with two parameters in four cells, of whose outcomes a tenth are missing."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    cells = np.eye(4)[np.digitize(x, [-0.7, 0, 0.7])]
    y, seen = rng.random(n) < ndtr(0.5 * x - 0.2), rng.random(n) < 0.9

    def moments(_: None, theta: Any) -> Any:
        chance = ndtr(theta[0] + theta[1] * x)
        below, above = (y & seen) - chance, chance - (y | ~seen)
        return np.hstack([cells * below[:, None], cells * above[:, None]])

    return mi.Model(moments, None, bounds={"a": (-3, 3), "b": (-3, 3)})


def exporters(n: int = 15_000, **options: Any) -> mi.Model:
    """Dickstein and Morales's (2018) inequalities. The odds overflow in part of the box."""
    rng = np.random.default_rng(1)
    distance, size = rng.uniform(0.1, 1.5, n), rng.lognormal(0, 0.6, n)
    revenue = 500 * size + rng.normal(0, 80, n)
    exports = 100 * size > 60 + 100 * distance + rng.normal(0, 70, n)
    side = np.where(exports, 1.0, -1.0)
    cells = mi.Instruments.cells(pd.DataFrame({"size": size, "distance": distance}), bins=2)

    def moments(_: None, theta: Any) -> Any:
        fixed, per_distance, sigma = theta
        gain = side * (revenue / 5 - fixed - per_distance * distance)  # from the choice made
        z = gain / sigma
        chosen = log_ndtr(z)
        odds = np.exp(log_ndtr(-z) - chosen)
        surprise = sigma * np.exp(-z * z / 2 - chosen) / np.sqrt(2 * np.pi)
        columns = [
            np.where(group, own, other)
            for own, other in ((odds, -1), (surprise, gain))
            for group in (exports, ~exports)
        ]
        return cells.apply(np.column_stack(columns))

    bounds = {"fixed": (0, 300), "distance": (0, 400), "sigma": (10, 300)}
    return mi.Model(moments, None, bounds=bounds, direction=">=", **options)


def carriers(count: int) -> mi.Model | None:
    """An entry game on Ciliberto and Tamer's (2009) markets; None unless MOMINEQ_DATA has them."""
    path = Path(os.environ.get("MOMINEQ_DATA", "")) / "ciliberto_tamer" / "markets.csv"
    if not path.exists():
        return None
    raw, firms = pd.read_csv(path), CARRIERS[:count]
    markets = pd.DataFrame({"size": raw["marketsize"] > raw["marketsize"].median()}, dtype=float)
    profits = {}
    for firm in firms:
        presence = raw[f"marketpresence{firm}"]
        markets[f"{firm} presence"] = (presence > presence.median()).astype(float)
        markets[firm] = raw[f"airline{firm}"].astype(int)
        profits[firm] = {"constant": f"{firm} constant", "size": "size"}
        profits[firm][f"{firm} presence"] = "presence"
        profits[firm] |= {rival: "rival" for rival in firms if rival != firm}
    bounds = {f"{firm} constant": (-4, 4) for firm in firms}
    bounds |= {"size": (-2, 2), "presence": (-1, 5), "rival": (-3, 0)}
    return mi.models.entry_game(markets, profits, bounds=bounds)


def rank_order(markets: int = 150, agents: int = 5) -> mi.Model:
    """Matching markets: swapping two partners should seldom raise the surplus. Steps in three."""
    rng = np.random.default_rng(1)
    first, second = np.transpose(list(itertools.combinations(range(agents), 2)))
    gains = []
    for buyers, sellers in rng.normal(size=(markets, 2, agents, 4)):
        surplus = (buyers * [1, 1.2, -0.7, 0.6]) @ sellers.T + 0.3 * rng.normal(
            size=(agents, agents)
        )
        matched = sellers[linear_sum_assignment(surplus, maximize=True)[1]]
        gains.append((buyers[first] - buyers[second]) * (matched[first] - matched[second]))
    table = np.array(gains)
    instruments = np.concatenate([table > 0, table < 0], axis=2).astype(float)

    def moments(_: None, theta: Any) -> Any:
        swaps = table[..., 0] + table[..., 1:] @ theta < 0
        return np.einsum("mp,mpk->mk", swaps - 0.04, instruments)

    return mi.Model(moments, None, bounds=dict.fromkeys(["b1", "b2", "b3"], (-10, 10)))


def small_cells(seed: int, d: int, cells: int, width: float, n: int, noise: float) -> mi.Model:
    """Bounds on a regression in each cell. The regressors vary within the cells by `noise`."""
    rng = np.random.default_rng(seed)
    cell = rng.integers(cells, size=n)
    x = rng.normal(size=(cells, d))[cell] + noise * rng.normal(size=(n, d))
    y, dummies = x.sum(axis=1) + rng.normal(size=n), np.eye(cells)[cell]

    def moments(_: None, theta: Any) -> Any:
        error = (y - x @ theta)[:, None]
        return np.hstack([dummies * (error - width), dummies * (-error - width)])

    return mi.Model(moments, None, bounds=dict.fromkeys("abcde"[:d], (-9, 9)), linear=True)


def sensitive_design(seed: int) -> tuple[mi.Model, mi.Method]:
    """Five parameters and cells of about 23 rows, in which a bootstrap's critical value wanders."""
    model = small_cells(seed, d=5, cells=11, width=[0.2, 1][seed // 2 % 2], n=250, noise=0.7)
    return model, mi.GMS() if seed % 2 else mi.RSW()
