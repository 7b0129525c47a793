import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import piola as pl
import pytest
from piola import _registry, _stubs
from pytest import approx

COMMAND = shutil.which("piola", path=Path(sys.executable).parent)


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=False)


def test_the_stubs_are_those_of_the_registry():
    stubs = Path(pl.__file__).with_name("components.pyi")
    assert stubs.read_text(encoding="utf-8") == _stubs.text(), "run python -m piola._stubs > python/piola/components.pyi"


def test_every_type_of_a_field_is_known_and_no_two_classes_share_a_name():
    entries = [entry for family in _registry.FAMILIES.values() for entry in family]
    names = [entry.name for entry in entries] + list(_registry.FAMILIES)
    assert len(set(names)) == len(names)
    kinds = {field.kind.replace("Vec<", "").rstrip(">") for entry in entries for field in entry.fields}
    assert kinds <= {"Number", "String", "bool", *names, *_registry.WORDS}


def test_a_built_scene_and_its_file_give_the_commands_result(bar):
    name = 'a "b" \\ <ü>\n'
    bar.add(name, pl.Probe(np.array([1, 0.25]))).save("bar.ron")
    printed = json.loads(command("run", "bar.ron", "--set", "E=4", "--json").stdout)
    assert printed["columns"][f"{name}.ux"] == approx(0.005, rel=1e-3)
    assert pl.run(bar, {"E": np.float32(4)}).summary["columns"] == printed["columns"]
    assert pl.run("bar.ron", {"E": "2 * 2"}).summary["columns"] == printed["columns"]


def test_a_loaded_scene_can_be_changed(bar):
    bar.save("bar.ron")
    scene = pl.Scene.load("bar.ron").remove("grip", pl.Force).add("grip", pl.Displacement([0.1, 0]))
    scene.add("spare", pl.Probe([9, 9])).remove("spare")
    scene.parameters["E"], scene.lattice, scene.run = 3, pl.Lattice(cells=8), pl.Static(steps=2)
    result = pl.run(scene)
    assert result.history["grip.fx"] == approx([0, 0.075, 0.15], abs=1e-4)
    assert result.points.shape == (32, 2)


def test_a_shape_may_be_an_array_or_vertices_and_faces():
    corners = np.array([[x, y, z] for x in (0, 12) for y in (0, 6) for z in (0, 6)])
    faces = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    for shape, size in [
        ((corners, faces), [12, 6, 6]),
        (np.ones((12, 6), bool), [12, 6]),
        (pl.Voxels(np.full((6, 4, 3), 7), threshold=5, voxel=[2, 2, 2]), [12, 8, 6]),
    ]:
        scene = pl.Scene({"block": [pl.Body(shape), pl.NeoHookean(mu=1, lambda_=1)]}, lattice=pl.Lattice(spacing=1))
        simulation = pl.Simulation(scene)
        assert simulation.value("block.volume") == approx(np.prod(size))
        assert simulation.points.max(0) + 0.5 == approx(size)
    scene.save("block.ron")
    assert pl.Simulation("block.ron").value("block.volume") == approx(12 * 8 * 6)


def test_an_error_has_the_commands_message(bar):
    bar.add("bar", pl.NeoHookean(young="Ee", poisson=0.3)).remove("bar", "LinearElastic").save("bar.ron")
    with pytest.raises(pl.InputError) as caught:
        pl.run("bar.ron")
    printed = command("run", str(Path("bar.ron").absolute()))
    assert printed.returncode == 2 and printed.stderr.strip() == f"error: {caught.value}"
    assert "`Ee`" in caught.value.message and "`E`" in caught.value.help


@pytest.mark.parametrize(
    ("component", "words"),
    [
        (pl.Force(1), "`value` of Force is 1"),
        (pl.Force([float("nan"), 0]), "finite"),
        (pl.Boundary(pl.Side("Left")), '"XMin"'),
        (pl.Boundary("XMin"), "piola.Selector"),
        (pl.Box([0, 0], [1, 1]), "piola.Component"),
        (pl.Force, "Force\\(…\\)"),
        (pl.Region(np.ones(3)), "no image"),
        (pl.Region((np.zeros((3, 3)), [[0, 1, 3]])), "does not exist"),
    ],
)
def test_a_wrong_object_is_refused_by_name(bar, component, words):
    with pytest.raises(pl.InputError, match=words):
        pl.run(bar.add("grip", component))


def test_the_installed_command_can_start_itself_for_a_sweep(bar):
    bar.save("bar.ron")
    assert command("sweep", "bar.ron", "--vary", "E=1,2", "--out", "sweep").returncode == 0
    assert Path("sweep/sweep.csv").read_text().count("done") == 2
