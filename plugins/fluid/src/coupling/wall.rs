//! One solid as a wall of one fluid: where it is, and the forces that are owed to it.

use glam::DVec3;
use piola_core::prelude::*;
use piola_solid::control::SolidItem;
use serde::{Deserialize, Serialize};

use super::band::Band;
use super::surface::Surface;
use super::tracker::Tracker;

pub(super) fn knob(name: &str, usual: f64) -> f64 {
    std::env::var(name).ok().and_then(|it| it.parse().ok()).unwrap_or(usual)
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Motion {
    /// The time of the latest look at the solid, and what it found for each vertex.
    seen_at: Option<f64>,
    positions: Vec<DVec3>,
    offsets: Vec<DVec3>,
    pub velocities: Vec<DVec3>,
    /// The solid's steps since then.
    steps: u32,
    pub band: Band,
    /// The force on each vertex during the fluid's latest step.
    forces: Vec<DVec3>,
    /// The same, filtered like the gradient of the surface, which carries it.
    eased: Vec<DVec3>,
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
    pub tracker: Option<Tracker>,
    /// The time over which the gradient of the surface is filtered.
    pub lag: f64,
    pub motion: Motion,
}

impl Wall {
    /// Takes in a step of the solid.
    pub fn follow(&mut self, solid: &mut SolidItem<'_, '_>) {
        self.motion.steps += 1;
        let eased = self.motion.seen_at.map_or(1.0, |_| solid.clock.dt() / self.lag);
        self.tracker.inspect(|it| {
            it.follow([1.0 / f64::from(self.motion.steps), eased], &mut solid.engine)
        });
    }

    /// Where the vertices will be at a time. `reached` is the end of the solid's latest step.
    pub fn look(
        &mut self,
        solid: &mut SolidItem<'_, '_>,
        reached: f64,
        time: f64,
    ) -> Result<Vec<DVec3>> {
        if self.motion.seen_at.is_none() {
            self.follow(solid);
        }
        // The displacement is that of half a step after the collision.
        let (motion, now) = (&mut self.motion, (reached - 0.5 * solid.clock.dt()).max(0.0));
        if let Some(tracker) = self.tracker.filter(|_| std::mem::take(&mut motion.steps) > 0) {
            let [displacements, mut velocities, offsets] =
                self.surface.at_vertices(&tracker.read(&mut solid.engine)?);
            if let Some(then) = motion.seen_at.filter(|&then| then < now) {
                let changes =
                    offsets.iter().zip(&motion.offsets).map(|(a, b)| (a - b) / (now - then));
                velocities
                    .iter_mut()
                    .zip(changes)
                    .for_each(|(velocity, change)| *velocity += change);
            }
            let all = self.surface.vertices.iter().zip(&displacements).zip(&offsets);
            motion.positions = all.map(|((rest, moved), offset)| rest + moved + offset).collect();
            (motion.seen_at, motion.offsets, motion.velocities) =
                (Some(now), offsets, self.surface.smooth(velocities));
        }
        let ahead = time - motion.seen_at.unwrap_or(now);
        Ok(motion
            .positions
            .iter()
            .zip(&motion.velocities)
            .map(|(position, velocity)| position + velocity * ahead)
            .collect())
    }

    /// Takes the forces of the fluid's next step, which starts `lead` after the solid's.
    pub fn exert(&mut self, forces: Vec<DVec3>, lead: f64, step: f64) {
        let motion = &mut self.motion;
        motion.forces.resize(forces.len(), DVec3::ZERO);
        motion.backlog.resize(forces.len(), DVec3::ZERO);
        motion.eased.resize(forces.len(), DVec3::ZERO);
        let weight = (step / self.lag * knob("EASE", 1.0)).min(1.0);
        motion
            .eased
            .iter_mut()
            .zip(&forces)
            .for_each(|(eased, &now)| *eased = eased.lerp(now, weight));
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
        [&mut forces, &mut motion.eased]
            .into_iter()
            .for_each(|it| it.resize(self.surface.vertices.len(), DVec3::ZERO));
        forces
            .iter_mut()
            .zip(&backlog)
            .for_each(|(force, impulse)| *force += impulse / solid.clock.dt());
        motion.is_loaded = backlog.is_empty();
        let (loads, area) = (
            self.surface.link_loads([&motion.eased, &forces], solid.mesh.link_elements()),
            solid.mesh.face_area(),
        );
        solid.engine.write(self.loads, |link, row| loads[link][row / dim][row % dim] / area);
    }

    /// The whole force of the fluid on the solid.
    pub fn force(&self) -> DVec3 {
        self.motion.forces.iter().sum()
    }
}
