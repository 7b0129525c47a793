"""Reads a .pvd series or a .vtp file with VTK and prints what it holds as JSON. With --probe, only imports VTK."""

import hashlib
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkFiltersVerdict import vtkMeshQuality
from vtkmodules.vtkIOXML import (
    vtkXMLPolyDataReader,
    vtkXMLPUnstructuredGridReader,
    vtkXMLUnstructuredGridReader,
)

READERS = {".vtp": vtkXMLPolyDataReader, ".vtu": vtkXMLUnstructuredGridReader, ".pvtu": vtkXMLPUnstructuredGridReader}


def digest(grid: vtkUnstructuredGrid) -> str:
    """A hash of every cell's corners with all their values, whatever the order of the cells and the points."""
    data = grid.GetPointData()
    arrays = [grid.GetPoints().GetData(), *(data.GetArray(k) for k in range(data.GetNumberOfArrays()))]
    points = np.column_stack([vtk_to_numpy(array) for array in arrays])
    cells = points[vtk_to_numpy(grid.GetCells().GetConnectivityArray())].reshape(grid.GetNumberOfCells(), -1)
    return hashlib.sha256(b"".join(sorted(cell.tobytes() for cell in cells))).hexdigest()


def describe(path: Path, time: float) -> dict[str, object]:
    reader = READERS[path.suffix]()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    integral = vtkIntegrateAttributes()
    integral.SetInputData(grid)
    integral.Update()
    data = grid.GetPointData()
    quality = vtkMeshQuality.HexJacobian if grid.GetCell(0).GetCellDimension() == 3 else vtkMeshQuality.QuadJacobian
    cells = range(grid.GetNumberOfCells()) if path.suffix == ".vtu" else []
    return {
        "least_jacobian": min((quality(grid.GetCell(k)) for k in cells), default=None),
        "stress_components": data.GetArray("cauchy_stress").GetNumberOfComponents(),
        "first_gradient": data.GetArray("deformation_gradient").GetTuple(0),
        "digest": None if path.suffix == ".vtp" else digest(grid),
        "time": time,
        "cells": grid.GetNumberOfCells(),
        "size": integral.GetOutput().GetCellData().GetArray(0).GetValue(0),
        "largest_x": grid.GetBounds()[1],
        "largest_uy": data.GetVectors().GetRange(1)[1],
        "range_of_s3": data.GetArray("principal_stress").GetRange(2) if data.HasArray("principal_stress") else None,
        "arrays": [data.GetArrayName(k) for k in range(data.GetNumberOfArrays())],
    }


file = Path(sys.argv[1])
if file.suffix == ".vtp":
    print(json.dumps(describe(file, 0)))
elif file.suffix == ".pvd":
    frames = ElementTree.parse(file).iter("DataSet")
    print(json.dumps([describe(file.parent / f.attrib["file"], float(f.attrib["timestep"])) for f in frames]))
