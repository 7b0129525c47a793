//! A boundary that is bonded to a rigid part.

use piola_core::prelude::*;
use serde::Deserialize;

use crate::mechanics::{Drive, Mechanics};

/// Bonds a boundary to a rigid part with no mass, and loads that part.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RigidSleeve {
    /// The force, which keeps its direction; none by default.
    pub force: Option<Vec<Number>>,
    /// The moment: one component in the plane, three in space; none by default.
    pub moment: Option<Vec<Number>>,
    /// The point of the part at which the force acts; the middle of the boundary by default.
    pub about: Option<Vec<Number>>,
    /// Whether that point can move; true by default.
    pub slides: Option<bool>,
    /// Whether the part can turn; true by default.
    pub turns: Option<bool>,
}

impl RigidSleeve {
    pub(super) fn drive(&self, entity: Entity, is_ring: bool, reader: Reader<'_>) -> Result<Drive> {
        let (slides, turns) = (self.slides.unwrap_or(true), self.turns.unwrap_or(true) && !is_ring);
        if (self.force.is_some() && !slides) || (self.moment.is_some() && !turns) {
            return Err(reader.error(
                "it is loaded in a way in which it cannot move",
                "leave out that load, or let it move",
            ));
        }
        let force = self
            .force
            .as_ref()
            .map(|force| reader.vector(force, Dimension::FORCE, Variables::Time));
        let moment = self.moment.as_deref().map(|moment| match (moment, reader.dim()) {
            ([only], 2) => {
                Ok(Vector::axis(2) * reader.expression(only, Dimension::ENERGY, Variables::Time)?)
            }
            (_, 2) => Err(reader
                .error("a moment in the plane has one component", "write it like [5]")
                .near("moment")),
            _ => reader.vector(moment, Dimension::ENERGY, Variables::Time),
        });
        let [force, moment] = [force, moment].map(|load| {
            load.unwrap_or(Ok(Vector::default())).map(|load| load * Mechanics::load_factor())
        });
        let about = self.about.as_ref().map(|point| reader.point(point)).transpose()?;
        let force: Vector = force?;
        if is_ring && !force[0].is_zero() {
            return Err(reader.error(
                "the sleeve of an Axisymmetric body is a rigid ring, which no radial force moves",
                "give a force along Y",
            ));
        }
        Ok(Drive { entity, force, moment: moment?, about, slides, turns })
    }
}
