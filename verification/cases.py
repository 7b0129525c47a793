"""The paper's six benchmarks: how each is run, and how its error is measured."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import exact
import numpy as np
from exact import Array, Field, Records

SCENES = Path(__file__).resolve().parents[1] / "tests" / "scenes"


@dataclass
class Measure:
    """The error of a run, and a profile of its displacement with the true one."""

    error: float
    along: list[float]
    found: list[float]
    expected: list[float]


def columns(rows: Records, names: str | list[str]) -> Array:
    return np.column_stack([rows[name] for name in names if name in (rows.dtype.names or ())]).astype(float)


def compared(points: Array, found: Array, expected: Array) -> Measure:
    sizes = [np.linalg.norm(vectors, axis=1)[:: len(points) // 200] for vectors in (points - 0.5, found, expected)]
    return Measure(float(np.linalg.norm(found - expected) / np.linalg.norm(expected)), *map(list, sizes))


def at_nodes(field: Field) -> Callable[[Path], Measure]:
    def measure(folder: Path) -> Measure:
        nodes = np.load(folder / "nodes.npy")
        points = columns(nodes, "XYZ")
        return compared(points, columns(nodes, ["ux", "uy", "uz"]), field(points))

    return measure


def at_points(folder: Path) -> Measure:
    reference = exact.table(exact.REFERENCES / "superellipse_shell.csv")
    found = columns(exact.table(folder / "points.csv"), ["ux", "uy"])
    return compared(columns(reference, "XY"), found, columns(reference, ["ux", "uy"]))


def over_sections(folder: Path) -> Measure:
    nodes, reference = np.load(folder / "nodes.npy"), exact.table(exact.REFERENCES / "tube_profiles.csv")
    heights, layer = np.unique(nodes["Z"], return_inverse=True)
    means = np.bincount(layer, nodes["uz"]) / np.bincount(layer)
    found, expected = np.interp(reference["Z"], heights, means), reference["mean_uz"]
    return Measure(float(np.sqrt(np.mean((found - expected) ** 2))), list(reference["Z"]), list(found), list(expected))


@dataclass
class Case:
    name: str
    #: The cells to a unit of length. The last is the paper's finest lattice.
    grids: list[float]
    published: float
    measure: Callable[[Path], Measure]
    #: What the paper's algorithm adds to its preset.
    settings: str = ""
    #: The time of its ramp, its damping and its end, for an equilibrium.
    relaxation: tuple[float, float, float] | None = None
    labels: tuple[str, str, str] = ("distance from the centre", "|u|", "E(u)")

    def scene(self, algorithm: str, n: float) -> str:
        text = (SCENES / f"{self.name}.ron").read_text()
        text = re.sub(r"lattice: .*", f'lattice: (spacing: "1 / {n!r}"),', text)
        more = '"nodes": [NumPy()],'
        if self.measure is at_points:
            points = exact.REFERENCES / f"{self.name}.csv"
            more = f'"points": [Sample(points: "{points.as_posix()}")],'
        if algorithm == "paper":
            body = f"Scheme(preset: Paper, lattice_speed: 10, {self.settings}),"
            if self.relaxation:
                ramp, damping, end = self.relaxation
                text = text.replace("Static()", f"Dynamic(until: {end})")
                text = re.sub(r"\[\s*Boundary\(", '[Follows("ramp"), Boundary(', text)
                body += f" Damping({damping}),"
                more += f' "ramp": [Ramp(Smooth(duration: {ramp}))],'
            text = text.replace("Density(1),", f"Density(1), {body}")
        return text.replace("entities: {", f"entities: {{ {more}")


RING = exact.affine([[1.75, 0.9], [-0.5, 1.2]], 0.2)
ELLIPSOID = exact.affine([[0, 0.8, 0], [0, 0, -0.6], [0.45, 0, 0.08]], 0.4599)
CASES = [
    Case("affine_annulus", [64, 96, 192, 384], 4.55e-6, at_nodes(RING), "omega: 2, project_every: 0"),
    Case("radial_annulus", [49, 98, 196], 3.86e-4, at_nodes(exact.radial), relaxation=(2, 10, 5)),
    # The paper does not say how strongly supports anchor its projection, and this case depends on it.
    Case("superellipse_shell", [96, 192, 384], 2.88e-4, at_points, "anchor_weight: 100", relaxation=(2, 10, 20)),
    Case("ellipsoid", [80, 160, 320], 3.70e-6, at_nodes(ELLIPSOID), "project_every: 0"),
    # These two come to the same rest sooner than by the paper's (2, 10, 5) and (10, 10, 100).
    Case("spherical_shell", [50, 100, 200], 1.18e-3, at_nodes(exact.radial), relaxation=(1, 10, 2.5)),
    Case("tube", [100 / 3, 200 / 3, 100], 1.90e-3, over_sections, relaxation=(4, 2.5, 11), labels=("Z", "mean uz", "RMSE of mean uz")),
]
