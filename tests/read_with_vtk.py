"""Reads a .pvd series with VTK and prints what it holds as JSON. With --probe, only imports VTK."""

import json
import sys
from pathlib import Path
from xml.etree import ElementTree

from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def describe(path: Path, time: float) -> dict[str, object]:
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    integral = vtkIntegrateAttributes()
    integral.SetInputData(grid)
    integral.Update()
    sizes, data = integral.GetOutput().GetCellData(), grid.GetPointData()
    return {
        "time": time,
        "cells": grid.GetNumberOfCells(),
        "size": (sizes.GetArray("Volume") or sizes.GetArray("Area")).GetValue(0),
        "largest_uy": data.GetVectors().GetRange(1)[1],
        "arrays": [data.GetArrayName(k) for k in range(data.GetNumberOfArrays())],
    }


if sys.argv[1] != "--probe":
    series = Path(sys.argv[1])
    frames = ElementTree.parse(series).iter("DataSet")
    print(json.dumps([describe(series.parent / f.attrib["file"], float(f.attrib["timestep"])) for f in frames]))
