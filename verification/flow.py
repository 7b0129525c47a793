"""Runs the benchmarks of Schäfer, Turek and Hron, and prints them beside the published figures.

    python verification/flow.py [PATH TO PIOLA]

Needs NumPy, and takes about five minutes on two cores. The results stay in out/verification.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

ROOT, OUT = Path(__file__).parent.parent, Path("out/verification")
Series = NDArray[np.float64]


def history(piola: str, scene: str, name: str, since: float, **parameters: float) -> dict[str, Series]:
    """The columns of a run from some time on."""
    settings = [f"--set={key}={value}" for key, value in parameters.items()]
    summary = json.loads(subprocess.check_output([piola, "run", ROOT / scene, "--json", "--out", OUT / name, *settings]))
    print(f"{name}: {summary['seconds']:.0f} s", *summary["warnings"], sep="\n  ")
    table = np.genfromtxt(OUT / name / "history.csv", delimiter=",", names=True, deletechars="")
    return {column: table[column][table["t"] >= since] for column in table.dtype.names or ()}


def frequency(times: Series, values: Series) -> float:
    level = values - (values.max() + values.min()) / 2
    before = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    rising = times[before] - level[before] * np.diff(times)[before] / np.diff(level)[before]
    return float(1 / np.diff(rising).mean())


def compare(name: str, found: float, published: float) -> None:
    print(f"  {name:24}{found:12.5g}{published:12.5g}{100 * (found / published - 1):8.2f} %")


def compare_swing(tip: dict[str, Series], amplitude: float, published_frequency: float) -> None:
    compare("amplitude", float(np.ptp(tip["tip.uy"])) / 2, amplitude)
    compare("frequency", frequency(tip["t"], tip["tip.uy"]), published_frequency)


def main(piola: str = "piola") -> None:
    cylinder, flag = "tests/scenes/cylinder_in_channel.ron", "scenes/flag.ron"
    steady = history(piola, cylinder, "2D-1", 39, speed=0.2, end=40)
    compare("drag coefficient", -steady["post.fx"].mean() / 0.002, 5.5795)
    compare("lift coefficient", -steady["post.fy"].mean() / 0.002, 0.010619)
    shedding = history(piola, cylinder, "2D-2", 8.5)
    compare("peak drag coefficient", -shedding["post.fx"].min() / 0.05, 3.23)
    compare("peak lift coefficient", -shedding["post.fy"].min() / 0.05, 0.99)
    compare("Strouhal number", 0.1 * frequency(shedding["t"], shedding["post.fy"]), 0.302)
    bent = history(piola, flag, "FSI1", 17, speed=0.2, density=1000, end=20)
    compare("drag", (bent["flag.fluid_fx"] - bent["post.fx"]).mean(), 14.295)
    compare("lift", (bent["flag.fluid_fy"] - bent["post.fy"]).mean(), 0.7638)
    compare("tip, along", bent["tip.ux"].mean(), 2.2705e-5)
    compare("tip, across", bent["tip.uy"].mean(), 8.2088e-4)
    compare_swing(history(piola, flag, "FSI2", 12, end=14), 0.0816, 1.93)
    compare_swing(history(piola, flag, "FSI3", 6, speed=2, density=1000, mu=2e6, end=7), 0.0350, 5.46)


if __name__ == "__main__":
    main(*sys.argv[1:])
