//! Bounce-back at the surface of a solid that moves, and the momentum that this exchanges. All of it is in the lattice's units.

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Node;

use super::band::{Band, NO_SLOT};
use crate::collision::{VelocitySet, opposite};
use crate::links::interpolation_weight;

/// What is at the node of a slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occupant {
    /// With its number among those that are read.
    Fluid(usize),
    Solid,
    OtherSolid,
}

pub(super) struct Bounce<'a> {
    pub set: &'a VelocitySet,
    pub band: &'a Band,
    pub occupants: Vec<Occupant>,
    pub distances: &'a [f64],
    /// That of each slot's closest point.
    pub velocities: Vec<DVec3>,
}

impl Bounce<'_> {
    /// Puts what comes back from the wall into the covered nodes, where the next step takes it from, and returns the force on each slot's closest point.
    ///
    /// The other populations of those nodes are at equilibrium with the wall, so a node that the solid uncovers has a state that fits.
    pub fn run(&self, field: Field, engine: &mut Engine) -> Result<Vec<DVec3>> {
        let (set, slots, rows) = (self.set, &self.band.slots, self.set.rows());
        let is_fluid = |it: &(_, &Occupant)| matches!(it.1, Occupant::Fluid(_));
        let fluid: Vec<Node> =
            slots.iter().zip(&self.occupants).filter(is_fluid).map(|it| it.0.node).collect();
        let populations = engine.read_elements(field, &fluid)?;
        let sums: Vec<f64> = populations.chunks(rows).map(|it| it.iter().sum()).collect();
        let fluid_beside = |slot: usize, row: usize| {
            let next = Some(self.band.neighbours[slot * (rows - 1) + row])
                .filter(|&it| it != NO_SLOT)? as usize;
            let Occupant::Fluid(number) = self.occupants[next] else { return None };
            Some((next, number))
        };
        let steps: Vec<DVec3> = set.steps.iter().map(|it| it.as_dvec3()).collect();
        let (mut forces, mut ghosts, mut values, mut links) =
            (vec![DVec3::ZERO; slots.len()], Vec::new(), Vec::new(), Vec::new());
        for ghost in (0..slots.len()).filter(|&it| self.occupants[it] == Occupant::Solid) {
            links.clear();
            links.extend((0..rows - 1).filter_map(|back| Some((back, fluid_beside(ghost, back)?))));
            if links.is_empty() {
                continue;
            }
            let (wall, first) = (self.velocities[ghost], values.len());
            let even = links.iter().map(|it| sums[it.1.1]).sum::<f64>() / links.len() as f64
                - 1.5 * wall.length_squared();
            values.extend(steps.iter().zip(&set.weights).map(|(step, weight)| {
                weight * (even + step.dot(wall) * (3.0 + 4.5 * step.dot(wall)))
            }));
            ghosts.push(slots[ghost].node);
            for &(back, (slot, number)) in &links {
                let (row, own) = (opposite(back), &populations[number * rows..][..rows]);
                let outside = self.distances[slot].max(0.0);
                let fraction = outside / (outside - self.distances[ghost]).max(f64::MIN_POSITIVE);
                let velocity = self.velocities[slot].lerp(wall, fraction);
                let weight = interpolation_weight(fraction);
                let other = match weight > 0.0 {
                    true => fluid_beside(slot, back)
                        .map_or(own[row], |it| populations[it.1 * rows + row]),
                    false => own[back],
                };
                let push =
                    6.0 * set.weights[row] * steps[row].dot(velocity) * (1.0 + weight.min(0.0));
                let incoming = own[row] + weight.abs() * (other - own[row]) - push;
                values[first + back] = incoming;
                // In the frame of the wall, which accounts for the nodes that it covers and uncovers.
                let force = steps[row] * (own[row] + incoming) - velocity * (own[row] - incoming);
                forces[slot] += force * (1.0 - fraction);
                forces[ghost] += force * fraction;
            }
        }
        engine.write_elements(field, &ghosts, &values)?;
        Ok(forces)
    }
}
