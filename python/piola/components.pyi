# Written by `python -m piola._stubs`.
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray

_Number: TypeAlias = float | str
_Arrays: TypeAlias = NDArray[Any] | tuple[ArrayLike, ArrayLike]

class Component: ...

@dataclass
class Absorbing(Component):
    """A layer of drag inside a boundary, which swallows the waves that reach it. It should be more than a wavelength thick. A static run ignores it."""
    thickness: _Number
    """How far it reaches into the body."""
    _: KW_ONLY
    speed: _Number | None = None
    """The speed of the waves to swallow; by default that of the slowest shear waves."""

@dataclass
class Acceleration(Component):
    """A force per mass on a body, such as gravity."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Adjustable(Component):
    """Names the parameters of loads that a script or a program may change between steps. Each is a column of this entity."""
    value: Sequence[str]

@dataclass
class AllowUnstable(Component):
    """Keeps a body on its equilibrium path where that stops being stable, in place of the stable branch that it would take. It reports its `unstable_modes`."""

@dataclass
class ArcLength(Component):
    """Follows the equilibrium path of a body through its peaks and troughs, stable or not, with the load steps spread evenly along it. The loads that follow no ramp are in proportion to the `load_factor`, and `t` only counts the steps. The path ends at a factor of 1. The body reports that factor, its `unstable_modes`, and the `limit_loads` at which it has turned."""
    _: KW_ONLY
    displacement: _Number | None = None
    """The path also ends when some point has moved this far; by default the length of the body."""

@dataclass
class ArrudaBoyce(Component):
    """The eight-chain model to five terms: `W = μ Σ cᵢ (Ī1ⁱ - 3ⁱ) / λm²ⁱ⁻²`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    mu: _Number
    """The shear modulus of chains that never lock."""
    lambda_m: _Number
    """The stretch at which a chain locks."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class Axisymmetric(Component):
    """Turns a plane body about the Y axis: X is the radius, and Z the hoop direction. The axis needs no boundary. Forces, areas, volumes and flows are those of the whole ring, and nothing varies round it."""

@dataclass
class Body(Component):
    """A solid, with its own material, lattice and time step. A scene has one or more."""
    shape: Shape | _Arrays
    """Its undeformed shape."""

@dataclass
class Boundary(Component):
    """A part of a body's surface, on which conditions act and quantities are measured."""
    on: Selector
    """Which part."""

@dataclass
class Buckling(Component):
    """Finds the least `factors` on the loads at which the body buckles, by linear theory about the last equilibrium. The shapes go to `<entity>.vtu`, and to `<entity>_1.png` and so on."""
    count: _Number
    """How many, up to 100."""
    _: KW_ONLY
    of: Sequence[str] | None = None
    """The entities whose loads and prescribed displacements grow; by default all. The others are a preload. The body's own are its weight, its mean deformation and its thermal strain."""

@dataclass
class CavityVolume(Component):
    """Measures the deformed volume that a boundary encloses, as `cavity_volume`. Each opening is closed by a flat lid, or by the planes of `Symmetry` that cut it."""
    _: KW_ONLY
    about: Sequence[_Number] | NDArray[Any] | None = None
    """For a cavity that other planes cut: a point that lies in all of them. Only openings that are flat by themselves then keep a lid of their own."""

@dataclass
class Centrifugal(Component):
    """The centrifugal force on a body that spins about a fixed axis, seen from the spinning frame. It follows the deformed position. A ramp scales the force; there is no Coriolis force."""
    angular_velocity: _Number
    """The radians in a unit of time, or a value such as `\"3000 rpm\"`."""
    _: KW_ONLY
    axis: Sequence[_Number] | NDArray[Any] | None = None
    """The direction of the axis, with three components; in the plane, Z by default, or Y for a body of revolution."""
    about: Sequence[_Number] | NDArray[Any] | None = None
    """A point on the axis; the origin by default."""

@dataclass
class Conductivity(Component):
    """The thermal conductivity of a body or a region, in its deformed state. It makes the body conduct."""
    value: _Number

@dataclass
class Contact(Component):
    """Sets the friction between two bodies, or of one with itself, and measures their contact. They keep out of each other without it too. The entity reports the `force` on the first, the deformed `contact_area`, the `mean_contact_pressure` and `max_contact_pressure`, and the deepest `penetration` of the run."""
    between: Sequence[str]
    """The names of the two bodies, which may be the same."""
    _: KW_ONLY
    friction: _Number | None = None
    """Coulomb's coefficient; none by default."""

@dataclass
class Convection(Component):
    """Makes a boundary lose `coefficient (T - ambient)` per deformed area. A ramp scales the ambient's rise above the initial temperature."""
    coefficient: _Number
    """The heat transfer coefficient."""
    ambient: _Number
    """The temperature of the surroundings."""

@dataclass
class Damping(Component):
    """A drag on a body: a force per mass of minus this rate times the velocity."""
    value: _Number

@dataclass
class DeformedSurface(Component):
    """Writes the final deformed surface with its fields to `<entity>.vtp` and, in 3D, `<entity>.stl`."""

@dataclass
class Density(Component):
    """The mass per undeformed volume of a body or a region."""
    value: _Number

@dataclass
class Displacement(Component):
    """Prescribes the displacement of a boundary."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class DynamicStiffness(Component):
    """Shakes a boundary slightly about the last equilibrium, and measures its `storage_stiffness`, `loss_stiffness` and `loss_factor`, with the body's inertia. They also go to `<entity>.csv` and `<entity>.png`. A support that holds the direction moves; else a force acts on the boundary's `RigidSleeve`, or evenly on itself."""
    along: Sequence[_Number] | NDArray[Any]
    """The direction."""
    frequencies: Sequence[_Number] | NDArray[Any]
    """The frequencies, in cycles a unit of time."""

@dataclass
class Energies(Component):
    """Measures a body's `strain_energy`, `kinetic_energy`, `external_work` and `dissipated_energy`, and the `energy_balance`: the share of the largest of them that is not accounted for. A body that grows or expands also has `growth_work`, the energy that this has put in."""

@dataclass
class Energy(Component):
    """A strain energy per undeformed volume, typed as a formula. It can use `J`, the invariants `I1`, `I2` and `I3` of `C = FᵀF`, their isochoric forms `I1bar` and `I2bar`, and the entries `F11` to `F33`, `C11` to `C33` and, of the Green strain, `E11` to `E33`."""
    value: _Number

@dataclass
class Fields(Component):
    """Writes every field for ParaView: `<entity>.pvd`, which lists `<entity>_0000.vtu` and so on. For several bodies it lists `<entity>_<body>_0000.vtu` and so on, with one part for each. Obstacles are the parts of `<entity>_obstacles.pvd`."""
    _: KW_ONLY
    every: _Number | None = None
    """About how much time passes between files. By default there is only the final one."""
    also: Sequence[str] | None = None
    """Further fields, such as `\"log_strain\"`."""

@dataclass
class Filled(Component):
    """Fills the cavity of a boundary to a volume, with whatever `pressure` that takes. A static run can so pass the greatest pressure. Give one of the fields."""
    _: KW_ONLY
    volume_ratio: _Number | None = None
    """The volume at full load, over the undeformed one."""
    added_volume: _Number | None = None
    """The volume that is added at full load, for a wall that is flat at first."""

@dataclass
class Fixed(Component):
    """Holds a boundary in place."""

@dataclass
class Fluid(Component):
    """A body of incompressible fluid, which also needs a `Density`. Its boundaries may have a `Velocity`, a `Pressure` or `Symmetry`, and the rest is a wall with no slip. In a motion, the solids within its shape displace it and feel its forces."""
    shape: Shape | _Arrays
    """The space that it may fill, with that of the solids in it. It does not move."""
    viscosity: _Number
    """The dynamic viscosity."""
    _: KW_ONLY
    mach: _Number | None = None
    """The lattice's Mach number at the prescribed speed; by default about 0.07 in a motion and 0.15 in a steady flow. Halve it to see what compressibility does."""

@dataclass
class Follows(Component):
    """Scales the loads of this entity by the `Ramp` of the named entity."""
    value: str

@dataclass
class Force(Component):
    """A total force, spread evenly over the undeformed area of a boundary. It keeps its direction."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Foundation(Component):
    """A bed of springs under a boundary. Each stiffness is a force per undeformed area and displacement."""
    normal: _Number
    """The stiffness along the undeformed normal."""
    _: KW_ONLY
    tangential: _Number | None = None
    """The stiffness along the surface; none by default."""

@dataclass
class Fracture(Component):
    """Lets a material crack under tension."""
    toughness: _Number
    """The energy `Gc` of a crack for each unit of its undeformed area: for rubber, the tearing energy."""
    length: _Number
    """The length `l` over which damage fades beside a crack. It should span three cells or more, and it sets the strength."""

@dataclass
class Gent(Component):
    """Rubber whose chains lock: `W = -μ jm/2 ln(1 - (Ī1 - 3) / jm)`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    mu: _Number
    """The shear modulus."""
    jm: _Number
    """The value of `Ī1 - 3` at which it locks."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class Gradient(Component):
    """Finds how a result of a static run changes with some parameters of materials, loads and shapes, at each load step. `values` has the derivatives in order, and `by_<parameter>` each of them; `value` is the result itself."""
    of: str
    """A column such as `\"tip.uy\"`, or a formula in columns and parameters."""
    by: Sequence[str]
    """The parameters. `\"grey\"` stands for the image of a `GreyValue`: `<entity>.npy` gets the derivative by each voxel, and `values` their sum."""

@dataclass
class GreyValue(Component):
    """Lets the constants of a body's materials depend on `grey`, the mean value of a scan in each cell, as in `NeoHookean(young: \"2 MPa * (grey / 1000)^2\", poisson: 0.3)`."""
    _: KW_ONLY
    image: Shape | _Arrays | None = None
    """A `Voxels` shape, placed as any other; it needs no `threshold`. By default the first in the body's own shape."""

@dataclass
class Growth(Component):
    """Lets a body or a region grow or shrink by the same amount in every direction, with no stress where nothing hinders it. Give one of the two. Either may vary with `X`, `Y`, `Z` and `t`, and with fields such as `T`; a ramp scales what it adds to 1."""
    _: KW_ONLY
    stretch: _Number | None = None
    """The grown length over the first."""
    volume_ratio: _Number | None = None
    """The grown volume over the first."""

@dataclass
class Guccione(Component):
    """Heart muscle: `W = c/2 (exp(Q) - 1)`, where `Q` sums the squares of the Green strain of the change of shape: `bf` times that along the fibre, `bt` times those across it, and `bfs` times the shears between the two. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    c: _Number
    """The scale of the stress."""
    bf: _Number
    """The exponent along the fibre."""
    bt: _Number
    """That across it."""
    bfs: _Number
    """That of the shear along it."""
    fibre: Sequence[_Number] | NDArray[Any]
    """Its direction, of any length, which may vary with `X`, `Y` and `Z`."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class HeatFlux(Component):
    """The power per deformed area that enters through a boundary."""
    value: _Number

@dataclass
class HeatSource(Component):
    """The power per undeformed volume that arises in a body or a region."""
    value: _Number

@dataclass
class History(Component):
    """Records the quantities of probes and boundaries in `<entity>.csv`, and plots them in `<entity>.png`."""
    _: KW_ONLY
    every: _Number | None = None
    """About how much time passes between rows; if less than a time step, each step has one. By default each load step has one, and a motion 200."""
    also: Sequence[str] | None = None
    """Further columns, such as `\"rim.sxx\"`."""
    against: str | None = None
    """The column along the plot's horizontal axis; `\"t\"` by default."""
    plot: Sequence[str] | None = None
    """The columns to plot; by default all that change."""

@dataclass
class Hold(Component):
    """Prescribes some components of a boundary's displacement, and leaves the others free."""
    _: KW_ONLY
    x: _Number | None = None
    """The displacement along X."""
    y: _Number | None = None
    """The displacement along Y."""
    z: _Number | None = None
    """The displacement along Z."""

@dataclass
class HolzapfelGasserOgden(Component):
    """Tissue with fibres that carry only tension: `W = c10 (Ī1 - 3) + k1/2k2 Σ (exp(k2 E²) - 1)`, where a family has `E = max(0, kappa (Ī1 - 3) + (1 - 3 kappa) (Ī4 - 1))`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    c10: _Number
    """Half the shear modulus of the matrix."""
    k1: _Number
    """The stiffness of the fibres."""
    k2: _Number
    """How fast they stiffen."""
    fibres: Sequence[Sequence[_Number] | NDArray[Any]] | NDArray[Any]
    """The direction of each family, of any length, which may vary with `X`, `Y` and `Z`."""
    _: KW_ONLY
    kappa: _Number | None = None
    """Their dispersion, from 0 (aligned, the default) to 1/3 (isotropic)."""
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class Imperfection(Component):
    """Makes a body free of stress in the shape of one of its buckling modes under the first load step. Displacements are still measured from the perfect shape, and so include this one."""
    amplitude: _Number
    """The largest distance from the perfect shape. Its sign chooses the side."""
    _: KW_ONLY
    mode: _Number | None = None
    """The number of the mode; 1 by default."""

@dataclass
class InitialDisplacement(Component):
    """The displacement of a body at the start of a dynamic run."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class InitialTemperature(Component):
    """The temperature of a body at the start; zero by default."""
    value: _Number

@dataclass
class InitialVelocity(Component):
    """The velocity of a body at the start of a dynamic run."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class IsochoricNeoHookean(Component):
    """Rubber up to a strain of about a half: `W = μ/2 (Ī1 - 3)`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    mu: _Number
    """The shear modulus."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class Lattice(Component):
    """How fine the lattice of this body is, in place of the scene's `lattice`. Give one of the fields."""
    _: KW_ONLY
    spacing: _Number | None = None
    """The distance between nodes."""
    cells: _Number | None = None
    """The number of cells along the longest side of the body's box."""
    accuracy: _Number | None = None
    """The relative error that the forces and displacements of a static run may have."""

@dataclass
class LineProbe(Component):
    """Writes the final fields along a line to `<entity>.csv`, and plots them in `<entity>.png`. Points of the line that lie outside the body are left out."""
    from_: Sequence[_Number] | NDArray[Any]
    """One undeformed end."""
    to: Sequence[_Number] | NDArray[Any]
    """The other."""
    _: KW_ONLY
    points: _Number | None = None
    """The number of points; 101 by default."""

@dataclass
class LinearElastic(Component):
    """Hooke's law in the small strain `ε`: `W = μ ε:ε + λ/2 (tr ε)²`. Rotations must be small too. Give either `mu` and `lambda`, or `young` and `poisson`."""
    _: KW_ONLY
    mu: _Number | None = None
    """The shear modulus."""
    lambda_: _Number | None = None
    """Lamé's first parameter."""
    young: _Number | None = None
    """Young's modulus."""
    poisson: _Number | None = None
    """Poisson's ratio, up to 0.5."""

@dataclass
class MeanDeformation(Component):
    """The mean deformation gradient of a `Periodic` body, row by row. Only the columns of the periodic axes are prescribed."""
    value: Sequence[Sequence[_Number] | NDArray[Any]] | NDArray[Any]

@dataclass
class MeanStress(Component):
    """Prescribes entries of the mean first Piola stress of a `Periodic` body, in place of those of its `MeanDeformation`. The second letter is the normal, which must be a periodic axis. Of two opposite shears only one may be given, since the other stops the cell from turning."""
    _: KW_ONLY
    xx: _Number | None = None
    """The force along X per undeformed area across X."""
    xy: _Number | None = None
    """The force along X per undeformed area across Y."""
    xz: _Number | None = None
    """The force along X per undeformed area across Z."""
    yx: _Number | None = None
    """The force along Y per undeformed area across X."""
    yy: _Number | None = None
    """The force along Y per undeformed area across Y."""
    yz: _Number | None = None
    """The force along Y per undeformed area across Z."""
    zx: _Number | None = None
    """The force along Z per undeformed area across X."""
    zy: _Number | None = None
    """The force along Z per undeformed area across Y."""
    zz: _Number | None = None
    """The force along Z per undeformed area across Z."""

@dataclass
class MeanTangent(Component):
    """Measures the `mean_tangent` of a `Periodic` body at the last equilibrium: the derivative of each entry of its `mean_stress` in turn by each of its `mean_deformation`."""

@dataclass
class Modes(Component):
    """Finds the lowest natural `frequencies` about the last equilibrium, in cycles a unit of time, with the `effective_mass_x` and so on of each. Rigid motions are left out. The shapes go to `<entity>.vtu`, and to `<entity>_1.png` and so on."""
    count: _Number
    """How many, up to 100."""

@dataclass
class MooneyRivlin(Component):
    """`W = c10 (Ī1 - 3) + c01 (Ī2 - 3)`, with a shear modulus of `2 (c10 + c01)`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    c10: _Number
    """The constant of the first invariant."""
    c01: _Number
    """The constant of the second."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class Mullins(Component):
    """Softens a rubber below the largest energy `Wm` of a change of shape that it has had. Its stress from a change of shape is then that of its material times `1 - erf((Wm - W) / (m + beta Wm)) / r`."""
    r: _Number
    """Above 1. It loses at most one part in this of its stiffness."""
    m: _Number
    """The energy per volume over which it softens."""
    _: KW_ONLY
    beta: _Number | None = None
    """What that grows by with the largest energy; zero by default."""

@dataclass
class NeoHookean(Component):
    """Compressible rubber: `W = μ/2 (|F|² - 3) - (μ + λ/2) ln J + λ/4 (J² - 1)`. Give either `mu` and `lambda`, or `young` and `poisson`."""
    _: KW_ONLY
    mu: _Number | None = None
    """The shear modulus."""
    lambda_: _Number | None = None
    """Lamé's first parameter."""
    young: _Number | None = None
    """Young's modulus."""
    poisson: _Number | None = None
    """Poisson's ratio, up to 0.5."""

@dataclass
class NominalPressure(Component):
    """A pressure on the undeformed surface: `P N = -p N`."""
    value: _Number

@dataclass
class NumPy(Component):
    """Writes `<entity>.npy`: one record for each node, with `X`, `Y`, `Z` and the final fields by their columns."""
    _: KW_ONLY
    also: Sequence[str] | None = None
    """Further fields, such as `\"log_strain\"`."""

@dataclass
class Obstacle(Component):
    """A rigid part that the body cannot enter. With a `Boundary` beside it, only that part of the surface can touch it. The entity reports the `force` on the body, the deformed `contact_area`, the `mean_contact_pressure` and `max_contact_pressure`, and the deepest `penetration` of the run. Its own `travel` has the columns `tx`, `ty` and `tz`."""
    shape: Shape | _Arrays
    """Its shape at the start. A static run takes an overlap with the body as an interference fit."""
    _: KW_ONLY
    motion: RigidMotion | None = None
    """Its motion at full load; none by default."""
    friction: _Number | None = None
    """Coulomb's coefficient; none by default."""
    force: Sequence[_Number] | NDArray[Any] | None = None
    """A force that drives it at full load, such as its weight. In a static run it shifts along this until the body bears it."""
    mass: _Number | None = None
    """Its mass, with which it flies freely in a motion. It does not turn."""
    velocity: Sequence[_Number] | NDArray[Any] | None = None
    """Its velocity at the start, if it has a mass."""

@dataclass
class Of(Component):
    """Names the body that this boundary, region, probe or output belongs to. With one body it may be left out. An output without it covers all bodies."""
    value: str

@dataclass
class Ogden(Component):
    """`W = Σ 2μ/α² (λ̄1^α + λ̄2^α + λ̄3^α - 3)`, with a shear modulus of `Σ μ`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    mu: Sequence[_Number] | NDArray[Any]
    """The modulus of each term."""
    alpha: Sequence[_Number] | NDArray[Any]
    """The exponent of each term."""
    _: KW_ONLY
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

@dataclass
class PenetratingPressure(Component):
    """The pressure of a fluid that wets the surface from one place on, until contact presses harder than it does. With a `Boundary` beside it, only that part of the surface can be wetted. The entity reports the `force` of the fluid and the deformed `wetted_area`. It needs a static run."""
    pressure: _Number
    """The pressure at full load."""
    from_: Sequence[_Number] | NDArray[Any]
    """A point in the fluid. The undeformed surface that is nearest to it is always wet."""

@dataclass
class Periodic(Component):
    """Makes the box around a body one cell of a pattern that repeats along these axes."""
    value: Sequence[Literal["X", "Y", "Z"]]

@dataclass
class Picture(Component):
    """Draws the deformed bodies to `<entity>.png`."""
    _: KW_ONLY
    field: str | None = None
    """What the colour shows: a field, whose magnitude is taken, or a component such as `\"uy\"`. By default it is `\"von_mises\"`, or a fluid's `\"velocity\"` with the solids in grey."""
    range: Sequence[_Number] | NDArray[Any] | None = None
    """The values at the two ends of the colour scale; by default the least and the largest. A range that is symmetric about zero is drawn from blue through white to red."""
    magnify: _Number | None = None
    """How much the displacement is magnified; 1 by default."""
    every: _Number | None = None
    """Makes the picture an animation, with a frame about this often."""
    revolve: bool | None = None
    """Whether to draw an `Axisymmetric` body in space, whole and cut open; false by default."""

@dataclass
class PlaneStress(Component):
    """Makes a plane body a thin sheet with free faces. Forces are for a unit of undeformed thickness."""

@dataclass
class Plasticity(Component):
    """Lets an isotropic material yield by von Mises's criterion, with isotropic hardening. Give `yield_stress` or `table`."""
    _: KW_ONLY
    yield_stress: _Number | None = None
    """The true stress at which it flows: a formula that may read the equivalent plastic strain `ep`."""
    table: str | None = None
    """A CSV file of that, with the columns `plastic_strain` and `stress`. It is constant beyond the last row."""
    heat_fraction: _Number | None = None
    """The share of the plastic work that heats a body which conducts; 1 by default."""

@dataclass
class PorePressure(Component):
    """Drains a boundary of a `Porous` body at this pressure. The rest of the surface is sealed."""
    value: _Number

@dataclass
class Porous(Component):
    """Fills a body or a region with a fluid. Its material is then that of the drained skeleton."""
    permeability: _Number
    """The flux of the fluid for a unit of the gradient of its pressure, in the deformed body. It may read the volume ratio `J`."""

@dataclass
class Pressure(Component):
    """A pressure that follows the deformed surface, as that of a fluid does."""
    value: _Number

@dataclass
class Probe(Component):
    """Measures every field at a material point."""
    at: Sequence[_Number] | NDArray[Any]
    """The undeformed point, in the body or on its surface."""

@dataclass
class Prony(Component):
    """Makes a body or a region viscoelastic. Its material is the relaxed one, and after a sudden change of shape its stress is that times `1 + Σ weight exp(-t / time)`."""
    weights: Sequence[_Number] | NDArray[Any]
    """The modulus of each term over the relaxed one."""
    times: Sequence[_Number] | NDArray[Any]
    """The relaxation time of each term."""

@dataclass
class Ramp(Component):
    """A factor that changes with time, which loads can follow."""
    value: Curve

@dataclass
class Region(Component):
    """The part of a body that lies in a shape. What it does not say of its matter comes from the body, and where regions overlap the later one holds."""
    shape: Shape | _Arrays
    """The shape, which may reach beyond the body."""

@dataclass
class RigidMotion(Component):
    """Turns a boundary as a rigid body, then shifts it. A ramp scales the angle and the shift."""
    _: KW_ONLY
    translation: Sequence[_Number] | NDArray[Any] | None = None
    """The shift; none by default."""
    axis: Sequence[_Number] | NDArray[Any] | None = None
    """The direction of the axis, with three components. In the plane it is Z."""
    angle: _Number | None = None
    """The angle, anticlockwise about the axis; none by default."""
    about: Sequence[_Number] | NDArray[Any] | None = None
    """A point on the axis; the origin by default."""

@dataclass
class RigidSleeve(Component):
    """Bonds a boundary to a rigid part with no mass, and loads that part."""
    _: KW_ONLY
    force: Sequence[_Number] | NDArray[Any] | None = None
    """The force, which keeps its direction; none by default."""
    moment: Sequence[_Number] | NDArray[Any] | None = None
    """The moment: one component in the plane, three in space; none by default."""
    about: Sequence[_Number] | NDArray[Any] | None = None
    """The point of the part at which the force acts; the middle of the boundary by default."""
    slides: bool | None = None
    """Whether that point can move; true by default."""
    turns: bool | None = None
    """Whether the part can turn; true by default."""

@dataclass
class Roller(Component):
    """Holds a boundary along one direction, and lets it slide with no friction across that."""
    _: KW_ONLY
    normal: Sequence[_Number] | NDArray[Any] | None = None
    """The direction; by default the outward normal of the undeformed surface."""
    by: _Number | None = None
    """The displacement along it; none by default."""

@dataclass
class SaintVenantKirchhoff(Component):
    """Hooke's law in the Green strain `E`, for large rotation at small strain: `W = μ E:E + λ/2 (tr E)²`. It is unstable in strong compression. Give either `mu` and `lambda`, or `young` and `poisson`."""
    _: KW_ONLY
    mu: _Number | None = None
    """The shear modulus."""
    lambda_: _Number | None = None
    """Lamé's first parameter."""
    young: _Number | None = None
    """Young's modulus."""
    poisson: _Number | None = None
    """Poisson's ratio, up to 0.5."""

@dataclass
class Sample(Component):
    """Writes the final fields at the points of a CSV file to `<entity>.csv`."""
    points: str
    """The file, with the undeformed points in the columns `X`, `Y` and, in 3D, `Z`."""

@dataclass
class Scheme(Component):
    """Overrides a body's numerical settings. What is left out comes from the preset."""
    _: KW_ONLY
    preset: Literal["Default", "Paper"] | None = None
    """The settings to start from."""
    lattice_speed: _Number | None = None
    """The spacing over the time step. If given, it is never raised, and a run is not retried."""
    omega: _Number | None = None
    """The relaxation rate, up to 2."""
    surface_omega: _Number | None = None
    """The relaxation rate of nodes that have a cut link."""
    viscosity_compensation: _Number | None = None
    """The share of the numerical viscosity that long waves are spared."""
    cut_cell_mass: bool | None = None
    """Whether the cut cells between the nodes and the surface have inertia."""
    closure: Literal["Conservative", "Interpolated"] | None = None
    """The closure of the momentum rows."""
    tangents: Literal["Extrapolated", "Node", "LeastSquares"] | None = None
    """The source of the surface's tangents."""
    stencil_radius: _Number | None = None
    """The radius of least-squares stencils, in cells."""
    newton_iterations: _Number | None = None
    """The Newton iterations on each step, which start from the step before."""
    project_every: _Number | None = None
    """The steps between projections; 0 for none."""
    sweeps: _Number | None = None
    """The Jacobi sweeps of a projection."""
    relaxation: _Number | None = None
    """The relaxation of a sweep."""
    anchor_weight: _Number | None = None
    """The weight of a supported link in a sweep, against 1 for a neighbour."""
    repair: _Number | None = None
    """The share of the deformation gradient that a projection replaces."""
    second_projection: bool | None = None
    """Whether the displacement is projected again after the collision."""
    correction: bool | None = None
    """Whether the spline model predicts and corrects a static result, and estimates its error."""
    relief: _Number | None = None
    """The earlier name of `viscosity_compensation`."""
    thin_mass: bool | None = None
    """The earlier name of `cut_cell_mass`."""

@dataclass
class SealedGas(Component):
    """Seals an ideal gas in the cavity of a boundary. Its `pressure` is that above the ambient one."""
    ambient: _Number
    """The absolute pressure round the body, such as `\"101.3 kPa\"`."""
    _: KW_ONLY
    pressure: _Number | None = None
    """What the gas would have above that in the undeformed cavity, at full load; none by default."""
    exponent: _Number | None = None
    """The polytropic exponent: 1 by default, for a slow change, and 1.4 for a quick one of air."""

@dataclass
class SealedLiquid(Component):
    """Seals a liquid in the cavity of a boundary, and measures its `pressure`."""
    _: KW_ONLY
    bulk: _Number | None = None
    """Its bulk modulus; by default it is incompressible."""

@dataclass
class SpatialTraction(Component):
    """A force per deformed area on a boundary, which keeps its direction."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class SpecificHeat(Component):
    """The heat per mass and degree of a body or a region. A steady state does not need it."""
    value: _Number

@dataclass
class Statistics(Component):
    """Measures `min_…`, `max_…` and `mean_…` of fields or their components, and `max_…_at`, in the `Region` of this entity or else in the whole body. The extremes include the surface. Principal values count together, and any other field of several components by its magnitude."""
    value: Sequence[str]

@dataclass
class StepLimit(Component):
    """Fails the run if it is not over after this many steps of a body."""
    value: _Number

@dataclass
class StopWhen(Component):
    """Ends the run when a quantity passes a limit. A static run looks only at its converged load steps."""
    quantity: str
    """A column such as `\"grip.fx\"`, or a whole quantity such as `\"grip.force\"` for its magnitude."""
    _: KW_ONLY
    above: _Number | None = None
    """Stop at this value or a larger one."""
    below: _Number | None = None
    """Stop at this value or a smaller one."""

@dataclass
class Symmetry(Component):
    """Makes a flat boundary a plane of symmetry."""

@dataclass
class Temperature(Component):
    """Prescribes the temperature of a boundary. A ramp scales its rise above the initial temperature."""
    value: _Number

@dataclass
class ThermalExpansion(Component):
    """Makes a body or a region stretch by `1 + coefficient (T - reference)` with no stress."""
    coefficient: _Number
    """The linear coefficient."""
    reference: _Number
    """The temperature at which the body has its undeformed shape."""

@dataclass
class Thermoelastic(Component):
    """Lets a body warm and cool as deformation changes its entropy."""
    absolute_zero: _Number
    """Absolute zero on the scene's scale: 0 for kelvin and -273.15 for Celsius."""

@dataclass
class Tie(Component):
    """Glues two bodies together where they touch at the start. The entity reports the `force` on the first."""
    between: Sequence[str]
    """The names of the two bodies."""

@dataclass
class Traction(Component):
    """A force per undeformed area on a boundary, which keeps its direction."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Velocity(Component):
    """The velocity of a fluid at a boundary: an inlet, or a wall that slides along itself."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Yeoh(Component):
    """Filled rubber and silicone: `W = c10 x + c20 x² + c30 x³` with `x = Ī1 - 3`. A `Volumetric` term is added. Give either `bulk` or `poisson`."""
    c10: _Number
    """Half the shear modulus."""
    _: KW_ONLY
    c20: _Number | None = None
    """The constant of the square; zero by default."""
    c30: _Number | None = None
    """The constant of the cube; zero by default."""
    bulk: _Number | None = None
    """The bulk modulus."""
    poisson: _Number | None = None
    """Poisson's ratio at rest, up to 0.5."""
    volumetric: Literal["SimoTaylor", "Quadratic", "Logarithmic"] | None = None
    """The form of the energy of a change of volume."""

class Shape: ...

@dataclass
class Box(Shape):
    """A rectangle or a box along the axes."""
    min: Sequence[_Number] | NDArray[Any]
    """The lowest corner."""
    max: Sequence[_Number] | NDArray[Any]
    """The highest corner."""

@dataclass
class Ball(Shape):
    """A disc or a ball."""
    center: Sequence[_Number] | NDArray[Any]
    """The centre."""
    radius: _Number
    """The radius."""

@dataclass
class Cylinder(Shape):
    """A cylinder with flat ends. In the plane it is a rectangle."""
    from_: Sequence[_Number] | NDArray[Any]
    """The centre of one end."""
    to: Sequence[_Number] | NDArray[Any]
    """The centre of the other end."""
    radius: _Number
    """The radius."""

@dataclass
class Polygon(Shape):
    """A plane polygon through these corners, in either order."""
    value: Sequence[Sequence[_Number] | NDArray[Any]] | NDArray[Any]

@dataclass
class LevelSet(Shape):
    """The part of a box where a formula is not positive."""
    phi: _Number
    """A formula in `X`, `Y` and `Z`. It need not be a distance."""
    min: Sequence[_Number] | NDArray[Any]
    """The lowest corner of the box."""
    max: Sequence[_Number] | NDArray[Any]
    """The highest corner of the box."""

@dataclass
class Torus(Shape):
    """A ring around the Z axis."""
    center: Sequence[_Number] | NDArray[Any]
    """The centre."""
    radius: _Number
    """The radius of the ring's middle line."""
    tube: _Number
    """The radius of its section."""

@dataclass
class Mesh(Shape):
    """The solids of a STEP, 3MF, STL, OBJ or PLY file."""
    path: str | PathLike[str] | _Arrays
    """The file."""
    _: KW_ONLY
    unit: str | None = None
    """The unit of length of the file, such as `\"mm\"`. By default the one that it states, else the scene's."""
    solid: str | None = None
    """The name of the solid, part or object to take; by default all are."""

@dataclass
class Voxels(Shape):
    """The smoothed voxels of a NIfTI, DICOM, TIFF, NumPy or PNG file, or of a folder of slices."""
    path: str | PathLike[str] | _Arrays
    """The file or the folder."""
    _: KW_ONLY
    series: str | None = None
    """The number or the description of a DICOM series, if the folder has several."""
    threshold: _Number | None = None
    """The least value that is solid."""
    label: _Number | None = None
    """In place of a threshold, the one value that is solid."""
    voxel: Sequence[_Number] | NDArray[Any] | None = None
    """The sides of a voxel, in place of the size and placement in the file."""
    origin: Sequence[_Number] | NDArray[Any] | None = None
    """Where the outer corner of the first voxel lies."""
    unit: str | None = None
    """The unit of length of the file, such as `\"mm\"`. By default the one that it states, else the scene's."""

@dataclass
class Gyroid(Shape):
    """A box filled with a gyroid."""
    cell: _Number
    """The side of a cell."""
    fraction: _Number
    """The share of the volume that is solid."""
    min: Sequence[_Number] | NDArray[Any]
    """The lowest corner of the box, where a cell starts."""
    max: Sequence[_Number] | NDArray[Any]
    """The highest corner of the box."""
    _: KW_ONLY
    sheet: bool | None = None
    """Whether the solid is a sheet around the surface, and not one side of it."""

@dataclass
class Schwarz(Shape):
    """A box filled with Schwarz's primitive surface."""
    cell: _Number
    """The side of a cell."""
    fraction: _Number
    """The share of the volume that is solid."""
    min: Sequence[_Number] | NDArray[Any]
    """The lowest corner of the box, where a cell starts."""
    max: Sequence[_Number] | NDArray[Any]
    """The highest corner of the box."""
    _: KW_ONLY
    sheet: bool | None = None
    """Whether the solid is a sheet around the surface, and not one side of it."""

@dataclass
class Struts(Shape):
    """A box filled with round struts."""
    pattern: Literal["Cubic", "BodyCentred", "Octet"]
    """How they run."""
    cell: _Number
    """The side of a cell."""
    fraction: _Number
    """The share of the volume that is solid."""
    min: Sequence[_Number] | NDArray[Any]
    """The lowest corner of the box, where a cell starts."""
    max: Sequence[_Number] | NDArray[Any]
    """The highest corner of the box."""

@dataclass
class Translate(Shape):
    """A shape, moved."""
    by: Sequence[_Number] | NDArray[Any]
    """The shift."""
    shape: Shape | _Arrays
    """The shape."""

@dataclass
class Rotate(Shape):
    """A shape, turned."""
    angle: _Number
    """The angle, anticlockwise about the axis."""
    shape: Shape | _Arrays
    """The shape."""
    _: KW_ONLY
    axis: Sequence[_Number] | NDArray[Any] | None = None
    """The axis, with three components; Z by default."""
    about: Sequence[_Number] | NDArray[Any] | None = None
    """The point that stays in place; the origin by default."""

@dataclass
class Scale(Shape):
    """A shape, stretched along the axes."""
    by: Sequence[_Number] | NDArray[Any]
    """The factor along each axis."""
    shape: Shape | _Arrays
    """The shape."""
    _: KW_ONLY
    about: Sequence[_Number] | NDArray[Any] | None = None
    """The point that stays in place; the origin by default."""

@dataclass
class Mirror(Shape):
    """The mirror image of a shape."""
    normal: Sequence[_Number] | NDArray[Any]
    """The normal of the mirror."""
    shape: Shape | _Arrays
    """The shape."""
    _: KW_ONLY
    about: Sequence[_Number] | NDArray[Any] | None = None
    """The point that stays in place; the origin by default."""

@dataclass
class Extrude(Shape):
    """A plane shape, drawn out along Z."""
    from_: _Number
    """The height of one end."""
    to: _Number
    """The height of the other."""
    shape: Shape | _Arrays
    """The shape."""

@dataclass
class Revolve(Shape):
    """A plane shape, turned about Z. Its X becomes the radius and its Y the height."""
    shape: Shape | _Arrays
    """The shape."""
    _: KW_ONLY
    angle: _Number | None = None
    """How far it turns from +X towards +Y; all the way by default."""

@dataclass
class Offset(Shape):
    """A shape, grown by a distance or shrunk by a negative one."""
    by: _Number
    """The distance."""
    shape: Shape | _Arrays
    """The shape."""

@dataclass
class Repeat(Shape):
    """Copies of a shape on a grid."""
    count: Sequence[_Number] | NDArray[Any]
    """The copies along each axis."""
    step: Sequence[_Number] | NDArray[Any]
    """The distance between them along each axis."""
    shape: Shape | _Arrays
    """The shape."""

@dataclass
class Union(Shape):
    """What lies in any of the shapes."""
    value: Sequence[Shape | _Arrays]

@dataclass
class Intersection(Shape):
    """What lies in all of the shapes."""
    value: Sequence[Shape | _Arrays]

@dataclass
class Difference(Shape):
    """The first shape without the others."""
    value: Sequence[Shape | _Arrays]

@dataclass
class Named(Shape):
    """A shape whose surface a boundary can select by name."""
    string: str
    shape: Shape | _Arrays

class Selector: ...

@dataclass
class Surface(Selector):
    """What is left of the surface of a `Shape::Named`, or of a face, group or solid that a file names."""
    value: str

@dataclass
class Side(Selector):
    """The part that lies in a face of the box around the body."""
    value: Literal["XMin", "XMax", "YMin", "YMax", "ZMin", "ZMax"]

@dataclass
class Where(Selector):
    """The part where a condition in `X`, `Y` and `Z` holds."""
    value: _Number

@dataclass
class Facing(Selector):
    """The part whose outward normal is near a direction."""
    direction: Sequence[_Number] | NDArray[Any]
    """The direction."""
    _: KW_ONLY
    within: _Number | None = None
    """The largest angle from it; 10° by default."""

@dataclass
class Inside(Selector):
    """The part that lies in a shape."""
    value: Shape | _Arrays

@dataclass
class Patch(Selector):
    """The smooth patch nearest to a point, up to its sharp edges."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Face(Selector):
    """The smooth face of the shape that holds a point, such as the wall of one hole."""
    value: Sequence[_Number] | NDArray[Any]

@dataclass
class Cavity(Selector):
    """The walls of sealed cavities, which planes of symmetry may cut; in the plane, of holes."""
    _: KW_ONLY
    near: Sequence[_Number] | NDArray[Any] | None = None
    """Picks the one nearest to this point. By default all are taken."""

@dataclass
class And(Selector):
    """What all of these select."""
    value: Sequence[Selector]

@dataclass
class Or(Selector):
    """What any of these selects."""
    value: Sequence[Selector]

@dataclass
class Not(Selector):
    """What this does not select."""
    value: Selector

class Curve: ...

@dataclass
class Linear(Curve):
    """From 0 to 1 at a steady rate, then constant."""
    duration: _Number
    """The time at which it reaches 1."""

@dataclass
class Smooth(Curve):
    """From 0 to 1 as `sin²(πt / 2 duration)`, then constant."""
    duration: _Number
    """The time at which it reaches 1."""

@dataclass
class Sine(Curve):
    """`sin(2π frequency t)`."""
    frequency: _Number
    """The cycles in a unit of time."""

@dataclass
class Pulse(Curve):
    """From 0 to 1 and back as a sine squared, then zero."""
    duration: _Number
    """The time at which it is back at zero."""

@dataclass
class Formula(Curve):
    """A formula in `t`."""
    value: _Number

@dataclass
class Table(Curve):
    """Straight lines between the rows of a CSV file, and constant beyond them."""
    path: str | PathLike[str]
    """The file, with the columns `t` and `factor`."""

@dataclass
class After(Curve):
    """Another curve, started later."""
    number: _Number
    curve: Curve

class Run: ...

@dataclass
class Static(Run):
    """The equilibrium under the full loads."""
    _: KW_ONLY
    tolerance: _Number | None = None
    """The relative error in displacement that may be left when the run stops."""
    steps: _Number | None = None
    """The load steps: the equilibrium is found this many times, at `t = 1 / steps` and so on up to 1. A load that follows no ramp is in proportion to `t`."""
    until: _Number | None = None
    """Makes the steps follow a slow process, such as heating or creep, from `t = 0` to this time. A load that follows no ramp then acts in full from the start. There are 20 steps by default."""

@dataclass
class Dynamic(Run):
    """The motion in physical time."""
    until: _Number
    """The end time."""
