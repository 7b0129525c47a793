"""From Python objects to the text of a scene."""

import hashlib
import math
import numbers
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import components
from ._arrays import image_file, mesh_file
from ._errors import InputError, refusal
from ._registry import WORDS, Entry, Field, item_of, takes_arrays


def quoted(text: str) -> str:
    """A string of RON."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\r", "\\r").replace("\n", "\\n") + '"'


def number(value: object, place: str) -> float | str:
    """A finite number, or a formula."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    raise _mismatch(value, place, "a finite number, or a formula as a string")


def _mismatch(value: object, place: str, wanted: str) -> InputError:
    return refusal(f"{place} is {value!r:.80}", f"give {wanted}")


def _is_mesh(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2


class Writer:
    """Writes values, and collects the arrays among them as `files`, under names that their contents decide."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def write(self, value: Any, kind: str, place: str) -> str:
        """A value of a Rust type. `place` names it in errors."""
        if item := item_of(kind):
            if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
                raise _mismatch(value, place, "a list")
            return "[" + ", ".join(self.write(each, item, f"an item of {place}") for each in value) + "]"
        if kind == "Number":
            given = number(value, place)
            return quoted(given) if isinstance(given, str) else repr(given)
        if kind == "String":
            if not isinstance(value, str | os.PathLike):
                raise _mismatch(value, place, "a string")
            return quoted(os.fspath(value))
        if kind == "bool":
            if not isinstance(value, bool | np.bool_):
                raise _mismatch(value, place, "True or False")
            return str(value).lower()
        if kind in WORDS:
            if not isinstance(value, str) or value not in WORDS[kind]:
                raise _mismatch(value, place, "one of " + ", ".join(map(quoted, WORDS[kind])))
            return value
        return self._object(value, kind, place)

    def _object(self, value: Any, kind: str, place: str) -> str:
        if kind == "Shape" and isinstance(value, np.ndarray):
            value = components.Voxels(value, threshold=0.5)
        elif kind == "Shape" and _is_mesh(value):
            value = components.Mesh(value)
        entry: Entry | None = getattr(value, "_entry", None)
        if entry is None or kind not in (entry.family, entry.name):
            raise _mismatch(value, place, f"a piola.{kind}")
        if isinstance(value, type) and any(not field.is_optional for field in entry.fields):
            raise _mismatch(value, place, f"its fields, as in {entry.name}(…)")
        value = value() if isinstance(value, type) else value
        given = ((field, getattr(value, field.name)) for field in entry.fields)
        fields = [
            f"{field.key}: " * bool(field.key) + self._field(own, entry, field)
            for field, own in given
            if own is not None or not field.is_optional
        ]
        return entry.name + f"({', '.join(fields)})" * entry.has_brackets

    def _field(self, value: Any, entry: Entry, field: Field) -> str:
        if takes_arrays(entry, field) and (_is_mesh(value) or isinstance(value, np.ndarray)):
            content, ending = (mesh_file(*value), "ply") if _is_mesh(value) else (image_file(value), "npy")
            value = f"array_{hashlib.sha256(content).hexdigest()[:16]}.{ending}"
            self.files[value] = content
        return self.write(value, field.kind, f"`{field.name}` of {entry.name}")
