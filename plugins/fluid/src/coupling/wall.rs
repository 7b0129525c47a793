//! One solid as a wall of one fluid.

use std::collections::VecDeque;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Direction;
use piola_solid::control::SolidItem;
use serde::{Deserialize, Serialize};

use super::band::Band;
use super::crossings::Crossings;
use super::loads::{Carried, Load, LoadFields};
use super::surface::{Face, Surface};
use super::tracker::Tracker;
use crate::collision::VelocitySet;

/// The force is reported as a mean over this many steps of the fluid, since each cycle of the solid's steps jolts it.
const AVERAGED: usize = 15;
/// The drift of a vertex and the force of a link are filtered over this many.
const FILTERED: f64 = 8.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Motion {
    /// The time of the latest look at the solid, and its steps since then.
    seen_at: Option<f64>,
    steps: u32,
    /// What that found for each vertex.
    positions: Vec<DVec3>,
    pub velocities: Vec<DVec3>,
    /// How much faster each moves than the velocities of its nodes say. The solid's projection shifts those nodes, and without this a
    /// wall that rests under a load would leak.
    drifts: Vec<DVec3>,
    /// For each link.
    node_velocities: Vec<DVec3>,
    pub band: Band,
    pub crossings: Crossings,
    carried: Carried,
    /// The whole force of the ambient pressure, and with that of the links in the latest steps.
    ambient_force: DVec3,
    forces: VecDeque<DVec3>,
}

pub(super) struct Wall {
    pub solid: Entity,
    pub surface: Surface,
    pub fields: LoadFields,
    pub tracker: Option<Tracker>,
    /// The time over which the gradient of the surface and its traction are filtered.
    pub lag: f64,
    pub motion: Motion,
}

/// The units of a fluid's lattice, in the scene's.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub time: f64,
    pub speed: f64,
    pub force: f64,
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

    /// Reads the surface, whose latest step ends at the time `reached`.
    pub fn look(&mut self, solid: &mut SolidItem<'_, '_>, reached: f64) -> Result {
        if self.motion.seen_at.is_none() {
            self.follow(solid);
        }
        // The displacement is that of half a step after the collision.
        let (motion, now) = (&mut self.motion, (reached - 0.5 * solid.clock.dt()).max(0.0));
        let Some(tracker) = self.tracker.filter(|_| std::mem::take(&mut motion.steps) > 0) else {
            return Ok(());
        };
        let nodes = tracker.read(&mut solid.engine)?;
        let (positions, mut velocities) = self.surface.at_vertices(&nodes);
        motion.drifts.resize(positions.len(), DVec3::ZERO);
        if let Some(interval) = motion.seen_at.map(|then| now - then).filter(|&it| it > 0.0) {
            for (k, drift) in motion.drifts.iter_mut().enumerate() {
                let rate = (positions[k] - motion.positions[k]) / interval;
                *drift = drift.lerp(rate - velocities[k], 1.0 / FILTERED);
                velocities[k] += *drift;
            }
        }
        motion.node_velocities = nodes.iter().map(|it| it.velocity).collect();
        (motion.seen_at, motion.positions, motion.velocities) =
            (Some(now), positions, self.surface.smooth(velocities));
        Ok(())
    }

    /// Where the vertices will be at a time.
    pub fn positions(&self, time: f64) -> Vec<DVec3> {
        let (motion, ahead) = (&self.motion, time - self.motion.seen_at.unwrap_or(time));
        motion
            .positions
            .iter()
            .zip(&motion.velocities)
            .map(|(position, velocity)| position + velocity * ahead)
            .collect()
    }

    /// The velocity of each slot's closest point, in the lattice's units.
    fn slot_velocities(&self, scale: Scale) -> Vec<DVec3> {
        let (surface, motion) = (&self.surface, &self.motion);
        let at = |slot: &super::band::Slot| {
            surface.interpolate(
                &surface.faces[slot.face as usize],
                &slot.weights,
                &motion.velocities,
            )
        };
        motion.band.slots.iter().map(|slot| at(slot) / scale.speed).collect()
    }

    /// Loads the solid for a step of the fluid, with further forces on the vertices.
    pub fn exert(
        &mut self,
        ambient: &[DVec3],
        set: &VelocitySet,
        scale: Scale,
        solid: &mut SolidItem<'_, '_>,
    ) -> Result {
        let (on_slots, surface) =
            (self.motion.crossings.response(set, &self.slot_velocities(scale)), &self.surface);
        let (mut forces, mut resistances) = (surface.zeros(), surface.zeros());
        for ((slot, force), resistance) in
            self.motion.band.slots.iter().zip(on_slots.0).zip(on_slots.1)
        {
            if resistance != glam::DMat3::ZERO {
                let face = &surface.faces[slot.face as usize];
                surface.distribute(face, &slot.weights, force * scale.force, &mut forces);
                surface.distribute(
                    face,
                    &slot.weights,
                    resistance * (scale.force / scale.speed),
                    &mut resistances,
                );
            }
        }
        let (mut forces, resistances) = (surface.spread(forces), surface.spread(resistances));
        forces.iter_mut().zip(ambient).for_each(|(force, more)| *force += more);
        let load = |face: &Face| Load {
            traction: surface.traction(face, &forces),
            force: surface.share(face, &forces),
            velocity: self.motion.node_velocities[face.link],
            resistance: surface.share(face, &resistances),
        };
        let loads: Vec<Load> = surface.faces.iter().map(load).collect();
        self.motion.ambient_force = ambient.iter().sum();
        let ease = [(scale.time / self.lag).min(1.0), 1.0 / FILTERED];
        let carried = (&mut self.motion.carried, ease);
        self.fields.write((&surface.faces, &loads), carried, solid.mesh, &mut solid.engine)
    }

    /// Whether a vertex that started in a fluid is now more than a cell outside it.
    pub fn has_left(&self, fluid: &Discretization) -> bool {
        let is_in = |point: DVec3| {
            let cell = (point / fluid.spacing()).floor().as_ivec3();
            fluid.lattice.node_at(cell).is_some()
        };
        let is_near = |point: DVec3| {
            let steps =
                Direction::with_diagonals(fluid.dim()).map(|way| way.vector() * fluid.spacing());
            is_in(point) || steps.into_iter().any(|step| is_in(point + step))
        };
        self.surface
            .vertices
            .iter()
            .zip(&self.motion.positions)
            .any(|(&rest, &now)| now.is_finite() && is_in(rest) && !is_near(now))
    }

    pub fn has_exerted(&self) -> bool {
        !self.motion.carried.0.is_empty()
    }

    /// Closes the links that it cuts, with its latest velocity.
    pub fn close(
        &mut self,
        set: &VelocitySet,
        scale: Scale,
        populations: (Field, &mut Engine),
    ) -> Result {
        let (velocities, motion) = (self.slot_velocities(scale), &mut self.motion);
        let force = motion.crossings.close(&motion.band, set, &velocities, populations)?;
        motion.forces.push_front(force * scale.force + motion.ambient_force);
        motion.forces.truncate(AVERAGED);
        Ok(())
    }

    /// The whole force of the fluid on the solid.
    pub fn force(&self) -> DVec3 {
        let count = self.motion.forces.len() as f64 + 1.0;
        let window = (1..)
            .map(|k| (std::f64::consts::PI * f64::from(k) / count).sin().powi(2) * 2.0 / count);
        self.motion.forces.iter().zip(window).map(|(force, weight)| force * weight).sum()
    }
}
