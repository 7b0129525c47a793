"""Soft solids under large deformation, simulated with no mesh.

>>> import piola
>>> scene = piola.Scene(
...     lattice=piola.Lattice(cells=24),
...     entities={
...         "block": [piola.Body(piola.Box([0, 0], [1, 0.5])), piola.NeoHookean(young=1e6, poisson=0.3)],
...         "clamp": [piola.Boundary(piola.Side("XMin")), piola.Fixed()],
...         "grip": [piola.Boundary(piola.Side("XMax")), piola.Traction([1e5, 0])],
...     },
... )
>>> round(piola.run(scene).value("clamp.fx"), -1)
-50000.0
"""

from . import _engine
from ._errors import Error as Error
from ._errors import InputError as InputError
from ._errors import ResultWarning as ResultWarning
from ._errors import RunError as RunError
from ._result import Result as Result
from ._scene import Scene as Scene
from ._simulation import Simulation as Simulation
from ._simulation import run as run
from .components import *

__version__: str = _engine.VERSION
