//! The values that a physics has solved for on the surface, carried to the vertices of the skin.

use std::sync::{Arc, OnceLock};

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{CutPoints, Evaluation, SurfaceState};
use rayon::prelude::*;

/// The weights of the nodes or the links near a point.
pub(crate) type Stencil = Box<[(u32, f32)]>;

/// For each vertex, the links that carry their values to it. Made when first needed.
pub(crate) type Stencils = Arc<OnceLock<Vec<Stencil>>>;

/// Some components of a field, on their way from the device.
pub(crate) struct Pending {
    pub components: Vec<usize>,
    pub values: Evaluation,
    pub stencils: Stencils,
    pub state: SurfaceState,
    pub mesh: Discretization,
}

/// Those components at the links.
pub(crate) struct SkinValues {
    pub components: Vec<usize>,
    pub values: Vec<f32>,
    pub stencils: Stencils,
}

/// The links that carry their values to each of some points. `number` gives the place of a link among the values.
pub(crate) fn stencils(
    cuts: &CutPoints,
    points: &[DVec3],
    number: impl Fn(u32) -> u32 + std::marker::Sync,
) -> Vec<Stencil> {
    let compact = |terms: Vec<(usize, f64)>| {
        terms.iter().map(|&(link, weight)| (number(link as u32), weight as f32)).collect()
    };
    points.par_iter().map(cuts.stencil_at()).map(compact).collect()
}

impl Pending {
    pub fn wait(self) -> Result<SkinValues> {
        let Pending { components, values, stencils: known, state, mesh } = self;
        known.get_or_init(|| {
            stencils(&state.cut_points(mesh.links(), &mesh), &mesh.skin.outline, |it| it)
        });
        Ok(SkinValues { components, values: values.wait(|value| value as f32)?, stencils: known })
    }
}

impl SkinValues {
    /// Replaces what extrapolation from the nodes has given at a vertex.
    pub fn correct(&self, vertex: usize, values: &mut [f32]) {
        let Some(stencil) = self.stencils.get().and_then(|all| all.get(vertex)) else { return };
        for (row, &component) in self.components.iter().enumerate() {
            let Some(value) = values.get_mut(component) else { continue };
            let at = |link: u32| self.values[link as usize * self.components.len() + row];
            let change: f32 =
                stencil.iter().map(|&(link, weight)| weight * (at(link) - *value)).sum();
            // A state that has failed may have no solution there.
            if change.is_finite() {
                *value += change;
            }
        }
    }
}
