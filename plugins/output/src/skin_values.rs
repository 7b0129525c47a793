//! The values that a physics has solved for on the surface, carried to the vertices of the skin.

use std::sync::{Arc, OnceLock};

use piola_core::prelude::*;
use piola_core::{Evaluation, SurfaceState};
use rayon::prelude::*;

/// For each vertex, the links that carry their values to it. Made when first needed.
pub(crate) type Stencils = Arc<OnceLock<Vec<Box<[(u32, f32)]>>>>;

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

impl Pending {
    pub fn stencils(&self) -> &[Box<[(u32, f32)]>] {
        let compact = |terms: Vec<(usize, f64)>| {
            terms.iter().map(|&(link, weight)| (link as u32, weight as f32)).collect()
        };
        let all = || self.mesh.skin.outline.par_iter().map(self.state.stencil_at(&self.mesh));
        self.stencils.get_or_init(|| all().map(compact).collect())
    }

    pub fn wait(self) -> Result<SkinValues> {
        self.stencils();
        let Pending { components, values, stencils, .. } = self;
        Ok(SkinValues { components, values: values.wait(|value| value as f32)?, stencils })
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
