import doctest
import re
import runpy
from pathlib import Path

import numpy as np
import piola as pl
from pytest import approx

PROJECT = Path(__file__).parents[2]


def example(name):
    return runpy.run_path(str(PROJECT / "examples/python" / f"{name}.py"))


def test_the_fit_finds_the_moduli_that_made_its_curve():
    assert example("fit_moduli")["fit"].x == approx([0.28, 0.09], abs=0.006)


def test_the_shaped_finger_bends_further_with_the_air_that_it_may_have():
    found = example("shape_actuator")
    assert found["result"].value("drop.value") > 1.5 * found["before"]
    assert found["result"].value("air.cavity_volume") < 1.01 * found["MOST_AIR"]


def test_the_graded_strip_takes_its_shape():
    found = example("stiffness_field")
    assert np.linalg.norm(found["left"]) < 0.03 * np.linalg.norm(found["wave"])


def test_the_code_in_the_docs_runs():
    assert doctest.testmod(pl) == (0, 3)
    for page in "README.md", "docs/python.md":
        blocks, names = re.findall(r"```python\n(.*?)```", (PROJECT / page).read_text(encoding="utf-8"), re.DOTALL), {}
        assert blocks
        for block in blocks:
            exec(block, names)  # noqa: S102
