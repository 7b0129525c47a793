"""Measures whether many runs in one process grow its memory. It needs the Python package, and Linux.

    python benchmarks/python_memory.py [RUNS]
"""

import re
import sys
from pathlib import Path

import piola as pl

SCENE = pl.Scene(
    parameters={"mu": 1, "h": 0.5},
    lattice=pl.Lattice(cells=16),
    entities={
        "bar": [pl.Body(pl.Box([0, 0], [1, "h"])), pl.NeoHookean(mu="mu", lambda_=2)],
        "root": [pl.Boundary(pl.Side("XMin")), pl.Fixed()],
        "grip": [pl.Boundary(pl.Side("XMax")), pl.Displacement([0.1, 0])],
        "slope": [pl.Gradient(of="grip.fx", by=["mu", "h"])],
    },
)


def megabytes() -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def main(runs: int = 1000) -> None:
    sizes = []
    for k in range(runs):
        pl.run(SCENE, {"mu": 1 + k / runs, "h": 0.5 + 0.1 * k / runs}).fields["displacement"]
        sizes.append(megabytes())
    tenths = [max(sizes[k * runs // 10 : (k + 1) * runs // 10]) for k in range(10)]
    print("the most MB in each tenth of the runs:", *(f"{size:.0f}" for size in tenths))
    print(f"the last over the second: {tenths[-1] / tenths[1]:.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
