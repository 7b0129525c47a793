"""Running a scene, whole or step by step."""

import math
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Literal, cast

from ._errors import ResultWarning, refusal
from ._notebook import ProgressBar
from ._result import Result
from ._scene import Scene
from ._state import Lease, State

_Path = str | PathLike[str]
_MOST_THREADS = 1024


class Simulation(State):
    """A run that goes on when it is told to. Ctrl-C stops a call, after which the run can go on.

    `parameters` changes those of the scene. The files of the run are kept if `out` names a folder. It starts from the
    checkpoint `resume`, or from the state that a run `after` which it comes has reached on the same lattice. `progress`
    is called now and then with the share that is done; by default a notebook shows a bar. The other options are the
    command's.
    """

    def __init__(
        self,
        scene: Scene | _Path,
        parameters: Mapping[str, float | str] | None = None,
        *,
        out: _Path | None = None,
        resume: _Path | None = None,
        after: "Simulation | Result | None" = None,
        progress: Callable[[float], object] | None = None,
        backend: Literal["auto", "cpu", "gpu"] = "auto",
        precision: Literal["f32", "f64"] = "f32",
        threads: int | None = None,
        device: str | None = None,
    ) -> None:
        if threads is not None and not 1 <= threads <= _MOST_THREADS:
            raise refusal(f"`threads` is {threads}", f"give 1 to {_MOST_THREADS}, or leave it out")
        super().__init__(Lease(None if out is None else Path(out).absolute(), after._lease if after else None))
        self._handle, self._progress, self._warned = self._lease.handle, progress, 0
        (scene if isinstance(scene, Scene) else Scene.load(scene))._hand_to(self._handle, parameters or {})
        self._handle.configure(self._lease.folder, backend, precision, threads, device)
        self._handle.start(None if resume is None else Path(resume))

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return not self._handle.standing()[0]

    @property
    def time(self) -> float:
        """The time or the load factor `t` of the latest state."""
        return self._handle.standing()[1]

    def step(self, count: int = 1) -> None:
        """Goes on by some load steps or, in a motion, by some cycles of four time steps."""
        if count < 0:
            raise refusal(f"`count` is {count}", "a run cannot go back; resume from a checkpoint")
        self._advance(count, None)

    def advance(self, time: float) -> None:
        """Goes on to a time, within two time steps, or to the first load step at or beyond it."""
        if math.isnan(time):
            raise refusal("`time` is not a number", "give the `t` to go on to")
        self._advance(None, time)

    def adjust(self, values: Mapping[str, float] | None = None, /, **more: float) -> None:
        """Changes parameters that the scene lists in an `Adjustable`, from the next step on."""
        for name, value in {**(values or {}), **more}.items():
            if isinstance(cast(object, value), str):
                raise refusal(f"`{name}` is set to the text {value!r}", "give a number in the scene's units")
            self._handle.adjust(name, value)

    def save(self, path: _Path) -> None:
        """Writes a checkpoint, from which the same scene can `resume`."""
        self._handle.save(Path(path))

    def run(self) -> Result:
        """Goes on to the end."""
        self._advance(None, None)
        return self.finish()

    def finish(self) -> Result:
        """Ends the run where it stands."""
        self._handle.finish()
        self._warn()
        return Result(self._lease)

    def _advance(self, steps: int | None, time: float | None) -> None:
        bar = ProgressBar()
        try:
            self._handle.advance(steps, time, self._progress or bar)
        finally:
            bar.close()
        self._warn()

    def _warn(self) -> None:
        fresh = self._handle.standing()[2][self._warned :]
        self._warned += len(fresh)
        for text in fresh:
            warnings.warn(text, ResultWarning, stacklevel=4)


def run(
    scene: Scene | _Path,
    parameters: Mapping[str, float | str] | None = None,
    *,
    out: _Path | None = None,
    after: Simulation | Result | None = None,
    progress: Callable[[float], object] | None = None,
    backend: Literal["auto", "cpu", "gpu"] = "auto",
    precision: Literal["f32", "f64"] = "f32",
    threads: int | None = None,
    device: str | None = None,
) -> Result:
    """Runs a scene, or a RON file, to its end. The options are those of a `Simulation`."""
    simulation = Simulation(
        scene,
        parameters,
        out=out,
        after=after,
        progress=progress,
        backend=backend,
        precision=precision,
        threads=threads,
        device=device,
    )
    try:
        return simulation.run()
    except BaseException:
        # A notebook keeps the traceback, and with it the lock on the folder.
        simulation._lease.close()
        raise
