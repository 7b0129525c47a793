//! One solid as a wall of one fluid: where it is, and the forces that are owed to it.

use glam::DVec3;
use piola_core::prelude::*;
use piola_solid::control::SolidItem;
use serde::{Deserialize, Serialize};

use super::band::Band;
use super::surface::Surface;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Motion {
    /// The time of the latest look at the solid, and what it found for each vertex.
    seen_at: Option<f64>,
    displacements: Vec<DVec3>,
    pub velocities: Vec<DVec3>,
    pub band: Band,
    /// The force on each vertex during the fluid's latest step.
    forces: Vec<DVec3>,
    /// The impulse that the solid lacks, since its steps do not end with the fluid's.
    backlog: Vec<DVec3>,
    /// Whether the solid's links have those forces.
    #[serde(skip)]
    is_loaded: bool,
}

pub(super) struct Wall {
    pub solid: Entity,
    pub surface: Surface,
    /// The solid's field of link loads.
    pub loads: Field,
    pub motion: Motion,
}

impl Wall {
    /// Where the vertices will be at a time. `reached` is the end of the solid's latest step.
    pub fn look(
        &mut self,
        solid: &mut SolidItem<'_, '_>,
        reached: f64,
        time: f64,
    ) -> Result<Vec<DVec3>> {
        // The displacement is that of half a step after the collision.
        let (motion, now) = (&mut self.motion, (reached - 0.5 * solid.clock.dt()).max(0.0));
        if motion.seen_at.is_none_or(|then| now > then + 0.1 * solid.clock.dt()) {
            let latest = self
                .surface
                .displacements(&solid.read_cut_displacements()?, &solid.read_cut_gradients()?);
            let velocities = match motion.seen_at {
                Some(then) => latest
                    .iter()
                    .zip(&motion.displacements)
                    .map(|(a, b)| (a - b) / (now - then))
                    .collect(),
                None => vec![DVec3::ZERO; latest.len()],
            };
            (motion.seen_at, motion.displacements, motion.velocities) =
                (Some(now), latest, self.surface.smooth(velocities));
        }
        let (ahead, all) = (
            time - motion.seen_at.unwrap_or(now),
            self.surface.vertices.iter().zip(&motion.displacements),
        );
        Ok(all
            .zip(&motion.velocities)
            .map(|((rest, moved), velocity)| rest + moved + velocity * ahead)
            .collect())
    }

    /// Takes the forces of the fluid's next step, which starts `lead` after the solid's.
    pub fn exert(&mut self, forces: Vec<DVec3>, lead: f64) {
        let motion = &mut self.motion;
        motion.forces.resize(forces.len(), DVec3::ZERO);
        motion.backlog.resize(forces.len(), DVec3::ZERO);
        for ((backlog, before), now) in motion.backlog.iter_mut().zip(&motion.forces).zip(&forces) {
            *backlog += (before - now) * lead;
        }
        (motion.forces, motion.is_loaded) = (forces, false);
    }

    /// Loads the solid for its coming step, so that its impulse is the fluid's.
    pub fn load(&mut self, solid: &mut SolidItem<'_, '_>) {
        let (motion, dim) = (&mut self.motion, solid.mesh.dim());
        if motion.is_loaded {
            return;
        }
        let (mut forces, backlog) = (motion.forces.clone(), std::mem::take(&mut motion.backlog));
        forces.resize(self.surface.vertices.len(), DVec3::ZERO);
        forces
            .iter_mut()
            .zip(&backlog)
            .for_each(|(force, impulse)| *force += impulse / solid.clock.dt());
        motion.is_loaded = backlog.is_empty();
        let (loads, area) =
            (self.surface.link_loads(&forces, solid.mesh.link_elements()), solid.mesh.face_area());
        solid.engine.write(self.loads, |link, row| loads[link][row / dim][row % dim] / area);
    }

    /// The whole force of the fluid on the solid.
    pub fn force(&self) -> DVec3 {
        self.motion.forces.iter().sum()
    }
}
