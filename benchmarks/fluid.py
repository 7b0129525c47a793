"""Times a step of Piola's fluid beside lbmpy's kernels, in single precision, out of cache and on all cores.

    python benchmarks/fluid.py [PATH TO PIOLA]

Needs lbmpy 2, a C++ compiler and AVX. Piola's step has the walls and the lid of a cavity; lbmpy's kernels have no boundaries.
"""

import json
import subprocess
import sys

import lbmpy
import numpy as np
import pystencils as ps
from timing import Timer, compare, step_timer

CELLS, OMEGA = 160, 1.9
METHODS = {"BGK": lbmpy.Method.SRT, "central moments": lbmpy.Method.CENTRAL_MOMENT}


def generated(method: lbmpy.Method) -> Timer:
    """A function that gives the seconds of a step on D3Q19."""
    data = ps.create_data_handling((CELLS,) * 3, default_ghost_layers=1)
    source, target = (data.add_array(name, 19, dtype=np.float32, layout="fzyx", alignment=True) for name in ("source", "target"))
    for name in ("source", "target"):
        data.fill(name, 0.0, ghost_layers=True)
    rule = lbmpy.create_lb_update_rule(
        lbm_config=lbmpy.LBMConfig(stencil=lbmpy.LBStencil(lbmpy.Stencil.D3Q19), method=method, relaxation_rate=OMEGA, compressible=True),
        lbm_optimisation=lbmpy.LBMOptimisation(symbolic_field=source, symbolic_temporary_field=target, cse_global=True),
    )
    return step_timer(rule, data, steps=12)


def ours(piola: str, figure: str) -> float:
    command = [piola, "bench", "--json", "--backend=cpu", "--body=fluid", f"--cells={CELLS}", "--steps=32"]
    return float(json.loads(subprocess.check_output(command))[figure])


def main(piola: str = "piola") -> None:
    timers = {f"lbmpy, {name}": generated(method) for name, method in METHODS.items()}
    timers |= {"Piola": lambda: ours(piola, "step_seconds"), "A sweep": lambda: ours(piola, "sweep_seconds")}
    compare(timers, CELLS**3)


if __name__ == "__main__":
    main(*sys.argv[1:])
