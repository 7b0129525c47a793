"""Drives Piola from Python: sets a parameter, and reads the summary and the fields.

    python examples/drive.py [PATH TO PIOLA]
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

SCENE = """(
    parameters: { "pull": 0.1 },
    lattice: (cells: 16),
    run: Static(),
    entities: {
        "bar": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), LinearElastic(young: 1, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "grip": [Boundary(on: Side(XMax)), Displacement(["pull", 0])],
        "nodes": [NumPy()],
    },
)"""


def run(piola: str, scene: Path, **parameters: float) -> dict[str, Any]:
    settings = [f"--set={name}={value}" for name, value in parameters.items()]
    process = subprocess.run([piola, "run", scene, "--json", "--quiet", *settings], stdout=subprocess.PIPE, check=True)
    return json.loads(process.stdout)


def main(piola: str = "piola") -> None:
    Path("driven_bar.ron").write_text(SCENE)
    for pull in 0.1, 0.2:
        force = run(piola, Path("driven_bar.ron"), pull=pull)["columns"]["grip.fx"]
        nodes = np.load("out/driven_bar/nodes.npy")
        print(f"pull {pull} force {force:.5f} strain {np.polyfit(nodes['X'], nodes['ux'], 1)[0]:.5f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
