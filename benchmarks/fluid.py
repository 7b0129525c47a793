"""Times a step of Piola's fluid beside lbmpy's kernels, in single precision, out of cache and on all cores.

    python benchmarks/fluid.py [PATH TO PIOLA]

Needs lbmpy 2, a C++ compiler and AVX. Piola's step has the walls and the lid of a cavity; lbmpy's kernels have no boundaries.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable

import lbmpy
import numpy as np
import pystencils as ps

CELLS, OMEGA = 160, 1.9
METHODS = {"BGK": lbmpy.Method.SRT, "central moments": lbmpy.Method.CENTRAL_MOMENT}


def generated(method: lbmpy.Method) -> Callable[[], float]:
    """A function that gives the seconds of a step on D3Q19."""
    data = ps.create_data_handling((CELLS,) * 3, default_ghost_layers=1)
    source, target = (data.add_array(name, 19, dtype=np.float32, layout="fzyx", alignment=True) for name in ("source", "target"))
    for name in ("source", "target"):
        data.fill(name, 0.0, ghost_layers=True)
    rule = lbmpy.create_lb_update_rule(
        lbm_config=lbmpy.LBMConfig(stencil=lbmpy.LBStencil(lbmpy.Stencil.D3Q19), method=method, relaxation_rate=OMEGA, compressible=True),
        lbm_optimisation=lbmpy.LBMOptimisation(symbolic_field=source, symbolic_temporary_field=target, cse_global=True),
    )
    config = ps.CreateKernelConfig(target=ps.Target.X86_AVX, default_dtype="float32", ghost_layers=1)
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, os.cpu_count()
    config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = True
    kernel = ps.create_kernel(rule, config).compile()

    def seconds(steps: int = 12) -> float:
        start = time.perf_counter()
        for _ in range(steps):
            data.run_kernel(kernel)
            data.swap("source", "target")
        return (time.perf_counter() - start) / steps

    return seconds


def ours(piola: str, figure: str) -> float:
    command = [piola, "bench", "--json", "--backend=cpu", "--body=fluid", f"--cells={CELLS}", "--steps=32"]
    return float(json.loads(subprocess.check_output(command))[figure])


def main(piola: str = "piola") -> None:
    timers = {f"lbmpy, {name}": generated(method) for name, method in METHODS.items()}
    timers |= {"Piola": lambda: ours(piola, "step_seconds"), "A sweep": lambda: ours(piola, "sweep_seconds")}
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(3)]
    best = {name: min(times[name] for times in rounds) for name in timers}
    for name, seconds in best.items():
        print(f"{name:26}{CELLS**3 / seconds / 1e6:6.1f} million nodes a second, {seconds / best['Piola']:.2f} of Piola's time")


if __name__ == "__main__":
    main(*sys.argv[1:])
