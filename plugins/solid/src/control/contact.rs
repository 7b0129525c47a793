//! What a plugin needs to load the surface from the host, as contact and a fluid do. All of it is in the scene's units.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;

use super::SolidItem;
use crate::guard::Guard;
use crate::guard::SPRING_MARGIN;

/// The deformation gradient, from the rows of a displacement gradient.
fn deformation(rows: &[f64], dim: usize) -> DMat3 {
    let entry = |k: usize| if (k % 3).max(k / 3) < dim { rows[dim * (k % 3) + k / 3] } else { 0.0 };
    DMat3::IDENTITY + DMat3::from_cols_array(&std::array::from_fn(entry))
}

impl SolidItem<'_, '_> {
    /// The displacement of the cut point of each link, half a step after the last collision.
    pub fn read_cut_displacements(&mut self) -> Result<Vec<DVec3>> {
        let dim = self.model.dim;
        let values =
            self.engine.evaluate_later_on(Domain::LINKS, &self.surface.cut_state[..dim])?;
        let vector = |own: &[f64]| DVec3::new(own[0], own[1], own.get(2).copied().unwrap_or(0.0));
        Ok(values.wait(|value| value)?.chunks(dim).map(vector).collect())
    }

    /// The deformation gradient at the node of each link. That of a plane body leaves its thickness alone.
    pub fn read_cut_gradients(&mut self) -> Result<Vec<DMat3>> {
        let dim = self.model.dim;
        let values =
            self.engine.evaluate_later_on(Domain::LINKS, &self.surface.cut_state[dim..])?;
        Ok(values.wait(|value| value)?.chunks(dim * dim).map(|it| deformation(it, dim)).collect())
    }

    /// The same for some links.
    pub fn read_some_cut_gradients(&mut self, links: &[u32]) -> Result<Vec<DMat3>> {
        let nodes: Vec<u32> =
            links.iter().map(|&link| self.mesh.link(link as usize).node).collect();
        let (values, dim) =
            (self.engine.read_elements(self.model.gradient, &nodes)?, self.model.dim);
        Ok(values.chunks(dim * dim).map(|it| deformation(it, dim)).collect())
    }

    /// Loads each link until the next call: with a traction that its gradient is to carry, and with a traction times the
    /// area of its cut cell, in cells. A stiff spring must reach the first only gradually.
    pub fn load_links(&mut self, loads: impl Fn(usize) -> [DVec3; 2]) {
        let unit = 1.0 / self.model.scale.stress();
        self.surface.link_loads.write(&mut self.engine, |link| loads(link).map(|it| it * unit));
    }

    /// The same for some links. The others keep their loads.
    pub fn load_some_links(&mut self, links: &[u32], loads: impl Fn(u32) -> [DVec3; 2]) -> Result {
        let unit = 1.0 / self.model.scale.stress();
        self.surface
            .link_loads
            .write_some(&mut self.engine, links, |link| loads(link).map(|it| it * unit))
    }

    /// The stiffest springs on its surface, for each area, that the present time step bears.
    pub fn spring_limit(&self) -> f64 {
        self.model.scale.density * self.guard.borne_speed().powi(2)
            / (SPRING_MARGIN * self.mesh.spacing())
    }

    /// Makes it ready for such springs, from its next sync on.
    pub fn expect_springs(&mut self, stiffness: f64) {
        let speed =
            (stiffness * SPRING_MARGIN * self.mesh.spacing() / self.model.scale.density).sqrt();
        self.guard.expect_springs(speed, self.model, &mut self.engine);
    }

    /// Keeps its time step at a whole fraction of this one from its next sync on, unless the scene fixes its lattice speed.
    pub fn subdivide_time_step(&mut self, step: f64) {
        if self.guard.keep_pace(self.mesh.spacing() / step) {
            self.clock.sync_within(1);
        }
    }

    /// States that it rests on something, so that a static run neither steers its rigid motion nor takes that out of the results.
    pub fn let_rest(&mut self) {
        self.free.let_rest(&mut self.engine);
    }

    /// Goes back to the start of the run.
    pub fn start_again(&mut self, report: &mut Report) -> Result {
        self.with_guard(report, Guard::start_again)?;
        self.measure_rigid_motion()
    }
}
