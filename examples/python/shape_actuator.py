"""Shapes the walls of a soft finger for the most bending, from a given volume of air.

Each run gives the gradients of the bending and of that volume by all three parameters of the shape.
"""

from functools import lru_cache

import numpy as np
import piola as pl
from scipy.optimize import minimize

WALLS = {"top": 2.0, "bottom": 4.0, "rib": 3.0}
"""The first thickness of each wall, in mm."""
MOST_AIR = 110
"""The largest section of the inflated chambers, in mm²."""

height = "(12 - top - bottom)"
chamber = pl.Translate([5.5, f"bottom + {height} / 2"], pl.Scale(["(8 - rib) / 2", f"{height} / 2"], pl.Ball([0, 0], 1)))
finger = pl.Scene(
    units=("mm", "tonne", "s"),
    parameters=WALLS,
    lattice=pl.Lattice(spacing=0.25),
    entities={
        "finger": [
            pl.Body(pl.Difference([pl.Box([0, 0], [27, 12]), pl.Repeat([3, 1], [8, 0], chamber)])),
            pl.NeoHookean(young="0.3 MPa", poisson=0.35),
        ],
        "root": [pl.Boundary(pl.Side("XMin")), pl.Fixed()],
        "air": [pl.Boundary(pl.Cavity()), pl.Pressure("20 kPa"), pl.CavityVolume()],
        "tip": [pl.Probe([27, 0])],
        "drop": [pl.Gradient(of="-tip.uy", by=list(WALLS))],
        "margin": [pl.Gradient(of=f"1 - air.cavity_volume / {MOST_AIR}", by=list(WALLS))],
    },
)


@lru_cache(1)
def run(*walls: float) -> pl.Result:
    return pl.run(finger, dict(zip(WALLS, walls, strict=True)))


def value(entity: str, walls: np.ndarray) -> float:
    return run(*walls).value(f"{entity}.value")


def slopes(entity: str, walls: np.ndarray) -> np.ndarray:
    return np.array(list(run(*walls).gradient(entity).values()))


start = np.array(list(WALLS.values()))
before = value("drop", start)
best = minimize(
    lambda x: -value("drop", x),
    start,
    jac=lambda x: -slopes("drop", x),
    method="SLSQP",
    bounds=[(1, 3), (2, 6), (1.5, 4)],
    constraints={"type": "ineq", "fun": lambda x: value("margin", x), "jac": lambda x: slopes("margin", x)},
    options={"ftol": 1e-2, "maxiter": 12},
)
result = pl.run(finger, dict(zip(WALLS, best.x, strict=True)), out="out/shape_actuator")
print(", ".join(f"{name} = {wall:.2f} mm" for name, wall in zip(WALLS, best.x, strict=True)))
print(f"the tip drops {result.value('drop.value'):.2f} mm, from {before:.2f}, with {result.value('air.cavity_volume'):.0f} mm² of air")
