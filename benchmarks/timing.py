"""What the comparisons with pystencils and lbmpy share."""

import os
import time
from collections.abc import Callable
from typing import Any

import pystencils as ps

Timer = Callable[[], float]


def step_timer(update: ps.AssignmentCollection, data: Any, steps: int, vectorised: bool = True) -> Timer:
    """Compiles an update from `source` to `target` for all cores, and gives a function for the seconds of a step."""
    config = ps.CreateKernelConfig(target=ps.Target.X86_AVX, default_dtype="float32", ghost_layers=1)
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, os.cpu_count()
    config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = vectorised
    kernel = ps.create_kernel(update, config).compile()

    def seconds() -> float:
        start = time.perf_counter()
        for _ in range(steps):
            data.run_kernel(kernel)
            data.swap("source", "target")
        return (time.perf_counter() - start) / steps

    return seconds


def compare(timers: dict[str, Timer], nodes: int) -> None:
    """Prints the best of three rounds for each, beside that of the one named Piola."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(3)]
    best = {name: min(times[name] for times in rounds) for name in timers}
    for name, seconds in best.items():
        print(f"{name:26}{nodes / seconds / 1e6:6.1f} million nodes a second, {seconds / best['Piola']:.2f} of Piola's time")
