//! The equation of a diffusion, as a plugin states it.

use std::sync::LazyLock;

use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Expr, Matrix, Placeholders, Vector};
use piola_runtime::{Domain, Engine, Field, Uniform};

/// The normal, and then the value on the surface.
pub(crate) static ON_SURFACE: LazyLock<[Expr; 4]> =
    LazyLock::new(|| Placeholders::default().draw());

/// A field `c` with `capacity ∂c/∂t = Div(conductivity Grad c) + source` in the undeformed body.
///
/// Spawn it on an entity of its own, with the [`BelongsTo`](piola_runtime::BelongsTo) of its body if
/// there are several, and fill in its terms up to `SetupSet::Compile`. They are in
/// the scene's units, and may read `X`, `Y`, `Z`, node fields and its own [`value`](Diffusion::value).
/// Their `t` is the scene's, so loads take a [`SlowFactor`](piola_runtime::SlowFactor). A static run finds the
/// steady state, unless it follows a slow process.
#[derive(Component, Clone, Debug)]
#[non_exhaustive]
pub struct Diffusion {
    /// The value at the start.
    pub initial: Expr,
    /// The amount per undeformed volume that raises the value by one; 1 by default. With zero the field is steady at
    /// every moment.
    pub capacity: Expr,
    /// The identity by default.
    pub conductivity: Matrix,
    /// The amount that arises per undeformed volume and time.
    pub source: Expr,
    /// The name and the dimension under which each boundary reports what flows in through it.
    pub flow: Option<(&'static str, Dimension)>,
    /// The most solves of one load step, beyond which the coupling counts as failed; 60 by default.
    pub most_solves: u32,
    /// If given, a load step whose solves keep moving the value the same way extrapolates it, up to this.
    pub ceiling: Option<f64>,
    pub(crate) name: &'static str,
    pub(crate) typical: f64,
    /// The departure from the typical value at the start and at the end of the present interval.
    pub(crate) ends: [Field; 2],
    /// How far the run has come between those.
    pub(crate) blend: Uniform,
    pub(crate) fixed: Vec<(Entity, Expr)>,
    pub(crate) fluxes: Vec<(Entity, Expr)>,
    pub(crate) releases: Vec<[Expr; 2]>,
}

impl Diffusion {
    /// The numbers that one stores for each node, for the [`Footprint`](piola_runtime::Footprint).
    pub const NUMBERS: usize = 24;

    /// A field that starts at a typical value everywhere. Differences from that keep all their digits.
    pub fn new(name: &'static str, typical: f64, engine: &mut Engine) -> Diffusion {
        Diffusion {
            initial: typical.into(),
            capacity: Expr::one(),
            conductivity: Matrix::identity(),
            source: Expr::zero(),
            flow: None,
            most_solves: 60,
            ceiling: None,
            name,
            typical,
            ends: [(); 2].map(|()| engine.field(name, Domain::NODES, 1)),
            blend: engine.uniform(0.0),
            fixed: Vec::new(),
            fluxes: Vec::new(),
            releases: Vec::new(),
        }
    }

    /// The value at a node.
    pub fn value(&self) -> Expr {
        self.typical + self.above(self.typical)
    }

    /// The value less a constant, with no loss of digits.
    pub fn above(&self, level: f64) -> Expr {
        let [before, after] = self.ends.map(|field| field.row(0));
        (self.typical - level) + (before + (after - before) * self.blend.expr())
    }

    /// The derivative of a node expression by the value.
    pub fn slope_of(&self, expr: Expr) -> Expr {
        piola_expr::directional_derivative(
            &[expr],
            &self.ends.map(|field| field.row(0)),
            &[Expr::one(); 2],
        )[0]
    }

    /// The outward unit normal of the undeformed surface, for fluxes.
    pub fn normal() -> Vector {
        Vector::from_fn(3, |i| ON_SURFACE[i])
    }

    /// Prescribes the value on a [`Boundary`](piola_runtime::Boundary).
    pub fn fix(&mut self, boundary: Entity, value: Expr) {
        self.fixed.push((boundary, value));
    }

    /// Adds an amount per undeformed area and time that enters through a [`Boundary`](piola_runtime::Boundary).
    pub fn add_flux(&mut self, boundary: Entity, flux: Expr) {
        self.fluxes.push((boundary, flux));
    }

    /// Adds a source of `weight` times the rate at which `state` grows. A steady state has none.
    pub fn add_release(&mut self, weight: Expr, state: Expr) {
        self.releases.push([weight, state]);
    }
}
