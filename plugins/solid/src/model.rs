//! The solid's fields, and its equations in the units of the lattice.
//!
//! Passes work in cells, in the wave speed at rest and in the body's density, so that `f32` holds
//! every product whatever the scene's units. The law's rows are the momentum, then `H = F - I`.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Law, LoadFactor, Uniform};
use piola_expr::{Symbol, directional_derivative, gradient, without_cancellation};
use piola_geometry::Direction;

use crate::Mechanics;
use crate::mechanics::gradient_symbol;

/// What the lattice's units are in the scene's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    pub length: f64,
    /// The speed of pressure waves at rest.
    pub speed: f64,
    pub density: f64,
    /// The speed of shear waves at rest.
    pub shear_speed: f64,
}

impl Scale {
    pub fn stress(self) -> f64 {
        self.density * self.speed * self.speed
    }

    pub fn time(self) -> f64 {
        self.length / self.speed
    }

    pub fn acceleration(self) -> f64 {
        self.speed / self.time()
    }
}

/// The state of a node, as expressions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct State {
    pub velocity: Vector,
    pub gradient: Matrix,
}

#[derive(Resource, Clone, Debug)]
pub(crate) struct Model {
    pub dim: usize,
    pub scale: Scale,
    pub law: Law,
    /// The displacement half a step ago; after a collision, half a step ahead.
    pub travel: Field,
    /// These three hold the state at a sync, and serve as scratch space between syncs.
    pub displacement: Field,
    pub velocity: Field,
    pub gradient: Field,
    pub density: Expr,
    /// The loads' force per mass.
    pub acceleration: Vector,
    /// The force per mass that keeps free pieces in place.
    pub restraint: Vector,
    /// The damping rate, in the scene's units.
    pub damping: Option<Uniform>,
    /// The relaxation rates inside and at the surface.
    pub omega: [Uniform; 2],
    /// The 3 by 3 first Piola stress, in [`gradient_symbol`].
    stress: Matrix,
}

/// The populations, the gradient, five vectors and the weights of two reactions.
pub(crate) fn numbers_per_node(dim: usize) -> usize {
    2 * dim * (dim + dim * dim) + dim * dim + 5 * dim + 2
}

/// A term with its entity's load factor in place.
pub(crate) fn ramped(term: Vector, factor: Expr) -> Vector {
    Vector::from_slice(&Expr::replace_all(&term.0, &[Mechanics::load_factor()], &[factor]))
}

/// The value of a symbol in the undeformed body at a point, with every field zero.
pub(crate) fn at_rest(point: DVec3) -> impl Fn(Symbol) -> f64 {
    move |symbol| {
        Symbol::POSITION.iter().position(|&axis| axis == symbol).map_or(0.0, |axis| point[axis])
    }
}

impl Model {
    /// The time step.
    pub fn step(&self) -> Expr {
        inputs::time_step() / self.scale.time()
    }

    /// The 3 by 3 stress for a displacement gradient.
    pub fn stress(&self, gradient: Matrix) -> Matrix {
        Matrix::from_slice(3, &self.evaluate(&self.stress.entries(3), gradient))
    }

    /// The change of the stress when the gradient changes by `change` and the position by `shift` cells.
    pub fn stress_change(&self, gradient: Matrix, change: Matrix, shift: Vector) -> Matrix {
        // Differentiated by symbols and then filled in, so that `gradient` may be any expression.
        let rates: Vec<Expr> = (16..28).map(inputs::placeholder).collect();
        let inputs = [gradient_symbol().entries(3), inputs::position().entries(3)].concat();
        let tangent = directional_derivative(&self.stress.entries(3), &inputs, &rates);
        let values =
            [change.entries(3), (shift * self.scale.length).entries(3), gradient.entries(3)]
                .concat();
        Matrix::from_slice(
            3,
            &Expr::replace_all(&tangent, &[&rates, &inputs[..9]].concat(), &values),
        )
    }

    /// The acoustic tensor for waves along `normal`, with 1 on the diagonal beyond the dimension.
    pub fn acoustic(&self, gradient: Matrix, normal: Vector) -> Matrix {
        let column = |k: usize| match k < self.dim {
            true => {
                self.stress_change(gradient, Vector::axis(k).outer(normal), Vector::default())
                    * normal
            }
            false => Vector::axis(k),
        };
        let columns = [0, 1, 2].map(column);
        Matrix::from_fn(3, |i, j| {
            if i.max(j) < self.dim || i == j { columns[i.max(j)][i.min(j)] } else { Expr::zero() }
        })
    }

    fn evaluate(&self, exprs: &[Expr], gradient: Matrix) -> Vec<Expr> {
        Expr::replace_all(exprs, &gradient_symbol().entries(3), &gradient.entries(3))
    }

    pub fn damping_rate(&self) -> Expr {
        self.damping.map_or(Expr::zero(), |rate| rate.expr() * self.scale.time())
    }

    /// The force per volume, with no damping.
    pub fn body_force(&self) -> Vector {
        (self.acceleration + self.restraint) * self.density
    }

    /// The source of momentum at a velocity.
    pub fn source(&self, velocity: Vector) -> Vector {
        self.body_force() - velocity * (self.density * self.damping_rate())
    }

    /// The state that the populations hold. The half-step source is implicit in the damping.
    pub fn recovered(&self) -> State {
        let (moments, half) = (self.law.moments(), 0.5 * self.step());
        let momentum = Vector::from_slice(&moments[..self.dim]) + self.body_force() * half;
        State {
            velocity: momentum * (1.0 / (self.density * (1.0 + half * self.damping_rate()))),
            gradient: Matrix::from_slice(self.dim, &moments[self.dim..]),
        }
    }

    /// The state that the fields hold.
    pub fn stored(&self) -> State {
        State { velocity: self.velocity.vector(), gradient: self.gradient.matrix() }
    }

    /// A momentum and a gradient as the rows of the law.
    pub fn rows(&self, momentum: Vector, gradient: Matrix) -> Vec<Expr> {
        [momentum.entries(self.dim), gradient.entries(self.dim)].concat()
    }

    /// The flux of each row, which is linear in the velocity and the stress.
    pub fn flux(&self, velocity: Vector, stress: Matrix) -> Vec<Vector> {
        let of_momentum = (0..self.dim).map(|i| -stress[i]);
        let of_gradient =
            (0..self.dim * self.dim).map(|k| Vector::axis(k % self.dim) * -velocity[k / self.dim]);
        of_momentum.chain(of_gradient).collect()
    }

    /// The node's relaxation rate.
    pub fn omega(&self) -> Expr {
        let enclosed =
            Direction::all(self.dim).fold(Expr::one(), |all, way| all * inputs::inside(way, 1));
        enclosed.select(self.omega[0].expr(), self.omega[1].expr())
    }

    /// The derivatives of node expressions along an axis, to second order wherever three nodes lie
    /// in line. A node with no neighbour on the axis takes `alone`.
    pub fn differences(
        &self,
        engine: &Engine,
        values: &[Expr],
        axis: usize,
        alone: &[Expr],
    ) -> Vec<Expr> {
        let side = |positive: bool| {
            let way = Direction::new(axis, positive);
            (
                [1, 2].map(|steps| inputs::inside(way, steps)),
                [1, 2].map(|steps| engine.beside(values, way, steps)),
            )
        };
        let ((has_up, up), (has_down, down)) = (side(true), side(false));
        let sign = has_up[0].select(1.0, -1.0);
        let has_two = has_up[0].select(has_up[1], has_down[1]);
        let derivative = |k: usize| {
            let [near, far] = [0, 1].map(|n| has_up[0].select(up[n][k], down[n][k]) - values[k]);
            let one_sided = sign * has_two.select(2.0 * near - 0.5 * far, near);
            let outer = (has_up[0] + has_down[0]).select(one_sided, alone[k]);
            (has_up[0] * has_down[0]).select(0.5 * (up[0][k] - down[0][k]), outer)
        };
        (0..values.len()).map(derivative).collect()
    }

    /// The gradient of a node vector by [`Model::differences`].
    pub fn grad(&self, engine: &Engine, vector: Vector, alone: Matrix) -> Matrix {
        let column = |axis: usize| {
            self.differences(engine, &vector.entries(self.dim), axis, &alone.column(axis).0)
        };
        let columns: Vec<Vec<Expr>> = (0..self.dim).map(column).collect();
        Matrix::from_fn(self.dim, |i, axis| columns[axis][i])
    }
}

pub(crate) fn compose(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    (mechanics, mesh, context): (Res<Mechanics>, Res<Discretization>, Res<Context>),
    body: Single<&Name, With<Body>>,
    factors: Query<(&Name, &LoadFactor)>,
) -> Outcome {
    let Some(energy) = mechanics.energy else {
        let mut terms =
            mechanics.holds.iter().chain(&mechanics.tractions).chain(&mechanics.accelerations);
        let Some((name, _)) = terms.find_map(|term| factors.get(term.0).ok()) else {
            return Ok(());
        };
        let message = format!("{:?} loads or holds a body that has no material", name.as_str());
        return Err(Error::input(message, "add one, such as NeoHookean(young: …, poisson: …)")
            .of_entity(&body)
            .into());
    };
    // An equilibrium does not depend on the density, unless weight is a load.
    let weightless = (context.is_static() && mechanics.accelerations.is_empty()).then(Expr::one);
    let density = mechanics.density.or(weightless);
    let density = density.ok_or_else(|| {
        Error::input("the body has no density", "add Density(…)").of_entity(&body)
    })?;

    let (dim, symbols) = (mesh.dim(), gradient_symbol().entries(3));
    let in_plane = Matrix::from_fn(dim, |i, j| symbols[3 * i + j]).entries(3);
    let stress_of =
        |energy: Expr| Expr::replace_all(&gradient(energy, &symbols), &symbols, &in_plane);
    let stress = stress_of(energy);
    let rest = at_rest(mesh.lattice.position(mesh.link(0).node));
    let stiffness = |k: usize| {
        directional_derivative(&[stress[k]], &[symbols[k]], &[Expr::one()])[0].evaluate(&rest)
    };
    let mass = density.evaluate(&rest);
    let [speed, shear_speed] = [0, 1].map(|k| (stiffness(k) / mass).sqrt());
    if !(speed.is_normal() && shear_speed.is_normal()) {
        let error = Error::input(
            "the material has no finite, positive stiffness at rest",
            "check its constants and the density",
        );
        return Err(error.of_entity(&body).into());
    }
    let scale = Scale { length: mesh.spacing(), speed, density: mass, shear_speed };
    let acceleration = mechanics.accelerations.iter().map(|&(entity, term)| {
        ramped(term, factors.get(entity).map_or(Expr::one(), |factor| factor.1.0))
            * (1.0 / scale.acceleration())
    });
    let scaled = stress_of(energy / scale.stress());
    let damped = mechanics.damping.is_some() || context.is_static();
    commands.insert_resource(Model {
        dim,
        scale,
        law: engine.law(dim + dim * dim),
        travel: engine.field("travel", Domain::NODES, dim),
        displacement: engine.field("displacement", Domain::NODES, dim),
        velocity: engine.field("velocity", Domain::NODES, dim),
        gradient: engine.field("displacement gradient", Domain::NODES, dim * dim),
        density: density.as_constant().map_or(density / mass, |_| Expr::one()),
        acceleration: acceleration.sum(),
        restraint: Vector::default(),
        damping: damped.then(|| engine.uniform(mechanics.damping.unwrap_or(0.0))),
        omega: [(); 2].map(|()| engine.uniform(1.0)),
        stress: Matrix::from_slice(
            3,
            &unstressed_at_rest(without_cancellation(&scaled, &symbols), &symbols),
        ),
    });
    Ok(())
}

/// Removes the round-off that is left at rest where the terms of a stress should cancel.
fn unstressed_at_rest(stress: Vec<Expr>, symbols: &[Expr]) -> Vec<Expr> {
    let rests = Expr::replace_all(&stress, symbols, &[Expr::zero(); 9]);
    let clean = |(entry, rest): (Expr, Expr)| match (rest.as_constant(), entry.arguments()) {
        (Some(value), &[constant, change])
            if value.abs() < 1e-13 && constant == rest && !rest.is_zero() =>
        {
            change
        }
        _ => entry,
    };
    stress.into_iter().zip(rests).map(clean).collect()
}
