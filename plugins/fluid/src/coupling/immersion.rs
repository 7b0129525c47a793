//! The solids in one fluid, and the exchange with them before each of its steps.

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Symbol;
use piola_geometry::Node;
use piola_solid::control::Solid;

use super::band::Band;
use super::bounce::{Bounce, Occupant};
use super::wall::{Motion, Wall};
use crate::guard::{Guard, GuardedItem};
use crate::step::Flow;

/// No wall moves this many cells in a step unless its solid is failing.
const FASTEST_WALL: f64 = 0.5;

pub(super) type Solids<'w, 's> = Query<'w, 's, (Solid, Has<Active>), Without<Guard>>;

#[derive(Component)]
pub(super) struct Immersion {
    pub walls: Vec<Wall>,
    /// For each node, the number of the wall that covers it, counted from 1. Empty before the first exchange.
    pub owners: Vec<u16>,
    /// The fluid's step for which the exchange has been made.
    pub ready_for: Option<u64>,
}

/// The time up to which a body has stepped. Its clock is not advanced until the end of the schedule.
pub(super) fn reached(clock: &Clock, has_stepped: bool) -> f64 {
    clock.time() + if has_stepped { clock.dt() } else { 0.0 }
}

impl Immersion {
    pub fn forget(&mut self) {
        self.walls.iter_mut().for_each(|wall| wall.motion = Motion::default());
        (self.owners, self.ready_for) = (Vec::new(), None);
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

    /// Closes the links that the solids cut in the fluid's next step, and finds the forces on those solids.
    /// `has_stepped` says whether the active bodies have collided in the running schedule.
    pub fn exchange(
        &mut self,
        (fluid, is_active): (&mut GuardedItem<'_, '_>, bool),
        solids: &mut Solids<'_, '_>,
        has_stepped: bool,
    ) -> Outcome {
        let (mesh, flow, dt) = (fluid.mesh, fluid.flow, fluid.clock.dt());
        let (step, start) = (
            fluid.clock.step() + u64::from(is_active && has_stepped),
            reached(&fluid.clock, is_active && has_stepped),
        );
        let (mut positions, mut leads, mut distances, speed) =
            (Vec::new(), Vec::new(), Vec::new(), mesh.spacing() / dt);
        self.ready_for = Some(step);
        for wall in &mut self.walls {
            let (mut solid, is_active) = solids.get_mut(wall.solid)?;
            let time = reached(&solid.clock, is_active && has_stepped);
            let moved = wall.look(&mut solid, time, start + 0.5 * dt)?;
            if !wall.motion.velocities.iter().all(|it| it.length() < FASTEST_WALL * speed) {
                fluid.guard.outrun_at = moved
                    .iter()
                    .find_map(|&it| mesh.lattice.nearest_node(it))
                    .or(mesh.lattice.nodes().next());
                fluid.clock.sync_within(1);
                solid.clock.sync_within(1);
                return Ok(());
            }
            if wall.motion.band.is_stale(&moved, mesh.spacing()) {
                check_periodic_faces(&moved, mesh).map_err(|error| error.of_entity(solid.name))?;
                wall.motion.band = Band::new(&wall.surface, &moved, mesh, &flow.set);
            }
            distances.push(wall.motion.band.distances(&wall.surface, &moved));
            positions.push(moved);
            leads.push(start - time);
        }
        self.cover(&distances, fluid)?;

        let unit = fluid.problem.density * speed * speed * mesh.face_area();
        for (k, wall) in self.walls.iter_mut().enumerate() {
            let (surface, band, mut count) = (&wall.surface, &wall.motion.band, 0..);
            let occupant = |owner: u16| match usize::from(owner) {
                0 => Occupant::Fluid(count.next().unwrap_or_default()),
                own if own == k + 1 => Occupant::Solid,
                _ => Occupant::OtherSolid,
            };
            let faces = || {
                band.slots.iter().map(|slot| (&surface.faces[slot.face as usize], &slot.weights))
            };
            let bounce = Bounce {
                set: &flow.set,
                band,
                occupants: band
                    .slots
                    .iter()
                    .map(|slot| self.owners[slot.node as usize])
                    .map(occupant)
                    .collect(),
                distances: &distances[k],
                velocities: faces()
                    .map(|(face, at)| {
                        surface.interpolate(face, at, &wall.motion.velocities) / speed
                    })
                    .collect(),
            };
            let mut forces = vec![DVec3::ZERO; surface.vertices.len()];
            for ((face, at), force) in
                faces().zip(bounce.run(flow.fields[step as usize % 2], &mut fluid.engine)?)
            {
                surface.distribute(face, at, force * unit, &mut forces);
            }
            let mut forces = surface.spread(forces);
            add_ambient_pressure(wall, &positions[k], fluid, &mut forces);
            wall.exert(forces, leads[k], dt);
        }
        Ok(())
    }
}

fn add_ambient_pressure(
    wall: &Wall,
    positions: &[DVec3],
    fluid: &GuardedItem<'_, '_>,
    forces: &mut [DVec3],
) {
    let (ambient, surface) = (fluid.problem.ambient, &wall.surface);
    if ambient.is_zero() {
        return;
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
    let level = at(origin);
    let slope = DVec3::from(DVec3::AXES.map(|axis| (at(origin + axis * length) - level) / length));
    for face in wall.motion.band.wet_faces.iter().map(|&it| &surface.faces[it as usize]) {
        let pressure = level + slope.dot(surface.center(face, positions) - origin);
        surface.distribute(
            face,
            &[1.0 / surface.corner_count as f64; 4],
            -pressure * surface.area(face, positions),
            forces,
        );
    }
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
