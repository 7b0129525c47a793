"""What scenes may hold, as the engine describes it."""

import json
import keyword
import re
from dataclasses import dataclass

from . import _engine


@dataclass(frozen=True)
class Field:
    """A field of a component or of a variant."""

    key: str
    """Its name in a scene, or nothing if it has only a place."""
    name: str
    """Its name in Python."""
    kind: str
    """Its Rust type, with no `Option`, `Box` or path."""
    is_optional: bool
    about: str


@dataclass(frozen=True)
class Entry:
    """A component, or a variant of the enum that is its `family`."""

    name: str
    family: str
    about: str
    fields: tuple[Field, ...]
    has_brackets: bool


def _field(record: dict[str, str], is_alone: bool) -> Field:
    kind = re.sub(r"[\w$]+::", "", record["type"])
    kind = re.sub(r"^(?:Option|Box)<(.*)>$", r"\1", kind)
    name = record["name"] or ("value" if is_alone else kind.lower())
    return Field(record["name"], name + "_" * keyword.iskeyword(name), kind, bool(record["optional"]), record["about"])


_FAMILIES = {
    family: [
        Entry(
            record["name"],
            family,
            record["about"],
            tuple(_field(field, len(record["fields"]) == 1) for field in record["fields"] if field["type"]),
            bool(record["fields"]),
        )
        for record in records
    ]
    for family, records in json.loads(_engine.registry()).items()
}

WORDS: dict[str, list[str]] = {
    family: [entry.name for entry in entries]
    for family, entries in _FAMILIES.items()
    if not any(entry.has_brackets for entry in entries)
}
"""The enums whose variants have no fields. In Python those are strings."""

FAMILIES: dict[str, list[Entry]] = {family: entries for family, entries in _FAMILIES.items() if family not in WORDS}
"""The others, and the components. Each entry is a class."""


def item_of(kind: str) -> str | None:
    """The type of the items of a list."""
    return kind[4:-1] if kind.startswith("Vec<") else None


def takes_arrays(entry: Entry, field: Field) -> bool:
    """Whether arrays may stand for the file that a field names."""
    return entry.family == "Shape" and field.key == "path"
