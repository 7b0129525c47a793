"""Reading a simulation, while it runs and afterwards."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._engine import Handle
from ._errors import refusal

Array = NDArray[np.float64]


def _close(handle: Handle, temporary: Path | None) -> None:
    handle.close(temporary is None)
    if temporary is not None:
        shutil.rmtree(temporary, ignore_errors=True)


class Lease:
    """A simulation of the engine and its folder, which last until nothing refers to this."""

    def __init__(self, out: Path | None, earlier: "Lease | None") -> None:
        self.handle: Handle = Handle(earlier.handle if earlier else None)
        self.folder: Path = out or Path(tempfile.mkdtemp(prefix="piola_"))
        self.close: Callable[[], None] = weakref.finalize(self, _close, self.handle, None if out else self.folder)


def _rows(content: bytes, components: int) -> Array:
    values = np.frombuffer(content, np.float64).copy()
    return values.reshape(-1, components) if components > 1 else values


class FieldArrays(Mapping[str, Array]):
    """The fields by name, each with a row for each node. One is read when it is asked for."""

    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        self.columns: dict[str, list[str]] = dict(lease.handle.columns())
        """The names of the components of each."""

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise KeyError(f"there is no field {name!r}; there are {', '.join(self.columns)}")
        return _rows(self._lease.handle.field(name, len(self.columns[name])), len(self.columns[name]))

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        return f"<fields {', '.join(self.columns)}>"


class State:
    """The latest state of a run, in the units of its scene."""

    def __init__(self, lease: Lease) -> None:
        self._lease = lease

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return dict(json.loads(self._lease.handle.summary()))

    @property
    def points(self) -> Array:
        """The undeformed position of each node. Several bodies follow each other in the order of the scene."""
        return _rows(self._lease.handle.points(), self._lease.handle.dimension())

    @property
    def fields(self) -> FieldArrays:
        """The fields at those nodes, such as `"displacement"`."""
        return FieldArrays(self._lease)

    def value(self, column: str) -> float:
        """A column such as `"grip.fx"`, or the magnitude of a quantity such as `"grip.force"`."""
        return self._lease.handle.value(column)

    def sample(self, field: str, points: ArrayLike) -> Array:
        """A field at some undeformed points, a row for each."""
        places, dim = np.atleast_2d(np.asarray(points, float)), self._lease.handle.dimension()
        if places.shape[1:] != (dim,) or not np.isfinite(places).all():
            raise refusal(f"these are no points of a {dim}D body", f"give a row of {dim} finite numbers for each")
        content = self._lease.handle.sample(field, np.pad(places, [(0, 0), (0, 3 - dim)]).tolist())
        return _rows(content, len(self.fields.columns[field]))
