"""The search: its record on problems with known ends, and its cost.

`python -m benchmarks.search JOB` times one job of `release` with whichever momineq it imports.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import momineq as mi
from benchmarks.harness import Row, best_time
from benchmarks.published import airline_model
from benchmarks.search_models import carriers, exporters, missing_outcomes, sensitive_design

ROOT = Path(__file__).parents[1]
RELEASE = "610ef81"
SN = mi.CCK("sn", steps=1)


def timed(model: mi.Model, **options: Any) -> tuple[float, mi.ConfidenceIntervals]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = mi.confidence_intervals(model, rng=0, progress=False, **options)
    return time.process_time() - start, found


def suite() -> list[Row]:
    """Every problem with known ends, by kind."""
    from benchmarks.problems import PROBLEMS

    table = pd.DataFrame(
        [{"kind": each.kind, **each.solve()._asdict()} for each in PROBLEMS.values()]
    )
    return [
        {
            "kind": kind,
            "problems": len(rows),
            "share_solved": float(rows["solved"].mean()),
            "share_converged": float(rows["converged"].mean()),
            "worst_shortfall": float(rows["shortfall"].max()),
            "evaluations": int(rows["evaluations"].median()),
            "tests": int(rows["tests"].median()),
        }
        for kind, rows in [*table.groupby("kind", sort=False), ("all", table)]
    ]


def cost(job: str, model: mi.Model, unit: float, limit: float | None, **options: Any) -> Row:
    """One search, as a multiple of `unit` seconds. The method must accept its ends."""
    from momineq.results.intervals import calls_of

    seconds, found = timed(model, **options)
    with warnings.catch_warnings(action="ignore"):
        for interval in found.values():
            assert interval.points is not None
            for theta in interval.points.to_numpy():
                assert not mi.moment_test(model.at(theta), method=found.method, rng=0).reject
    return {
        "job": job,
        "seconds": seconds,
        "unit_s": unit,
        "units": seconds / unit,
        "limit": limit,
        "evaluations": calls_of(found).evaluated,
        "tests": calls_of(found).judged,
        "converged": found.converged,
    }


def one_test(model: mi.Model, theta: Any) -> float:
    """The seconds of one default test."""
    with warnings.catch_warnings(action="ignore"):
        return best_time(lambda: mi.moment_test(model.at(theta), rng=0), budget=0.5)[0]


def speed() -> list[Row]:
    """Intervals in units of one default test of the same model, or of building a long one."""
    from benchmarks.evaluation import cells_model

    timed(cells_model(2, 200))  # to import and compile
    rows = []
    for d, limit, limit_of_sn in (4, None, None), (12, 100, 10), (20, 100, 10), (40, None, None):
        model = cells_model(d, 2000)
        linear = partial(cost, model=model, unit=one_test(model, np.ones(d)), targets=["t0"])
        rows.append(linear(f"linear, d = {d}", limit=limit))
        rows.append(linear(f"linear, d = {d}, self-normalized", limit=limit_of_sn, method=SN))
    for n in 10_000, 100_000:
        model = missing_outcomes(n)
        unit = one_test(model, [-0.2, 0.5])
        rows.append(cost(f"probit, d = 2, n = {n:,}", model, unit, 30, targets=["b"]))
    build, model = best_time(partial(cells_model, 3, 1_000_000), budget=1)
    options = {"targets": ["t0"], "method": mi.RSW(resampling="normal")}
    rows.append(cost("linear, n = 1,000,000, in builds of the model", model, build, 1, **options))
    return rows


def inflated() -> list[Row]:
    """A model in which a few rows lift the bootstrap's critical value in much of the box."""
    model = exporters(undefined="reject")
    exports = partial(cost, model=model, unit=one_test(model, [60, 100, 70]))
    normal = mi.RSW(resampling="normal")
    return [
        exports("exporters, three intervals, normal draws", limit=None, method=normal),
        exports("exporters, three intervals", limit=100),
    ]


def sensitive(designs: int = 48, short: float = 0.05) -> list[Row]:
    """How often the default effort falls short of twice the effort, and whether it says so."""
    rows = []
    for seed in range(designs):
        model, method = sensitive_design(seed)
        options = {"targets": ["a"], "method": method, "n_draws": 199}
        usual, long = (timed(model, effort=effort, **options)[1]["a"] for effort in (1, 2))
        shortfall = max(usual.low - long.low, long.high - usual.high, 0) / (long.high - long.low)
        rows.append({"converged": usual.converged, "shortfall": shortfall})
    return [
        {
            "converged": converged,
            "intervals": len(some),
            "short": int((some["shortfall"] > short).sum()),
            "worst_shortfall": float(some["shortfall"].max()),
        }
        for converged, some in pd.DataFrame(rows).groupby("converged")
    ]


# Each job's model, its options, and the factor by which it should beat the release.
JOBS: dict[str, tuple[Callable[[], mi.Model | None], dict[str, Any], float]] = {
    "three carriers, one interval": (
        partial(carriers, 3),
        {"method": SN, "targets": ["rival"]},
        10,
    ),
    "six carriers, one interval": (partial(carriers, 6), {"method": SN, "targets": ["rival"]}, 10),
    "airline, nine intervals": (airline_model, {"n_draws": 999}, 4),
}


def run_job(name: str) -> Row:
    build, options, _ = JOBS[name]
    if (model := build()) is None:
        return {}
    seconds, found = timed(model, **options)
    ends = found.to_frame()[["low", "high"]].to_numpy().tolist()
    return {"seconds": seconds, "ends": ends, "package": mi.__file__}


def in_process(name: str, folder: Path) -> Row:
    """A job in a new process that imports the package from this folder."""
    paths = os.pathsep.join([str(folder), str(ROOT)])
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    command = [sys.executable, "-m", "benchmarks.search", name]
    environment = {**os.environ, **threads, "PYTHONPATH": paths}
    result: Row = json.loads(subprocess.check_output(command, cwd=folder, env=environment))
    assert not result or Path(result["package"]).resolve().is_relative_to(folder.resolve())
    return result


def release() -> list[Row]:
    """The same calls under the released commit, and how far our ends fall short of its."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "momineq"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name, (_, _, target) in JOBS.items():
            if not (ours := in_process(name, ROOT)):
                continue
            theirs = in_process(name, Path(folder))
            new, old = np.array(ours["ends"]), np.array(theirs["ends"])
            assert np.array_equal(np.isnan(new), np.isnan(old))
            shortfalls = np.nan_to_num((new - old) * [1, -1] / np.diff(old))
            row = {"job": name, "ours_s": ours["seconds"], "release_s": theirs["seconds"]}
            ratio = theirs["seconds"] / ours["seconds"]
            rows.append(row | {"ratio": ratio, "target": target, "shortfall": shortfalls.max()})
    return rows


if __name__ == "__main__":
    print(json.dumps(run_job(sys.argv[1])))
