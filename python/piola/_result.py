"""What a run has left."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _notebook
from ._errors import refusal
from ._state import Array, Lease, State

if TYPE_CHECKING:
    import pandas
    import pyvista


def _table(path: Path) -> dict[str, Array]:
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    values = np.array([[cell or "nan" for cell in row] for row in rows], float).reshape(-1, len(header))
    return dict(zip(header, values.T, strict=True))


def _only(names: list[str], name: str | None, kind: str, remedy: str) -> str:
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if not names:
        raise refusal(f"the run has no {kind}", remedy)
    raise refusal(f"which {kind} is meant" if name is None else f"there is no {kind} {name!r}", f"name one of {names}")


class Result(State):
    """The last state of a run, with its tables, gradients and pictures."""

    def __init__(self, lease: Lease) -> None:
        super().__init__(lease)
        files = [(lease.folder / file, entity) for file, entity in lease.handle.files()]
        found = {
            ending: {entity: path for path, entity in files if path.suffix == ending and path.exists()}
            for ending in (".csv", ".png", ".npy", ".pvd")
        }
        self.tables: dict[str, dict[str, Array]] = {name: _table(path) for name, path in found[".csv"].items()}
        """The columns of each history, line probe and sample, by the name of its entity."""
        self.pictures: dict[str, bytes] = {name: path.read_bytes() for name, path in found[".png"].items()}
        """Each picture and plot as a PNG file, by the name of its entity."""
        self._slopes = {name: own for name, own in self.summary["entities"].items() if "values" in own}
        self._images = {name: np.load(path) for name, path in found[".npy"].items() if name in self._slopes}
        self._series = [(path, path.stat().st_mtime_ns) for path in found[".pvd"].values()]

    @property
    def history(self) -> dict[str, Array]:
        """The columns of the one history, such as `"t"` and `"grip.fx"`."""
        names = [name for name, table in self.tables.items() if next(iter(table)) == "t"]
        return self.tables[_only(names, None, "history in `tables`", "add History(), or give the run load steps")]

    def gradient(self, entity: str | None = None) -> dict[str, Any]:
        """The derivatives that a `Gradient` has found, by parameter. That by `"grey"` is an array like the image."""
        entity = _only(list(self._slopes), entity, "gradient", "add a Gradient(of=…, by=[…])")
        slopes = {key[3:]: float("nan" if value is None else value) for key, value in self._slopes[entity].items() if key.startswith("by_")}
        return slopes | ({"grey": self._images[entity]} if entity in self._images else {})

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """One of the `tables` or, with none, the nodes with a column for each component of each field."""
        import pandas

        if table is not None:
            return pandas.DataFrame(self.tables[_only(list(self.tables), table, "table", "add History()")])
        fields, points = self.fields, self.points
        columns = dict(zip("XYZ", points.T, strict=False))
        for name, values in fields.items():
            columns |= dict(zip(fields.columns[name], values.reshape(len(points), -1).T, strict=True))
        return pandas.DataFrame(columns)

    def to_pyvista(self) -> "pyvista.DataSet | pyvista.MultiBlock":
        """The undeformed grid with the last fields, as ParaView gets it. Several bodies are blocks."""
        import pyvista

        if not self._series or self._series[0][0].stat().st_mtime_ns != self._series[0][1]:
            raise refusal("the run's fields are not in its folder", "give each run an `out` of its own, and let it step")
        reader = pyvista.PVDReader(self._series[0][0])
        reader.set_active_time_point(reader.number_time_points - 1)
        blocks = reader.read()
        return blocks[0] if len(blocks) == 1 else blocks

    def __repr__(self) -> str:
        summary = self.summary
        return f"<piola.Result: {summary['status']}, {summary['nodes']} nodes, {len(summary['warnings'])} warnings>"

    def _repr_html_(self) -> str:
        return _notebook.page(self.summary, self.pictures)
