//! The derivative by a parameter that shapes or selectors read, from a copy of them with that parameter changed a little.

use piola_core::prelude::*;
use piola_expr::{Reading, Scope};
use piola_geometry::{Selector, Shape, Solid};
use piola_tangent::{Change, ShapeSensitivity};

/// The change, over the size of the parameter; and the same where a shape is found by sampling.
const STEP: f64 = 1e-7;
const SAMPLED_STEP: f64 = 2e-2;

pub(super) fn is_geometric(name: &str, scope: &Scope) -> bool {
    scope.readings(name).iter().any(|it| matches!(it, Reading::Shape | Reading::SampledShape))
}

/// What the scene says of the shape of a body.
pub(super) struct Outline<'a> {
    pub mesh: &'a Discretization,
    pub body: &'a Shape,
    /// Those of its parts.
    pub regions: Vec<&'a Shape>,
    /// Its boundaries, in the order of their bits.
    pub selectors: Vec<&'a Selector>,
}

/// What a unit of a parameter does through the shape.
pub(super) struct Effect {
    pub slope: f64,
    /// The boundaries that move, unless nothing does.
    pub moved: Option<u64>,
    /// Whether the box around the body changes.
    pub resizes: bool,
}

impl Outline<'_> {
    pub fn effect(
        &self,
        name: &str,
        scope: &Scope,
        sensitivity: &ShapeSensitivity<'_>,
    ) -> Result<Effect> {
        let (mesh, size) = (self.mesh, scope.parameter(name)?.evaluate(|_| 0.0).abs());
        let changed = |step: f64| -> Result<Effect> {
            let scope = scope.shifted(name, step);
            let body = Solid::new(self.body, &scope)?;
            let [old, new] = [mesh.solid.bounds(), body.bounds()];
            let (period, resizes) =
                (mesh.lattice.period(), (old.min, old.max) != (new.min, new.max));
            let body = match period.max_element() {
                0 => body,
                _ => body.repeating(period.as_dvec3() * mesh.spacing()),
            };
            let regions = self
                .regions
                .iter()
                .map(|it| Solid::new(it, &scope))
                .collect::<Result<Vec<_>, _>>()?;
            let selections = self.selectors.iter().map(|it| mesh.select_on(&body, it, &scope));
            let selections = selections.collect::<Result<Vec<_>, _>>()?;
            let (change, moved) =
                sensitivity.of(&Change { body: &body, regions: &regions, selections: &selections });
            Ok(Effect { slope: change / step, moved, resizes })
        };
        if scope.readings(name).contains(&Reading::SampledShape) {
            let [ahead, behind] = [changed(SAMPLED_STEP * size)?, changed(-SAMPLED_STEP * size)?];
            return Ok(Effect { slope: 0.5 * (ahead.slope + behind.slope), ..ahead });
        }
        let step = STEP * size.max(mesh.length().min(1.0));
        changed(step).or_else(|_| changed(-step))
    }
}
