"""Independent solutions of four bundled examples, for the docs. Needs FEniCSx and SciPy.

    python tests/peers/examples.py artery | actuator SPACING | lattice CELLS | o_ring CELLS
"""

import sys
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.optimize import root

Array = NDArray[np.float64]
Test = Callable[[Array], NDArray[np.bool_]]


def artery() -> None:
    """Least potential energy over the radial displacement, with linear elements. Stresses are in kPa."""
    radii = np.linspace(2.8, 4, 121)
    middle, width = (radii[1:] + radii[:-1]) / 2, radii[1] - radii[0]
    c10, k1, k2, angle = (np.where(middle < 3.5, a, b) for a, b in [(12, 5), (6, 8), (1.5, 2), np.radians([30, 55])])

    def potential(r: NDArray[np.complex128], load: float) -> complex:
        radial, hoop, axial = np.diff(r) / width, (r[1:] + r[:-1]) / 2 / middle, 1 + 0.2 * load
        j = radial * hoop * axial
        fibre = j ** (-2 / 3) * ((hoop * np.cos(angle)) ** 2 + (axial * np.sin(angle)) ** 2) - 1
        energy = c10 * (j ** (-2 / 3) * (radial**2 + hoop**2 + axial**2) - 3) + 150 * (j * j - 1 - 2 * np.log(j))
        energy += k1 / k2 * np.expm1(k2 * np.where(fibre.real > 0, fibre, 0) ** 2)
        return (energy * middle).sum() * width - 13.3322 * load * axial * r[0] ** 2 / 2

    r = radii
    for step in range(1, 21):
        slopes = lambda r, step=step: [potential(r + 1e-30j * unit, step / 20).imag * 1e30 for unit in np.eye(len(r))]
        r = root(slopes, r).x
        if step % 4 == 0:
            print(step / 20, r[0] - radii[0])


def voxels(size: list[float], spacing: float, inside: Test) -> mesh.Mesh:
    box = mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], size], [round(side / spacing) for side in size], mesh.CellType.hexahedron)
    cells = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
    return mesh.create_submesh(box, 3, cells[inside(mesh.compute_midpoints(box, 3, cells).T)])[0]


def hold(space: fem.FunctionSpace, axis: int, at: float, component: int, value: fem.Constant) -> fem.DirichletBC:
    rank = space.mesh.topology.dim - 1
    facets = mesh.locate_entities_boundary(space.mesh, rank, lambda x: np.isclose(x[axis], at))
    return fem.dirichletbc(value, fem.locate_dofs_topological(space.sub(component), rank, facets), space.sub(component))


def solver(residual: ufl.Form, u: fem.Function, holds: list[fem.DirichletBC]) -> NonlinearProblem:
    options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "snes_rtol": 1e-6}
    options |= {"snes_linesearch_type": "bt", "snes_atol": 1e-9, "snes_error_if_not_converged": True}
    return NonlinearProblem(residual, u, bcs=holds, petsc_options=options, petsc_options_prefix="peer")


def actuator(spacing: float) -> None:
    """Quadratic hexahedra, in mm and MPa."""

    def in_chambers(x: Array, margin: float) -> NDArray[np.bool_]:
        within = lambda value, low, high: (value > low - margin) & (value < high + margin)
        channel = within(x[0], 2, 25) & within(x[2], 3, 6)
        return within(x[1], -1, 4) & (channel | (within(x[0] % 10, 2, 5) & within(x[2], 3, 10)))

    body = voxels([27, 6, 12], spacing, lambda x: ((x[2] < 8) | (x[0] % 10 < 7)) & ~in_chambers(x, 0))
    space = fem.functionspace(body, ("Lagrange", 2, (3,)))
    u, v, pressure, zero = fem.Function(space), ufl.TestFunction(space), fem.Constant(body, 0.0), fem.Constant(body, 0.0)
    walls = np.sort(mesh.locate_entities_boundary(body, 2, lambda x: in_chambers(x, 1e-6)))
    ds = ufl.Measure("ds", body, subdomain_data=mesh.meshtags(body, 2, walls, 1), metadata={"quadrature_degree": 4})
    f = ufl.Identity(3) + ufl.grad(u)
    j = ufl.det(f)
    x, bulk = j ** (-2 / 3) * ufl.inner(f, f) - 3, 2 * 0.22 * 1.45 / (3 * 0.1)
    energy = (0.11 * x + 0.02 * x * x + bulk / 4 * (j * j - 1 - 2 * ufl.ln(j))) * ufl.dx(degree=4)
    residual = ufl.derivative(energy, u, v) + pressure * ufl.dot(ufl.cofac(f) * ufl.FacetNormal(body), v) * ds(1)
    problem = solver(residual, u, [hold(space, 0, 0, k, zero) for k in range(3)] + [hold(space, 1, 0, 1, zero)])
    tip = np.linalg.norm(space.tabulate_dof_coordinates() - [27, 0, 0], axis=1).argmin()
    for pressure.value in 0.008, 0.016, 0.024:
        problem.solve()
        print(pressure.value, u.x.array[3 * tip + 2])


def lattice(cells: float) -> None:
    """An eighth of the cell between its mirror planes, as linear hexahedra with the same volume fraction."""
    spacing = 10 / cells
    squared = lambda x: (x**2).sum(axis=0) - x.sum(axis=0) ** 2 / 3 + 1e-6 * np.sin(99 * x[0] + 77 * x[1] ** 2)
    body = voxels([5, 5, 5], spacing, lambda x: squared(x) <= np.quantile(squared(x), 0.25))
    space = fem.functionspace(body, ("Lagrange", 1, (3,)))
    u, lift, zero = fem.Function(space), fem.Constant(body, 0.0), fem.Constant(body, 0.0)
    f, mu, lame = ufl.variable(ufl.Identity(3) + ufl.grad(u)), 12 / 2.8, 12 * 0.4 / (1.4 * 0.2)
    j, dx = ufl.det(f), ufl.dx(degree=2)
    energy = mu / 2 * (ufl.inner(f, f) - 3) - (mu + lame / 2) * ufl.ln(j) + lame / 4 * (j * j - 1)
    holds = [hold(space, k, at, k, lift if (k, at) == (2, 5) else zero) for k in range(3) for at in (0, 5)]
    problem = solver(ufl.derivative(energy * dx, u), u, holds)
    for step in range(1, 6):
        lift.value = 0.2 * step
        problem.solve()
        print(1 + 0.04 * step, fem.assemble_scalar(fem.form(ufl.diff(energy, f)[2, 2] * dx)) / 125)


def o_ring(cells: float) -> None:
    """A quarter of the section under a smooth plate, as a stiff penalty. Prints the force of the whole."""
    body = mesh.create_unit_square(MPI.COMM_SELF, int(cells), int(cells), diagonal=mesh.DiagonalType.right)
    x = body.geometry.x
    x *= (2 * x.max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-30))[:, None]
    space = fem.functionspace(body, ("Lagrange", 2, (2,)))
    u, plate, zero = fem.Function(space), fem.Constant(body, 2.0), fem.Constant(body, 0.0)
    f, bulk = ufl.Identity(2) + ufl.grad(u), 2 * 2 * 1.48 / (3 * 0.04)
    j, depth = ufl.det(f), ufl.max_value(ufl.SpatialCoordinate(body)[1] + u[1] - plate, 0)
    energy = j ** (-2 / 3) * (ufl.inner(f, f) + 1) - 3 + bulk / 4 * (j * j - 1 - 2 * ufl.ln(j))
    total = energy * ufl.dx(degree=4) + 5e2 * depth**2 * ufl.ds(degree=6)
    problem = solver(ufl.derivative(total, u), u, [hold(space, k, 0, k, zero) for k in range(2)])
    for plate.value in np.linspace(2, 1.5, 201):
        problem.solve()
    print(2 * fem.assemble_scalar(fem.form(1e3 * depth * ufl.ds(degree=6))))


if __name__ == "__main__":
    {"artery": artery, "actuator": actuator, "lattice": lattice, "o_ring": o_ring}[sys.argv[1]](*map(float, sys.argv[2:]))
