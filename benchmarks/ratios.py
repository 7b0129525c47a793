"""Measures how Piola's speed and memory change with the size, the threads and the material. For Linux.

    python benchmarks/ratios.py [PATH TO PIOLA]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

BUILT_IN = "NeoHookean(mu: 1, lambda: 1)"
TYPED = 'Energy("(I1 - 3) / 2 - 1.5 * ln(J) + (J^2 - 1) / 4")'
PIOLA = sys.argv[1] if len(sys.argv) > 1 else "piola"
FOLDER = tempfile.TemporaryDirectory()
Case = TypeVar("Case")


def cube(cells: int, material: str = BUILT_IN, end: float = 1000) -> Path:
    path = Path(FOLDER.name) / "cube.ron"
    path.write_text(f"""(lattice: (cells: {cells}), run: Dynamic(until: {end}), entities: {{
        "cube": [Body(shape: Box(min: [0, 0, 0], max: [1, 1, 1])), {material}, Density(1)],
        "base": [Boundary(on: Side(ZMin)), Fixed],
        "top": [Boundary(on: Side(ZMax)), Pressure("0.01 * sin(t)")],
    }})""")
    return path


def step_seconds(scene: Path, steps: int, *flags: str) -> float:
    command = [PIOLA, "bench", str(scene), "--json", "--backend=cpu", f"--steps={steps}", *flags]
    return float(json.loads(subprocess.check_output(command))["step_seconds"])


def whole_run(scene: Path) -> tuple[int, float]:
    """The peak bytes of a run with its results, and its seconds until the first step."""
    start = time.perf_counter()
    command = [PIOLA, "run", str(scene), "--backend=cpu", "--out", FOLDER.name]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert process.stderr and b"nodes" in process.stderr.readline()
    ready = time.perf_counter() - start
    process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss * 1024, ready


def ratio(seconds: Callable[[Case], float], first: Case, second: Case, rounds: int = 7) -> float:
    """The two cases take turns, so that both meet the same load on the machine."""
    times = [(seconds(first), seconds(second)) for _ in range(rounds)]
    return min(pair[0] for pair in times) / min(pair[1] for pair in times)


def on_threads(cells: int, steps: int) -> float:
    return ratio(lambda count: step_seconds(cube(cells), steps, f"--threads={count}"), 1, 2)


def main() -> None:
    print(f"start-up of a small body: {1e3 * min(whole_run(cube(8, end=0.1))[1] for _ in range(9)):.0f} ms")
    print(f"two threads over one, 4 cells a side: {on_threads(4, 4000):.2f}")
    print(f"two threads over one, 24 cells a side: {on_threads(24, 400):.2f}")
    typed = ratio(lambda material: step_seconds(cube(24, material), 400), TYPED, BUILT_IN)
    print(f"typed energy over the built-in one: {typed:.2f}")
    slower = ratio(lambda cells: step_seconds(cube(cells), 24) / cells**3, 100, 216, rounds=4)
    print(f"time a node, one million nodes over ten million: {slower:.2f}")
    for cells in 100, 216:
        print(f"peak bytes a node, {cells**3 / 1e6:.1f} million nodes: {whole_run(cube(cells, end=0.005))[0] / cells**3:.0f}")


if __name__ == "__main__":
    main()
