"""Independent solutions of the bundled `dome` and `isolator`, for the docs. Needs FEniCSx and SciPy.

    python tests/peers/revolved.py dome | isolator CELLS

Both are incompressible and neo-Hookean, with Taylor-Hood quadrilaterals, in mm, tonnes and seconds.
"""

import sys
from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve

Array = NDArray[np.float64]


class Section:
    """A mesh of the unit square, mapped to the section of a body of revolution."""

    def __init__(self, cells: list[int], place: Callable[[Array, Array], tuple[Array, Array]], mu: float) -> None:
        self.mesh = mesh.create_unit_square(MPI.COMM_SELF, *cells, mesh.CellType.quadrilateral)
        elements = [basix.ufl.element("Lagrange", "quadrilateral", k, shape=shape) for k, shape in [(2, (2,)), (1, None)]]
        self.space = fem.functionspace(self.mesh, basix.ufl.mixed_element(elements))
        # The sides of the square, by axis and end.
        self.sides = {
            (axis, end): np.sort(mesh.locate_entities_boundary(self.mesh, 1, lambda x, a=axis, e=end: np.isclose(x[a], e)))
            for axis in (0, 1)
            for end in (0, 1)
        }
        x = self.mesh.geometry.x
        x[:, 0], x[:, 1] = place(x[:, 0].copy(), x[:, 1].copy())
        self.state, self.radius = fem.Function(self.space), ufl.SpatialCoordinate(self.mesh)[0]
        self.f, self.mu = self.gradient(self.state), mu
        self.energy = self.integral(self.shape_energy(self.f) + ufl.split(self.state)[1] * (ufl.det(self.f) - 1))

    def integral(self, density: ufl.core.expr.Expr) -> ufl.Form:
        return density * 2 * np.pi * self.radius * ufl.dx(degree=6)

    def gradient(self, state: fem.Function) -> ufl.core.expr.Expr:
        u = ufl.split(state)[0]
        h = ufl.grad(u)
        return ufl.Identity(3) + ufl.as_matrix([[h[0, 0], h[0, 1], 0], [h[1, 0], h[1, 1], 0], [0, 0, u[0] / self.radius]])

    def shape_energy(self, f: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return self.mu / 2 * (ufl.det(f) ** (-2 / 3) * ufl.inner(f, f) - 3)

    def unknowns(self, side: tuple[int, int], component: int) -> NDArray[np.int32]:
        return fem.locate_dofs_topological(self.space.sub(0).sub(component), 1, self.sides[side])

    def free(self, *held: NDArray[np.int32]) -> NDArray[np.int64]:
        return np.setdiff1d(np.arange(len(self.state.x.array)), np.concatenate(held))


def matrix(form: fem.Form) -> sparse.csr_matrix:
    return fem.assemble_matrix(form).to_scipy().copy()


def dome(cells: float) -> None:
    """The pressure in kPa at its peak and its trough, with the drop of the pole prescribed."""
    angle = np.arctan(1 / 3)
    place = lambda s, t: ((49.5 + t) * np.sin(angle * s), (49.5 + t) * np.cos(angle * s))
    body = Section([16 * int(cells), int(cells)], place, 0.33)
    pressure, v, normal = fem.Constant(body.mesh, 0.0), ufl.TestFunctions(body.space)[0], ufl.FacetNormal(body.mesh)
    top = ufl.Measure("ds", body.mesh, subdomain_data=mesh.meshtags(body.mesh, 1, body.sides[1, 1], 1))(1, degree=6)
    area = ufl.cofac(body.f) * ufl.as_vector([normal[0], normal[1], 0])
    load = (area[0] * v[0] + area[1] * v[1]) * 2 * np.pi * body.radius * top
    residual = ufl.derivative(body.energy, body.state) + pressure * load
    forms = [fem.form(form) for form in (residual, load, ufl.derivative(residual, body.state))]
    free = body.free(body.unknowns((0, 0), 0), body.unknowns((0, 1), 0), body.unknowns((0, 1), 1))
    pole, x, curve = np.searchsorted(free, body.unknowns((0, 0), 1)[0]), body.state.x.array, []
    for drop in np.arange(0.05, 4.5, 0.05):
        for _ in range(4):
            forces = np.column_stack([fem.assemble_vector(form).array[free] for form in forms[:2]])
            step, rate = spsolve(matrix(forms[2])[free][:, free].tocsc(), -forces).T
            change = (-drop - x[free[pole]] - step[pole]) / rate[pole]
            x[free] += step + change * rate
            pressure.value += change
        curve.append(1e3 * float(pressure.value))
    for before, here, after in zip(curve, curve[1:], curve[2:], strict=False):
        if (here - before) * (after - here) < 0:
            print(here - (after - before) ** 2 / (8 * (before - 2 * here + after)))


def isolator(cells: float) -> None:
    """The preload, the complex stiffness at some frequencies by Simo's model, and the lowest natural frequencies."""
    # Graded towards the bonded edges.
    place = lambda s, t: (15 * np.sin(np.pi / 2 * s), 10 * (1 - np.cos(np.pi * t)))
    body = Section([int(cells), 2 * int(cells)], place, 0.6)
    residual = ufl.derivative(body.energy, body.state)
    forces, tangent = fem.form(residual), fem.form(ufl.derivative(residual, body.state))
    top, x = body.unknowns((1, 1), 1), body.state.x.array
    free = body.free(body.unknowns((0, 0), 0), *(body.unknowns((1, end), k) for end in (0, 1) for k in (0, 1)))
    lift = np.zeros_like(x)
    lift[top] = 1

    def follow(stiffness: sparse.csr_matrix, left: Array, by: float) -> Array:
        motion = by * lift.astype(stiffness.dtype)
        motion[free] = spsolve(stiffness[free][:, free].tocsc(), -(left + stiffness @ motion)[free])
        return motion

    for by in [-0.25, 0, 0, 0, 0] * 4:
        x += follow(matrix(tangent), fem.assemble_vector(forces).array, by)
    print(fem.assemble_vector(forces).array @ lift)

    rest = body.state.copy()
    isochoric = lambda f: ufl.det(f) ** (-2 / 3) * f.T * f
    relaxed = isochoric(body.gradient(rest))
    deviator = body.mu * (ufl.Identity(3) - ufl.tr(relaxed) / 3 * ufl.inv(relaxed))
    overstress = body.integral(body.shape_energy(body.f) - ufl.inner(deviator, isochoric(body.f)) / 2)
    viscous = matrix(fem.form(ufl.derivative(ufl.derivative(overstress, body.state), body.state)))
    mass = matrix(fem.form(body.integral(1.1e-9 * ufl.dot(ufl.TrialFunctions(body.space)[0], ufl.TestFunctions(body.space)[0]))))
    elastic = matrix(tangent)
    for frequency in 1, 10, 100, 500:
        rate = 2j * np.pi * frequency
        share = sum(weight * rate * time / (1 + rate * time) for weight, time in [(0.2, 0.03), (0.4, 0.001)])
        whole = elastic + share * viscous + rate**2 * mass
        print(frequency, lift @ whole @ follow(whole, 0 * x, 1))
    squares = eigs(elastic[free][:, free].tocsc(), 2, mass[free][:, free].tocsc(), sigma=0)[0]
    print(np.sort(np.sqrt(squares.real)) / (2 * np.pi))


if __name__ == "__main__":
    {"dome": dome, "isolator": isolator}[sys.argv[1]](float(sys.argv[2]))
