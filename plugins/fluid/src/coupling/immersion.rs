//! The solids in one fluid, and the exchange with them around each of its steps.

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Symbol;
use piola_geometry::Node;
use piola_solid::control::Solid;

use super::band::{Band, Slot};
use super::crossings::{Crossings, Occupant};
use super::wall::{Motion, Scale, Wall};
use crate::guard::{Guard, GuardedItem};
use crate::step::Flow;

/// No wall moves this many cells in a step unless its solid is failing.
const FASTEST_WALL: f64 = 0.5;

pub(super) type Solids<'w, 's> = Query<'w, 's, (Solid, Has<Active>), Without<Guard>>;

/// How far the fluid's latest populations have come at the walls.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) enum Stage {
    Restarted,
    Cut,
    Closed,
}

#[derive(Component)]
pub(super) struct Immersion {
    pub walls: Vec<Wall>,
    /// For each node, the number of the wall that covers it, counted from 1. Empty before the first exchange.
    pub owners: Vec<u16>,
    pub stage: Stage,
}

/// The time up to which a body has stepped. Its clock is not advanced until the end of the schedule.
pub(super) fn reached(clock: &Clock, has_stepped: bool) -> f64 {
    clock.time() + if has_stepped { clock.dt() } else { 0.0 }
}

impl Immersion {
    pub fn forget(&mut self) {
        self.walls.iter_mut().for_each(|wall| wall.motion = Motion::default());
        (self.owners, self.stage) = (Vec::new(), Stage::Restarted);
    }

    pub fn write_covered(&self, flow: &Flow, engine: &mut Engine) {
        let is_covered = |node: usize, _| self.owners.get(node).is_some_and(|&it| it != 0).into();
        flow.state.covered.into_iter().for_each(|field| engine.write(field, is_covered));
    }

    /// Marks the nodes that the solids cover, given the distance of each band's nodes.
    fn cover(&mut self, distances: &[Vec<f64>], fluid: &mut GuardedItem<'_, '_>) -> Result {
        let (lattice, Some(field)) = (&*fluid.mesh.lattice, fluid.flow.state.covered) else {
            return Ok(());
        };
        let (is_first, mut changed) = (self.owners.is_empty(), Vec::<Node>::new());
        self.owners.resize(lattice.capacity(), 0);
        // All give up nodes before any takes them.
        for takes in [false, true] {
            for ((wall, distances), own) in self.walls.iter().zip(distances).zip(1..) {
                let (from, to) = if takes { (0, own) } else { (own, 0) };
                for (slot, _) in
                    wall.motion.band.slots.iter().zip(distances).filter(|it| (*it.1 < 0.0) == takes)
                {
                    if self.owners[slot.node as usize] == from {
                        self.owners[slot.node as usize] = to;
                        changed.push(slot.node);
                    }
                }
            }
        }
        if is_first {
            self.fill_insides(changed, fluid.mesh);
            self.write_covered(fluid.flow, &mut fluid.engine);
        } else if !changed.is_empty() {
            let values: Vec<f64> =
                changed.iter().map(|&it| f64::from(self.owners[it as usize] != 0)).collect();
            fluid.engine.write_elements(field, &changed, &values)?;
        }
        Ok(())
    }

    /// Covers what lies deeper in the solids than their bands.
    fn fill_insides(&mut self, mut front: Vec<Node>, mesh: &Discretization) {
        let mut is_seen = vec![0; self.owners.len()];
        for (wall, own) in self.walls.iter().zip(1..) {
            wall.motion.band.slots.iter().for_each(|slot| is_seen[slot.node as usize] = own);
            let mut own_front: Vec<Node> =
                front.extract_if(.., |it| self.owners[*it as usize] == own).collect();
            while let Some(node) = own_front.pop() {
                for next in mesh.lattice.neighbours(node) {
                    if std::mem::replace(&mut is_seen[next as usize], own) != own {
                        self.owners[next as usize] = own;
                        own_front.push(next);
                    }
                }
            }
        }
    }

    /// Reads the surfaces, and says whether the lattice can follow them. `has_stepped` says whether the active bodies have collided in the running schedule.
    fn look(
        &mut self,
        fluid: &mut GuardedItem<'_, '_>,
        solids: &mut Solids<'_, '_>,
        has_stepped: bool,
    ) -> Result<bool> {
        let limit = FASTEST_WALL * scale(fluid).speed;
        for wall in &mut self.walls {
            let Ok((mut solid, is_active)) = solids.get_mut(wall.solid) else { continue };
            let time = reached(&solid.clock, is_active && has_stepped);
            wall.look(&mut solid, time)?;
            if let Some(vertex) =
                wall.motion.velocities.iter().position(|it| !it.is_finite() || it.length() > limit)
            {
                fluid.guard.outrun_at =
                    Some((wall.surface.vertices[vertex], wall.motion.velocities[vertex].length()));
                fluid.clock.sync_within(1);
                solid.clock.sync_within(1);
            }
        }
        Ok(fluid.guard.outrun_at.is_none())
    }

    /// Moves the walls to a time, and finds the links that they cut after some number of the fluid's steps.
    fn cut(
        &mut self,
        fluid: &mut GuardedItem<'_, '_>,
        solids: &Solids<'_, '_>,
        (time, step): (f64, u64),
    ) -> Outcome {
        let (mesh, flow, mut distances) = (fluid.mesh, fluid.flow, Vec::new());
        for wall in &mut self.walls {
            let positions = wall.positions(time);
            if wall.motion.band.is_stale(&positions, mesh.spacing()) {
                let name = solids.get(wall.solid)?.0.name;
                check_periodic_faces(&positions, mesh).map_err(|error| error.of_entity(name))?;
                wall.motion.band = Band::new(&wall.surface, &positions, mesh, &flow.set);
            }
            distances.push(wall.motion.band.distances(&wall.surface, &positions));
        }
        self.cover(&distances, fluid)?;
        for ((wall, distances), own) in self.walls.iter_mut().zip(&distances).zip(1..) {
            let occupant = |slot: &Slot| match self.owners[slot.node as usize] {
                0 => Occupant::Fluid,
                owner if owner == own => Occupant::Solid,
                _ => Occupant::OtherSolid,
            };
            let occupants: Vec<Occupant> = wall.motion.band.slots.iter().map(occupant).collect();
            let populations = (flow.fields[step as usize % 2], &mut *fluid.engine);
            wall.motion.crossings = Crossings::find(
                &wall.motion.band,
                (&occupants, distances, mesh.spacing()),
                &flow.set,
                populations,
            )?;
        }
        self.stage = Stage::Cut;
        Ok(())
    }

    /// After the fluid's collision, gives the solids their loads for that step.
    pub fn exert(
        &mut self,
        fluid: &mut GuardedItem<'_, '_>,
        solids: &mut Solids<'_, '_>,
    ) -> Outcome {
        if fluid.guard.outrun_at.is_some() {
            return Ok(());
        }
        let middle = fluid.clock.time() + 0.5 * fluid.clock.dt();
        self.cut(fluid, solids, (middle, fluid.clock.step() + 1))?;
        for wall in &mut self.walls {
            let ambient = ambient_forces(wall, middle, fluid);
            wall.exert(
                &ambient,
                &fluid.flow.set,
                scale(fluid),
                &mut solids.get_mut(wall.solid)?.0,
            )?;
        }
        Ok(())
    }

    /// Before the fluid's step of some number, closes its links with the velocity that the solids have had, unless that is done.
    pub fn close(
        &mut self,
        fluid: &mut GuardedItem<'_, '_>,
        step: u64,
        solids: &mut Solids<'_, '_>,
        has_stepped: bool,
    ) -> Outcome {
        if self.stage == Stage::Closed || !self.look(fluid, solids, has_stepped)? {
            return Ok(());
        }
        if self.stage == Stage::Restarted {
            self.cut(fluid, solids, (fluid.clock.time(), step))?;
        }
        let (flow, scale) = (fluid.flow, scale(fluid));
        // At the start no solid has borne the force of that.
        for wall in self.walls.iter_mut().filter(|it| it.has_exerted()) {
            wall.close(&flow.set, scale, (flow.fields[step as usize % 2], &mut fluid.engine))?;
        }
        self.stage = Stage::Closed;
        Ok(())
    }
}

fn scale(fluid: &GuardedItem<'_, '_>) -> Scale {
    let speed = fluid.mesh.spacing() / fluid.clock.dt();
    Scale {
        time: fluid.clock.dt(),
        speed,
        force: fluid.problem.density * speed * speed * fluid.mesh.face_area(),
    }
}

/// The force of the ambient pressure on each vertex at a time, if there is any.
fn ambient_forces(wall: &Wall, time: f64, fluid: &GuardedItem<'_, '_>) -> Vec<DVec3> {
    let (ambient, surface) = (fluid.problem.ambient, &wall.surface);
    if ambient.is_zero() {
        return Vec::new();
    }
    // It is linear in the position.
    let at = |point: DVec3| {
        ambient.evaluate(|symbol| {
            Symbol::POSITION
                .iter()
                .position(|&it| it == symbol)
                .map_or_else(|| fluid.engine.value_of(symbol), |axis| point[axis])
        })
    };
    let (origin, length) = (fluid.mesh.skin.bounds.center(), fluid.mesh.length());
    let (level, positions, mut forces) = (at(origin), wall.positions(time), surface.zeros());
    let slope = DVec3::from(DVec3::AXES.map(|axis| (at(origin + axis * length) - level) / length));
    for face in wall.motion.band.wet_faces.iter().map(|&it| &surface.faces[it as usize]) {
        let pressure = level + slope.dot(surface.center(face, &positions) - origin);
        surface.distribute(
            face,
            &[1.0 / surface.corner_count as f64; 4],
            -pressure * surface.area(face, &positions),
            &mut forces,
        );
    }
    forces
}

fn check_periodic_faces(positions: &[DVec3], mesh: &Discretization) -> Result {
    let (bounds, margin) = (mesh.skin.bounds, 2.0 * mesh.spacing());
    let is_near = |at: &&DVec3| {
        (0..mesh.dim()).any(|axis| {
            mesh.lattice.period()[axis] > 0
                && (at[axis] - bounds.min[axis]).min(bounds.max[axis] - at[axis]) < margin
        })
    };
    positions.iter().find(is_near).map_or(Ok(()), |&at| {
        let message = format!(
            "a solid cannot cross the faces of a Periodic fluid, and this has come to one at {}",
            mesh.describe(at)
        );
        Err(Error::run(message, "make the fluid longer, or give it an inlet and an outlet"))
    })
}
