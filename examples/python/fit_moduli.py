"""Fits the two moduli of a Mooney-Rivlin rubber to a force curve, with SciPy.

One run gives the whole curve and, since a gradient is found at each load step, the whole Jacobian.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np
import piola as pl
from scipy.optimize import least_squares

pulls, forces = np.loadtxt(Path(__file__).with_name("tension.csv"), delimiter=",", skiprows=2, unpack=True)

# A quarter of a strip, 1 mm thick, whose pulls are evenly spaced.
strip = pl.Scene(
    units=("mm", "tonne", "s"),
    parameters={"c10": 0.1, "c01": 0.1},
    lattice=pl.Lattice(spacing=1),
    run=pl.Static(steps=len(pulls)),
    entities={
        "strip": [pl.Body(pl.Box([0, 0], [20, 4])), pl.MooneyRivlin("c10", "c01", poisson=0.5), pl.PlaneStress()],
        "middle": [pl.Boundary(pl.Side("XMin")), pl.Symmetry()],
        "axis": [pl.Boundary(pl.Side("YMin")), pl.Symmetry()],
        "grip": [pl.Boundary(pl.Side("XMax")), pl.Hold(x=pulls[-1])],
        "force": [pl.Gradient(of="grip.fx", by=["c10", "c01"])],
    },
)


@lru_cache(1)
def curve(c10: float, c01: float) -> tuple[np.ndarray, np.ndarray]:
    """The relative misfit at each pull, and its Jacobian."""
    history = {name: column[1:] for name, column in pl.run(strip, {"c10": c10, "c01": c01}).history.items()}
    slopes = np.column_stack([history["force.by_c10"], history["force.by_c01"]])
    return history["grip.fx"] / forces - 1, slopes / forces[:, None]


fit = least_squares(lambda x: curve(*x)[0], [0.1, 0.1], lambda x: curve(*x)[1], bounds=(1e-3, 10), xtol=1e-3)
print(f"c10 = {fit.x[0]:.3f} MPa, c01 = {fit.x[1]:.3f} MPa after {fit.nfev} runs; the worst misfit is {abs(fit.fun).max():.1%}")
