"""Finds a field of stiffness with which a stretched strip takes a wavy shape.

The logarithm of the modulus is an image of 32 by 8 voxels. Each run gives the gradient by all of them.
"""

import numpy as np
import piola as pl
from scipy.optimize import minimize

SIZE = (32, 8)
places = np.linspace(4, 60, 15)
wave = 0.8 * np.sin(2 * np.pi * places / 64) * np.sin(np.pi * places / 64)
misfit = " + ".join(f"(mark{k}.uy - {target})^2" for k, target in enumerate(wave))


def strip(image: np.ndarray) -> pl.Scene:
    entities: dict[str, list[pl.Component]] = {
        "strip": [
            pl.Body(pl.Box([0, 0], [64, 16])),
            pl.NeoHookean(young="1 MPa * exp(grey)", poisson=0.3),
            pl.GreyValue(image=pl.Voxels(image, voxel=[2, 2])),
        ],
        "left": [pl.Boundary(pl.Side("XMin")), pl.Fixed()],
        "right": [pl.Boundary(pl.Side("XMax")), pl.Displacement([10, 0])],
        "misfit": [pl.Gradient(of=misfit, by=["grey"])],
        "picture": [pl.Picture(field="grey")],
    }
    entities |= {f"mark{k}": [pl.Probe([x, 8])] for k, x in enumerate(places)}
    return pl.Scene(entities, units=("mm", "tonne", "s"), lattice=pl.Lattice(spacing=1))


def objective(voxels: np.ndarray) -> tuple[float, np.ndarray]:
    result = pl.run(strip(voxels.reshape(SIZE)))
    return result.value("misfit.value"), result.gradient()["grey"].ravel()


start = np.zeros(SIZE).ravel()
best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * start.size, options={"maxfun": 12})
result = pl.run(strip(best.x.reshape(SIZE)), out="out/stiffness_field")
left = result.sample("displacement", [[x, 8] for x in places])[:, 1] - wave
print(f"the middle line misses the wave by {np.linalg.norm(left) / np.linalg.norm(wave):.1%} after {best.nfev} runs")
