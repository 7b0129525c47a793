import piola as pl
import pytest


@pytest.fixture(autouse=True)
def workshop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bar():
    """A bar whose end moves by 2 f / E."""
    return pl.Scene(
        parameters={"E": 2, "f": 0.01},
        lattice=pl.Lattice(cells=16),
        entities={
            "bar": [pl.Body(pl.Box([0, 0], [1, 0.5])), pl.LinearElastic(young="E", poisson=0), pl.Density(1)],
            "root": [pl.Boundary(pl.Side("XMin")), pl.Fixed],
            "grip": [pl.Boundary(pl.Side("XMax")), pl.Force(["f", 0])],
        },
    )
