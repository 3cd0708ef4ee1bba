"""Run the benchmarks, print them, and store them for the performance page."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import airline, calibrated, conditional, scale, search
from benchmarks.harness import Row, measure

RESULTS = Path(__file__).with_name("results.json")


def speed(name: str) -> list[Row]:
    """The module is imported only here, so that a part needs no other part's baselines."""
    return [measure(job) for job in import_module(f"benchmarks.{name}").jobs()]


PARTS: dict[str, Callable[[], list[Row]]] = {
    "quadratic": partial(speed, "quadratic"),
    "maximum": partial(speed, "maximum"),
    "grid": partial(speed, "grid"),
    "linear": partial(speed, "linear"),
    "evaluation": partial(speed, "evaluation"),
    "subvector": partial(speed, "subvector"),
    "robust": partial(speed, "robust"),
    "conditional": partial(speed, "conditional"),
    "calibrated": calibrated.rows,
    "suite": search.suite,
    "search": search.speed,
    "inflated": search.inflated,
    "sensitive": search.sensitive,
    "release": search.release,
    "airline": airline.rows,
    "growth": scale.growth,
    "conditional_growth": conditional.growth,
    "memory": scale.memory,
    "first_call": scale.first_call,
    "two_cores": scale.two_cores,
}


def machine() -> str:
    """The hardware and the libraries that matter."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return (
        f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores, "
        f"{platform.system()}; Python {platform.python_version()}, {libraries}"
    )


def main() -> None:
    """Each part is stored as soon as it is done, in place of its earlier figures."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for part in chosen:
        with threadpool_limits(1):
            table = pd.DataFrame(PARTS[part]())
        print(f"\n{part}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
        rows = json.loads(table.to_json(orient="records", double_precision=6))
        results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        results[part] = {"machine": machine(), "rows": rows}
        RESULTS.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
