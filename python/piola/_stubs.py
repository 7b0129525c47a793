"""Prints `components.pyi`. Run `python -m piola._stubs > python/piola/components.pyi` after a change to a component."""

from ._registry import FAMILIES, WORDS, Entry, Field, item_of, takes_arrays

_PREFACE = """# Written by `python -m piola._stubs`.
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray

_Number: TypeAlias = float | str
_Arrays: TypeAlias = NDArray[Any] | tuple[ArrayLike, ArrayLike]
"""


def _type(kind: str) -> str:
    if item := item_of(kind):
        return f"Sequence[{_type(item)}]" + " | NDArray[Any]" * ("Number" in item)
    if kind in WORDS:
        return "Literal[" + ", ".join(f'"{word}"' for word in WORDS[kind]) + "]"
    return {"Number": "_Number", "String": "str", "Shape": "Shape | _Arrays"}.get(kind, kind)


def _quoted(text: str) -> list[str]:
    return [f'    """{text.replace(chr(34), chr(92) + chr(34))}"""'] if text else []


def _field(entry: Entry, field: Field) -> list[str]:
    kind = _type(field.kind) + " | PathLike[str]" * (field.key == "path") + " | _Arrays" * takes_arrays(entry, field)
    return [f"    {field.name}: {kind}" + " | None = None" * field.is_optional, *_quoted(field.about)]


def text() -> str:
    """The stubs of all classes."""
    lines = [_PREFACE]
    for family, entries in FAMILIES.items():
        lines += [f"class {family}: ...", ""]
        for entry in entries:
            needed, optional = (
                [line for field in entry.fields if field.is_optional == wanted for line in _field(entry, field)]
                for wanted in (False, True)
            )
            lines += ["@dataclass", f"class {entry.name}({family}):", *_quoted(entry.about), *needed]
            lines += [*["    _: KW_ONLY"] * bool(optional), *optional, ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(text(), end="")
