"""Solutions of the paper's benchmarks that do not come from Piola."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_bvp

Array = NDArray[np.float64]
Records = NDArray[np.void]
Field = Callable[[Array], Array]
REFERENCES = Path(__file__).resolve().parents[1] / "tests" / "reference"
MU, LAMBDA = 1.0, 2 / 3


def table(path: Path) -> Records:
    return np.genfromtxt(path, delimiter=",", names=True)


def affine(rate: list[list[float]], end: float) -> Field:
    return lambda points: end * (points - 0.5) @ np.array(rate).T


@functools.cache
def radial_profile(dim: int) -> Field:
    """The radial displacement of the ring or the shell, from the equation of equilibrium."""

    def slopes(radius: Array, state: Array) -> Array:
        hoop, stress = state[0] / radius, state[1]
        # The radial stress is a * stretch - b / stretch.
        a, b = MU + LAMBDA / 2 * hoop ** (2 * dim - 2), MU + LAMBDA / 2
        stretch = (stress + np.sqrt(stress**2 + 4 * a * b)) / (2 * a)
        volume = stretch * hoop ** (dim - 1)
        hoop_stress = MU * (hoop - 1 / hoop) + LAMBDA / 2 * (volume**2 - 1) / hoop
        return np.array([stretch, (dim - 1) * (hoop_stress - stress) / radius])

    def ends(inner: Array, outer: Array) -> Array:
        return np.array([inner[0] - 0.18, outer[1] - 1] if dim == 2 else [inner[1] + 1.15242, outer[1]])

    radii = np.linspace(*((0.18, 0.42) if dim == 2 else (0.2, 0.38)), 200)
    solution = solve_bvp(slopes, ends, radii, np.array([1.15 * radii, 0 * radii]), tol=1e-9, max_nodes=10**5)
    assert solution.success, solution.message
    return lambda radius: solution.sol(radius)[0] - radius


def radial(points: Array) -> Array:
    radius = np.linalg.norm(points - 0.5, axis=1)
    return (points - 0.5) * (radial_profile(points.shape[1])(radius) / radius)[:, None]
