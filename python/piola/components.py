"""A class for each component, shape, selector, curve and kind of run, made from the engine's registry.

A field that is a Python keyword ends in an underscore, as `lambda_` and `from_` do.
"""

import dataclasses
from typing import Any

from ._registry import FAMILIES, Entry


def _documentation(entry: Entry) -> str:
    return "\n".join([entry.about, "", *(f"{field.name}: {field.about}" for field in entry.fields if field.about)]).strip()


def _class(entry: Entry, family: type) -> type:
    fields = [
        (field.name, Any, dataclasses.field(default=None, kw_only=True) if field.is_optional else dataclasses.field())
        for field in entry.fields
    ]
    namespace = {"_entry": entry, "__doc__": _documentation(entry)}
    made = dataclasses.make_dataclass(entry.name, fields, bases=(family,), namespace=namespace, eq=False, slots=True)
    made.__module__ = __name__
    return made


__all__ = []
for _name, _entries in FAMILIES.items():
    _family = type(_name, (), {"__slots__": (), "__module__": __name__, "__doc__": f"Any {_name.lower()}."})
    for _made in [_family, *(_class(entry, _family) for entry in _entries)]:
        globals()[_made.__name__] = _made
        __all__.append(_made.__name__)
