"""Measures two ranks beside two threads, and from that models a billion nodes on many ranks. For Linux.

    python benchmarks/ranks.py [PATH TO A PIOLA WITH MPI]
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

PIOLA = sys.argv[1] if len(sys.argv) > 1 else "piola"
FOLDER = tempfile.TemporaryDirectory()
CELLS = 160
SCENE = Path(FOLDER.name) / "cube.ron"

# What the model assumes: the network, and the depth of the cells beside a cut that miss the cache.
BYTES_A_SECOND = 1e9
LATENCY = 2e-4
BORDER = 10


def on(ranks: int) -> list[str]:
    return ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []


def bench(ranks: int, threads: int, **variables: str) -> Any:
    command = [*on(ranks), PIOLA, "bench", str(SCENE), "--json", "--quiet", "--backend=cpu", "--steps=64"]
    return json.loads(subprocess.check_output([*command, f"--threads={threads}"], env=os.environ | variables))


def run(ranks: int, threads: int) -> tuple[float, int, Any]:
    """The seconds of a run with its results, the peak bytes of its largest process, and its summary."""
    command = [*on(ranks), PIOLA, "run", str(SCENE), "--quiet", "--backend=cpu", f"--threads={threads}"]
    start, process = time.perf_counter(), subprocess.Popen([*command, "--out", FOLDER.name])
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    summary = json.loads((Path(FOLDER.name) / "summary.json").read_text())
    return time.perf_counter() - start, usage.ru_maxrss * 1024, summary


def block(side: float, ranks: int) -> list[float]:
    """The sides of a block of a cube, for a power of two. Cuts avoid the first axis, as they do the lanes."""
    sides = [side] * 3
    for _ in range(ranks.bit_length() - 1):
        sides[max((2, 1, 0), key=lambda axis: sides[axis] / (4 if axis == 0 else 1))] /= 2
    return sides


def main() -> None:
    SCENE.write_text(f"""(lattice: (cells: {CELLS}), run: Dynamic(until: 0.4), entities: {{
        "cube": [Body(shape: Named("skin", Box(min: [0, 0, 0], max: [1, 1, 1]))), NeoHookean(mu: 1, lambda: 1), Density(1)],
        "shear": [Boundary(on: Surface("skin")), Displacement(["0.1 * t^2 * Y", 0, 0])],
    }})""")
    rounds = [(bench(1, 2), bench(2, 1), bench(1, 2, PIOLA_TILE="0")) for _ in range(3)]
    threads, ranks, untiled = (min(each[k]["step_seconds"] for each in rounds) for k in range(3))
    (alone, peak, _), (shared, _, summary), (_, largest, _) = run(1, 2), run(2, 1), run(4, 1)
    sent = summary["halo_bytes"] / summary["steps"] / (2 * CELLS**2)
    exchanges = rounds[0][1]["stage_dispatches"]["halo exchange"] / 2
    print(f"A step on two ranks over two threads: {ranks / threads:.2f}, and with no tiles: {untiled / threads:.2f}")
    print(f"A whole run on two ranks over two threads: {shared / alone:.2f}")
    print(f"Peak memory of the largest of four ranks over one process: {largest / peak:.3f}")
    print(f"A step has {exchanges:.2f} exchanges, and sends {sent:.0f} bytes for each node beside a cut")

    print("\nA model of a cube of 1000 cells a side, on ranks of one core, with no overlap:")
    cached, missed = (2 * seconds / CELLS**3 for seconds in (threads, untiled))
    for count in (64, 256, 1024):
        sides = block(1000, count)
        nodes, cuts = math.prod(sides), [min(2, round(1000 / side) - 1) for side in sides]
        faces = sum(cut * nodes / side for cut, side in zip(cuts, sides, strict=True))
        inner = math.prod(side - cut * BORDER for cut, side in zip(cuts, sides, strict=True))
        step = inner * cached + (nodes - inner) * missed + faces * sent / BYTES_A_SECOND + exchanges * LATENCY
        print(f"{count} ranks: {faces * sent / 1e6:.1f} MB each in a step of {step:.3f} s, {nodes * cached / step:.0%} efficient")


main()
