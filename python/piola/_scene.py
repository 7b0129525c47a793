"""Scenes, built of components or loaded from a file and changed."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from ._engine import Handle
from ._errors import refusal
from ._ron import Writer, number, quoted
from .components import Component, Lattice, Run, Static


def _name(component: Component | type[Component] | str) -> str:
    if isinstance(component, str):
        return component
    return component.__name__ if isinstance(component, type) else type(component).__name__


class Scene:
    """Named entities with their components, from which any number of runs can start.

    `units` names those of length, mass and time, such as `("mm", "tonne", "s")`. Paths start from the working directory.
    """

    def __init__(
        self,
        entities: Mapping[str, Iterable[Component]] | None = None,
        *,
        lattice: Lattice | None = None,
        run: Run | None = None,
        parameters: Mapping[str, float | str] | None = None,
        units: tuple[str, str, str] | None = None,
    ) -> None:
        self.entities: dict[str, list[Component]] = {}
        """The components of each entity. Those of a loaded file are not among them."""
        self.lattice: Lattice | None = lattice
        self.run: Run | None = run
        self.parameters: dict[str, float | str] = dict(parameters or {})
        """The parameters. For a loaded file, those that are changed."""
        self._units = units
        self._file: Path | None = None
        self._removed: list[tuple[str, str | None, list[Component]]] = []
        for name, own in (entities or {}).items():
            self.entities[name] = list(own) if isinstance(own, Iterable) else [own]

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Scene":
        """The scene of a RON file, which is read when a run starts."""
        scene = cls()
        scene._file = Path(path).absolute()
        return scene

    def add(self, entity: str, *components: Component) -> "Scene":
        """Gives an entity some components, each in place of any of its kind. The entity may be new."""
        kinds = set(map(_name, components))
        kept = [own for own in self.entities.get(entity, []) if _name(own) not in kinds]
        self.entities[entity] = [*kept, *components]
        return self

    def remove(self, entity: str, component: type[Component] | str | None = None) -> "Scene":
        """Removes the component of a kind from an entity or, with none, the whole entity."""
        kind, own = None if component is None else _name(component), self.entities.get(entity)
        gone = [each for each in own or [] if kind in (None, _name(each))]
        if self._file is not None:
            self._removed.append((entity, kind, gone))
        elif own is None or (kind and not gone):
            raise refusal(f"there is no {f'{kind} of' if kind else 'entity'} {quoted(entity)}", "check its name")
        if kind is None:
            self.entities.pop(entity, None)
        elif own is not None:
            self.entities[entity] = [each for each in own if each not in gone]
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """Writes a scene that was built in Python as a RON file, with its arrays beside it."""
        if self._file is not None:
            raise refusal("this scene has a file already", "take `resolved.ron` from the folder of a run")
        writer = Writer()
        Path(path).write_text(self._text(writer), encoding="utf-8")
        for name, content in writer.files.items():
            Path(path).with_name(name).write_bytes(content)

    def _components(self, entity: str, writer: Writer) -> list[str]:
        return [writer.write(own, "Component", f"a component of {quoted(entity)}") for own in self.entities[entity]]

    def _text(self, writer: Writer) -> str:
        lines = []
        if self._units is not None:
            if isinstance(self._units, str) or len(self._units) != 3:
                raise refusal(f"`units` is {self._units!r}", 'name three, as in ("mm", "tonne", "s")')
            lines.append("units: (length: {}, mass: {}, time: {}),".format(*map(quoted, self._units)))
        lines.append("parameters: {")
        for name, value in self.parameters.items():
            lines.append(f"    {quoted(name)}: {writer.write(value, 'Number', f'the parameter `{name}`')},")
        lines.append("},")
        if self.lattice is not None:
            lines.append(f"lattice: {writer.write(self.lattice, 'Lattice', '`lattice`')},")
        lines += [f"run: {writer.write(self.run or Static(), 'Run', '`run`')},", "entities: {"]
        for name in self.entities:
            lines += [f"    {quoted(name)}: [", *(f"        {own}," for own in self._components(name, writer)), "    ],"]
        return "\n    ".join(["(", *lines, "},"]) + "\n)\n"

    def _hand_to(self, handle: Handle, parameters: Mapping[str, float | str]) -> None:
        writer = Writer()
        if self._file is None:
            handle.load_text(self._text(writer))
        else:
            handle.load(self._file)
            self._edit(handle, writer)
        for name, value in {**(self.parameters if self._file else {}), **parameters}.items():
            handle.set_parameter(name, number(value, f"the parameter `{name}`"))
        for name, content in writer.files.items():
            handle.attach(name, content)

    def _edit(self, handle: Handle, writer: Writer) -> None:
        for entity, kind, added in self._removed:
            # The file may or may not have what was added and then removed.
            for own in added:
                handle.insert(entity, writer.write(own, "Component", f"a component of {quoted(entity)}"))
            handle.remove(entity, kind)
        for entity in self.entities:
            for text in self._components(entity, writer):
                handle.insert(entity, text)
        if self.lattice is not None:
            handle.set_lattice(writer.write(self.lattice, "Lattice", "`lattice`"))
        if self.run is not None:
            handle.set_run(writer.write(self.run, "Run", "`run`"))
