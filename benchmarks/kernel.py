"""Times Piola's bulk kernel beside the same update from pystencils, out of cache and on all cores.

    python benchmarks/kernel.py [PATH TO PIOLA]

Needs pystencils 2, a C++ compiler and AVX.
"""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pystencils as ps
import sympy as sp
from timing import Timer, compare, step_timer

CELLS, ROWS = 128, 12
OMEGA, COURANT = 1.9, 0.14
DIRECTIONS = [tuple(sign * (axis == k) for k in range(3)) for axis in range(3) for sign in (1, -1)]


def update(source: ps.Field, target: ps.Field, travel: ps.Field) -> ps.AssignmentCollection:
    """Pulls, sums and relaxes the populations of a neo-Hookean solid, and moves the displacement on."""
    pulled = [[source[tuple(-c for c in way)](d * ROWS + row) for row in range(ROWS)] for d, way in enumerate(DIRECTIONS)]
    state, (volume, pressure) = sp.symbols("m:12"), sp.symbols("J p")
    f = sp.eye(3) + sp.Matrix(3, 3, state[3:])
    cofactor, stress = (sp.Matrix(3, 3, sp.symbols(f"{name}:9")) for name in "cP")
    steps = [ps.Assignment(state[row], sum(way[row] for way in pulled)) for row in range(ROWS)]
    steps += [ps.Assignment(cofactor[i, j], f.minor_submatrix(i, j).det(method="laplace") * (-1) ** (i + j)) for i, j in np.ndindex(3, 3)]
    steps += [ps.Assignment(volume, f.row(0).dot(cofactor.row(0))), ps.Assignment(pressure, (0.5 * (volume**2 - 1) - 1) / volume)]
    steps += [ps.Assignment(stress[k], f[k] + pressure * cofactor[k]) for k in range(9)]
    results = [ps.Assignment(travel(i), travel(i) + COURANT * state[i]) for i in range(3)]
    for (d, way), row in itertools.product(enumerate(DIRECTIONS), range(ROWS)):
        flux = -sum(stress[row, a] * way[a] for a in range(3)) if row < 3 else -state[row // 3 - 1] * way[row % 3]
        relaxed = (1 - OMEGA) * pulled[d][row] + OMEGA / 6 * state[row] + OMEGA * COURANT / 2 * flux
        results.append(ps.Assignment(target(d * ROWS + row), relaxed))
    return ps.AssignmentCollection(results, subexpressions=steps)


def generated(layout: str) -> Timer:
    """A function that gives the seconds of a step."""
    data = ps.create_data_handling((CELLS,) * 3, default_ghost_layers=1)
    sizes = {"source": 6 * ROWS, "target": 6 * ROWS, "travel": 3}
    fields = [data.add_array(name, size, dtype=np.float32, layout=layout, alignment=layout == "fzyx") for name, size in sizes.items()]
    for name in sizes:
        data.fill(name, 0.0, ghost_layers=True)
    return step_timer(update(*fields), data, steps=6, vectorised=layout == "fzyx")


def ours(piola: str) -> float:
    command = [piola, "bench", "--json", "--backend=cpu", f"--cells={CELLS}", "--steps=16"]
    # With no tiles, each collision takes its populations from memory.
    report = json.loads(subprocess.check_output(command, env={**os.environ, "PIOLA_TILE": "0"}))
    # The fourth step of each cycle has another kernel, which also repairs the gradient.
    return float(report["stage_seconds"]["collide"]) / 0.75


def main(piola: str = "piola") -> None:
    timers = {"pystencils, vectorised": generated("fzyx"), "pystencils, node by node": generated("zyxf"), "Piola": lambda: ours(piola)}
    compare(timers, CELLS**3)


if __name__ == "__main__":
    main(*sys.argv[1:])
