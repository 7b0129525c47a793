//! What a physics tells the spline model: its terms, as expressions at a point.

use std::sync::{Arc, LazyLock};

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Placeholders;
use piola_geometry::Solid;

use crate::surroundings::Surroundings;

/// The rows of a state: the components of the displacement, and the scalar.
pub(crate) const ROWS: usize = 4;
/// What a point knows of each: the value, three slopes, and two values of what it is tied to.
pub(crate) const SLOTS: usize = 6;
pub(crate) const TIED: usize = 4;

pub(crate) struct Symbols {
    pub state: [[Expr; SLOTS]; ROWS],
    /// That of the facet, and that of the true surface.
    pub normals: [[Expr; 3]; 2],
    /// The weight of a support's penalty, over the modulus.
    pub penalty: Expr,
    pub gap: [Expr; 3],
    /// The traction of contact, which only the misfit reads.
    pub contact: [Expr; 3],
    pub areas: [Expr; 64],
    /// Copies of the state that no derivative sees.
    pub frozen: [[Expr; SLOTS]; ROWS],
    /// What an analysis varies, and is otherwise zero. The first is the angular frequency.
    pub parameters: [Expr; 10],
    /// The adjoint state.
    pub adjoint: [[Expr; SLOTS]; ROWS],
    pub interval: Expr,
}

pub(crate) static SYMBOLS: LazyLock<Symbols> = LazyLock::new(|| {
    let mut family = Placeholders::default();
    Symbols {
        state: std::array::from_fn(|_| family.draw()),
        normals: [family.draw(), family.draw()],
        penalty: family.draw::<1>()[0],
        gap: family.draw(),
        contact: family.draw(),
        areas: family.draw(),
        frozen: std::array::from_fn(|_| family.draw()),
        parameters: family.draw(),
        adjoint: std::array::from_fn(|_| family.draw()),
        interval: family.draw::<1>()[0],
    }
});

/// The symbols of the state at a point, for a body of some dimension. Lengths are in cells. Terms may also read
/// the position in the scene, uniforms and node fields.
#[derive(Clone, Copy, Debug)]
pub struct Point(pub usize);

impl Point {
    pub(crate) fn slot(self, slot: usize) -> Vector {
        Vector::from_fn(self.0, |i| SYMBOLS.state[i][slot])
    }

    /// The displacement.
    pub fn displacement(self) -> Vector {
        self.slot(0)
    }

    /// Its gradient.
    pub fn gradient(self) -> Matrix {
        Matrix::from_fn(self.0, |i, j| SYMBOLS.state[i][1 + j])
    }

    /// The strain round the axis of a body of revolution.
    pub fn hoop_strain(self, spacing: f64) -> Expr {
        self.displacement()[0] * spacing / inputs::position()[0]
    }

    /// Some expressions at the state about which the tangent is taken: they have their values, and no derivatives.
    pub fn frozen(expressions: &[Expr]) -> Vec<Expr> {
        Expr::replace_all(expressions, SYMBOLS.state.as_flattened(), SYMBOLS.frozen.as_flattened())
    }

    /// That of a small vibration.
    pub fn angular_frequency() -> Expr {
        SYMBOLS.parameters[0]
    }

    /// The [time](Pace::time) since the internal variables were last committed.
    pub fn interval() -> Expr {
        SYMBOLS.interval
    }

    /// The one further unknown that a [`Medium`] may have, such as a pressure.
    pub fn scalar(self) -> Expr {
        SYMBOLS.state[self.0][0]
    }

    /// The outward unit normal of the undeformed surface.
    pub fn normal(self) -> Vector {
        Vector::from_slice(&SYMBOLS.normals[0][..self.0])
    }

    /// The undeformed area of the boundary with this bit.
    pub fn area(self, bit: u64) -> Expr {
        SYMBOLS.areas[bit.trailing_zeros() as usize]
    }
}

/// A material.
#[derive(Clone, Debug)]
pub struct Medium {
    /// The first Piola stress: the derivative of the energy by the gradient.
    pub stress: Matrix,
    /// Its derivative by the [scalar](Point::scalar), and about the second one at rest. That is negative
    /// for a Lagrange multiplier.
    pub scalar: Option<(Expr, f64)>,
    /// The longitudinal modulus at rest with the scalar held, and the shear modulus.
    pub moduli: [f64; 2],
    /// Whether its stress turns with it. If not, as in linear elasticity, its tangent lacks the stiffness of that stress.
    pub is_objective: bool,
    /// The mass per volume.
    pub density: Expr,
    /// What a small vibration adds to both derivatives in phase with itself, and a quarter of a period ahead. All is zero in
    /// the [frozen](Point::frozen) state.
    pub vibration: [(Matrix, Expr); 2],
    /// What it has beyond that.
    pub inelastic: Inelasticity,
}

/// What a medium has beyond elasticity. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Inelasticity {
    /// The node field of each internal variable, and its value at the present state. Quadrature points start with the
    /// values of those fields, and then keep their own.
    pub variables: Vec<[Expr; 2]>,
    /// The error of a stride at a point, and the size in which it may be at most one over the whole body.
    pub step_error: [Expr; 2],
    /// Whether it flows at a yield stress.
    pub flows: bool,
    /// If the [scalar](Point::scalar) is a pressure that drives a fluid: the volume that passes in an
    /// [interval](Point::interval) for a unit of its gradient. It must be [frozen](Point::frozen).
    pub conductance: Option<Matrix>,
    /// If it cracks: the share of its stiffness that is left, and the length over which that varies.
    pub weakening: Option<(Expr, f64)>,
}

/// How internal variables follow a load step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    /// The time of a slow process.
    pub time: Expr,
    /// The load steps of the run.
    pub steps: u64,
    /// Whether they may be committed within one. They may not if a plugin can still take it back.
    pub has_strides: bool,
}

/// A displacement that a boundary has in some directions.
#[derive(Clone, Copy, Debug)]
pub struct Support {
    /// The boundary.
    pub bit: u64,
    /// The projector on those directions.
    pub directions: Matrix,
    /// The displacement.
    pub displacement: Vector,
}

/// A boundary that moves as a rigid body.
#[derive(Clone, Copy, Debug)]
pub struct Sleeve {
    /// The boundary.
    pub bit: u64,
    /// The point of the scene that it turns about.
    pub center: DVec3,
    /// From there to where the force acts.
    pub arm: DVec3,
    /// The force and the moment on it.
    pub load: [Vector; 2],
    /// Whether it may slide along each axis.
    pub slides: [bool; 3],
    /// Whether it may turn.
    pub turns: bool,
}

/// A motion of a piece that nothing resists. Its mean is kept at what it is.
#[derive(Clone, Copy, Debug)]
pub struct RigidMode {
    /// The number of the piece.
    pub piece: usize,
    /// A point of the scene.
    pub center: DVec3,
    /// The motion of that point.
    pub shift: DVec3,
    /// The turn about it.
    pub turn: DVec3,
}

/// A cavity, as a function of the displacement of some points of its wall.
pub trait Enclosure: Send + std::marker::Sync {
    /// Those points of the scene.
    fn points(&self) -> &[DVec3];
    /// Its volume when they have moved, in the scene's units.
    fn volume(&self, displacements: &[DVec3]) -> f64;
}

/// What decides a [`Control`]. Its expressions are in uniforms.
#[derive(Clone)]
#[non_exhaustive]
pub enum Equation {
    /// It moves supports, periodic faces or an obstacle, and the work of their reactions for a unit of it must be this.
    Force(Expr),
    /// It is the pressure in a cavity.
    Volume {
        /// The cavity.
        cavity: Arc<dyn Enclosure>,
        /// The volume that this must have.
        wanted: Expr,
        /// The work that a unit of it does on a unit of that.
        unit: f64,
    },
    /// It is the load factor of a [path](crate::SplineModel::advance).
    Path,
}

/// A uniform that is an unknown.
#[derive(Clone)]
pub struct Control {
    /// The uniform.
    pub symbol: Expr,
    /// A size that it may well have.
    pub typical: f64,
    /// Its equation.
    pub equation: Equation,
}

/// The equilibrium of a body.
#[derive(Clone)]
pub struct Problem {
    /// The materials.
    pub media: Vec<Medium>,
    /// That of the body, and that of each region in turn.
    pub medium_of: Vec<usize>,
    /// The regions. A later one covers an earlier one.
    pub regions: Vec<Arc<Solid>>,
    /// The force per volume.
    pub force: Vector,
    /// The force per mass, which each medium's density turns into more of that.
    pub acceleration: Vector,
    /// The supports.
    pub supports: Vec<Support>,
    /// The traction on some boundaries, each with its bit.
    pub loads: Vec<(u64, Vector)>,
    /// The scalar on some boundaries of the media that have a [conductance](Inelasticity::conductance), each with its bit.
    pub levels: Vec<(u64, Expr)>,
    /// That of its internal variables.
    pub pace: Pace,
    /// The sleeves.
    pub sleeves: Vec<Sleeve>,
    /// The mean gradient of a periodic cell.
    pub mean_gradient: Matrix,
    /// The rigid motions that are free.
    pub rigid_modes: Vec<RigidMode>,
    /// The uniforms that are unknowns.
    pub controls: Vec<Control>,
    /// What the body may touch.
    pub surroundings: Surroundings,
    /// The unit of its stresses, in those of the scene.
    pub stress_unit: f64,
    /// Whether the [scalar](Point::scalar) is the change of volume in plane stress.
    pub has_free_thickness: bool,
}

impl Problem {
    pub(crate) fn has_scalar(&self) -> bool {
        self.media.iter().any(|medium| medium.scalar.is_some())
    }

    /// Whether some medium has a property.
    pub(crate) fn any(&self, has: fn(&Inelasticity) -> bool) -> bool {
        self.media.iter().any(|medium| has(&medium.inelastic))
    }

    /// The fields of all internal variables, medium by medium.
    pub(crate) fn variables(&self) -> Vec<Expr> {
        self.media.iter().flat_map(|it| &it.inelastic.variables).map(|it| it[0]).collect()
    }

    /// The places among them of those of a medium.
    pub(crate) fn variables_of(&self, medium: usize) -> std::ops::Range<usize> {
        let count = |it: &Medium| it.inelastic.variables.len();
        let first = self.media[..medium].iter().map(count).sum();
        first..first + count(&self.media[medium])
    }

    /// The least shear modulus.
    pub(crate) fn softest(&self) -> f64 {
        self.media.iter().map(|it| it.moduli[1]).fold(f64::MAX, f64::min)
    }

    /// The medium at a point of the scene that lies in the body.
    pub(crate) fn medium_at(&self, point: DVec3) -> usize {
        self.medium_of[self.regions.iter().rposition(|it| it.contains(point)).map_or(0, |k| k + 1)]
    }

    /// The second derivative by the scalar in a medium. One that has none holds it at zero.
    pub(crate) fn scalar_modulus(&self, medium: usize) -> f64 {
        let Medium { scalar, moduli, .. } = self.media[medium];
        scalar.map_or(-1.0 / moduli[0], |scalar| scalar.1)
    }

    /// Whether every load derives from an energy, as far as its form shows.
    pub(crate) fn is_conservative(&self, dim: usize) -> bool {
        let gradient = Point(dim).gradient().entries(dim);
        !self.loads.iter().flat_map(|load| load.1.0).any(|entry| entry.depends_on(&gradient))
            && !self.any(|it| it.conductance.is_some())
    }

    fn slots(&mut self) -> Vec<&mut Expr> {
        let (mut vectors, mut scalars) =
            (vec![&mut self.force, &mut self.acceleration], Vec::new());
        scalars
            .extend(self.levels.iter_mut().map(|level| &mut level.1).chain([&mut self.pace.time]));
        vectors.extend(&mut self.mean_gradient.0);
        vectors.extend(self.loads.iter_mut().map(|load| &mut load.1));
        vectors.extend(self.sleeves.iter_mut().flat_map(|sleeve| &mut sleeve.load));
        vectors.extend(self.surroundings.obstacles.iter_mut().map(|it| &mut it.displacement));
        scalars.extend(self.surroundings.fluids.iter_mut().map(|it| &mut it.pressure));
        for support in &mut self.supports {
            vectors.extend(support.directions.0.iter_mut().chain([&mut support.displacement]));
        }
        for medium in &mut self.media {
            vectors.extend(&mut medium.stress.0);
            for (stress, scalar) in &mut medium.vibration {
                vectors.extend(&mut stress.0);
                scalars.push(scalar);
            }
            let Inelasticity { variables, step_error, conductance, weakening, .. } =
                &mut medium.inelastic;
            scalars.extend(variables.iter_mut().map(|it| &mut it[1]).chain(step_error));
            vectors.extend(conductance.iter_mut().flat_map(|it| &mut it.0));
            scalars.extend(weakening.as_mut().map(|it| &mut it.0));
            scalars.push(&mut medium.density);
            scalars.extend(medium.scalar.as_mut().map(|scalar| &mut scalar.0));
        }
        for control in &mut self.controls {
            if let Equation::Force(wanted) | Equation::Volume { wanted, .. } = &mut control.equation
            {
                scalars.push(wanted);
            }
        }
        vectors.into_iter().flat_map(|vector| &mut vector.0).chain(scalars).collect()
    }

    pub(crate) fn expressions(&self) -> Vec<Expr> {
        self.clone().slots().into_iter().map(|slot| *slot).collect()
    }

    /// The node fields that its terms read.
    pub fn node_fields(&self) -> Vec<Expr> {
        let own = [
            &SYMBOLS.areas,
            SYMBOLS.state.as_flattened(),
            SYMBOLS.frozen.as_flattened(),
            SYMBOLS.normals.as_flattened(),
            &SYMBOLS.parameters,
            &[SYMBOLS.interval],
            &inputs::position().0,
        ]
        .concat();
        let read = piola_expr::symbols(&self.expressions()).into_iter();
        read.filter(|&it| !inputs::is_uniform(it))
            .map(Expr::symbol)
            .filter(|it| !own.contains(it))
            .collect()
    }

    /// Replaces some symbols in all its terms.
    pub fn replace(&mut self, symbols: &[Expr], values: &[Expr]) {
        let replaced = Expr::replace_all(&self.expressions(), symbols, values);
        self.slots().into_iter().zip(replaced).for_each(|(slot, new)| *slot = new);
    }
}
