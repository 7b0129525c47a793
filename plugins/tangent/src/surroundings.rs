//! What a body may touch, and what the model finds where it does. All of it is in the units of the scene.

use std::sync::Arc;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Solid;
use serde::{Deserialize, Serialize};

/// A rigid part that a boundary cannot enter.
#[derive(Clone)]
pub struct RigidPart {
    /// The boundary.
    pub bit: u64,
    /// Its shape at the start.
    pub solid: Arc<Solid>,
    /// The displacement of its point at `X`, `Y`, `Z`.
    pub displacement: Vector,
    /// Coulomb's coefficient.
    pub friction: f64,
    /// The uniform of a [control](crate::Control) that shifts it, and the direction in which that does.
    pub guide: Option<(Expr, DVec3)>,
}

/// How a body meets another, or itself. By default it slides with no friction.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pairing {
    /// Coulomb's coefficient.
    pub friction: f64,
    /// Whether the surfaces that touch at the start stay together.
    pub is_tied: bool,
}

/// A fluid that presses on a boundary as far as contact lets it through.
#[derive(Clone, Copy, Debug)]
pub struct Fluid {
    /// The boundary.
    pub bit: u64,
    /// Its pressure, in uniforms.
    pub pressure: Expr,
    /// An undeformed point near a place that it always wets.
    pub source: DVec3,
}

/// What a body may touch.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Surroundings {
    /// The number by which other bodies know it.
    pub body: u64,
    /// The obstacles.
    pub obstacles: Vec<RigidPart>,
    /// The numbers of the bodies that it does not meet in the default way, and how it does.
    pub pairings: Vec<(u64, Pairing)>,
    /// The fluids.
    pub fluids: Vec<Fluid>,
}

impl Surroundings {
    /// How it meets the body with a number.
    pub fn pairing(&self, body: u64) -> Pairing {
        self.pairings.iter().find(|it| it.0 == body).map(|it| it.1).unwrap_or_default()
    }
}

/// What presses on a surface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Party {
    /// The obstacle of the boundary with this bit.
    Obstacle(u64),
    /// The body with this number.
    Body(u64),
    /// The fluid of the boundary with this bit.
    Fluid(u64),
}

/// A point of a surface that lies at or near something.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Touch {
    /// The undeformed point.
    pub point: DVec3,
    /// The outward normal there.
    pub normal: DVec3,
    /// The force per undeformed area.
    pub traction: DVec3,
    /// The normal force per deformed area.
    pub pressure: f64,
    /// How far it has slid while it has touched.
    pub slip: f64,
    /// Whether it touches. The pressure is smoothed, and so reaches a little further.
    pub is_closed: bool,
}

/// All that one party does to a body.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Interface {
    /// Its points.
    pub touches: Vec<Touch>,
    /// The force on the body.
    pub force: DVec3,
    /// Its moment about the origin.
    pub moment: DVec3,
    /// The integral of the pressure.
    pub normal_force: f64,
    /// The deformed area that touches.
    pub area: f64,
    /// The deepest overlap.
    pub depth: f64,
}
