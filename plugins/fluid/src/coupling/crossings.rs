//! The links of a fluid that a solid cuts in one step: their bounce-back, and the momentum that it exchanges. All of it is in the lattice's units.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_geometry::Node;
use serde::{Deserialize, Serialize};

use super::band::{Band, NO_SLOT};
use super::cuts;
use crate::collision::{VelocitySet, opposite};
use crate::links::interpolation_weight;

/// What is at the node of a slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occupant {
    Fluid,
    Solid,
    OtherSolid,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Crossing {
    /// The slot in the fluid, and the one at the other end.
    ends: [u32; 2],
    /// The number of that one among the sources.
    source: u32,
    /// The row that moves towards the wall.
    row: u32,
    fraction: f64,
    /// How much of the link is closed. Below 1 where it only cuts a corner.
    share: f64,
    outgoing: f64,
    /// What a wall at rest would send back, and what each speed of the wall along the link takes off that.
    reflected: f64,
    push: f64,
}

/// A node from which the fluid takes what comes back from the wall.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Source {
    /// A covered one, with the mean sum of the populations at the other ends of its links.
    Ghost { slot: u32, sum: f64 },
    /// One of the fluid beyond a corner, with its populations.
    Fluid { slot: u32, populations: Vec<f64> },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Crossings {
    links: Vec<Crossing>,
    sources: Vec<Source>,
}

impl Crossings {
    /// Reads the populations that have just collided beside a solid.
    pub fn find(
        band: &Band,
        (occupants, distances, cell): (&[Occupant], &[f64], f64),
        set: &VelocitySet,
        (field, engine): (Field, &mut Engine),
    ) -> Result<Crossings> {
        let (rows, mut fluid, mut numbers) =
            (set.rows(), Vec::<Node>::new(), vec![NO_SLOT; occupants.len()]);
        for slot in (0..occupants.len()).filter(|&it| occupants[it] == Occupant::Fluid) {
            numbers[slot] = fluid.len() as u32;
            fluid.push(band.slots[slot].node);
        }
        let populations = engine.read_elements(field, &fluid)?;
        let of = |slot: usize| &populations[numbers[slot] as usize * rows..][..rows];
        let fluid_beside = |slot: usize, row: usize| {
            let next = band.neighbours[slot * (rows - 1) + row] as usize;
            occupants.get(next).is_some_and(|&it| it == Occupant::Fluid).then_some(next)
        };
        let crossing =
            |ends: [usize; 2], back: usize, [fraction, share]: [f64; 2], source: usize| {
                let (row, own, weight) =
                    (opposite(back), of(ends[0]), interpolation_weight(fraction));
                let other = match weight > 0.0 {
                    true => fluid_beside(ends[0], back).map_or(own[row], |behind| of(behind)[row]),
                    false => own[back],
                };
                Crossing {
                    ends: ends.map(|it| it as u32),
                    source: source as u32,
                    row: row as u32,
                    fraction,
                    share,
                    outgoing: own[row],
                    reflected: own[row] + weight.abs() * (other - own[row]),
                    push: 6.0 * set.weights[row] * (1.0 + weight.min(0.0)),
                }
            };
        let slots = |ends: [usize; 2]| ends.map(|it| &band.slots[it]);
        let apart = |ends: [usize; 2]| ends.map(|it| distances[it]);
        let Crossings { mut links, mut sources } = Crossings::default();
        for (source, &occupant) in occupants.iter().enumerate() {
            let (first, number, slot) = (links.len(), sources.len(), source as u32);
            let around = (0..rows - 1)
                .filter_map(|back| Some(([fluid_beside(source, back)?, source], back)));
            match occupant {
                Occupant::Solid => links.extend(around.map(|(ends, back)| {
                    crossing(ends, back, [cuts::fraction(slots(ends), apart(ends)), 1.0], number)
                })),
                Occupant::Fluid if band.is_near_edge[source] => {
                    links.extend(around.filter_map(|(ends, back)| {
                        Some(crossing(
                            ends,
                            back,
                            cuts::at_corner(slots(ends), apart(ends), cell)?,
                            number,
                        ))
                    }))
                }
                _ => {}
            }
            let sums = links[first..].iter().flat_map(|link| of(link.ends[0] as usize));
            sources.extend((links.len() > first).then(|| match occupant {
                Occupant::Fluid => Source::Fluid { slot, populations: of(source).to_vec() },
                _ => Source::Ghost { slot, sum: sums.sum::<f64>() / (links.len() - first) as f64 },
            }));
        }
        Ok(Crossings { links, sources })
    }

    /// For each slot's closest point, the force at these velocities, and how much that falls with the velocity.
    pub fn response(&self, set: &VelocitySet, velocities: &[DVec3]) -> (Vec<DVec3>, Vec<DMat3>) {
        let (mut forces, mut resistances) =
            (vec![DVec3::ZERO; velocities.len()], vec![DMat3::ZERO; velocities.len()]);
        let square = |step: DVec3| DMat3::from_cols(step * step.x, step * step.y, step * step.z);
        let squares: Vec<DMat3> = set.steps.iter().map(|it| square(it.as_dvec3())).collect();
        for link in &self.links {
            let force = link.bounce(set, velocities).1;
            for (slot, share) in link.ends.into_iter().zip([1.0 - link.fraction, link.fraction]) {
                forces[slot as usize] += force * share;
                resistances[slot as usize] +=
                    squares[link.row as usize] * (link.push * link.share * share);
            }
        }
        (forces, resistances)
    }

    /// Puts what comes back from the wall into the sources, where the next step takes it from, and returns the force on the wall.
    ///
    /// A ghost's other populations are at equilibrium with the wall, so a node that the solid uncovers has a state that fits.
    pub fn close(
        &self,
        band: &Band,
        set: &VelocitySet,
        velocities: &[DVec3],
        (field, engine): (Field, &mut Engine),
    ) -> Result<DVec3> {
        let (mut nodes, mut values, mut total) =
            (Vec::<Node>::new(), Vec::with_capacity(self.sources.len() * set.rows()), DVec3::ZERO);
        for source in &self.sources {
            let (Source::Ghost { slot, .. } | Source::Fluid { slot, .. }) = source;
            nodes.push(band.slots[*slot as usize].node);
            match source {
                Source::Fluid { populations, .. } => values.extend(populations),
                Source::Ghost { sum, .. } => {
                    let wall = velocities[*slot as usize];
                    let even = sum - 1.5 * wall.length_squared();
                    let along = set.steps.iter().map(|it| it.as_dvec3().dot(wall));
                    values.extend(
                        along
                            .zip(&set.weights)
                            .map(|(along, weight)| weight * (even + along * (3.0 + 4.5 * along))),
                    );
                }
            }
        }
        for link in &self.links {
            let (incoming, force) = link.bounce(set, velocities);
            let value =
                &mut values[link.source as usize * set.rows() + opposite(link.row as usize)];
            *value += (incoming - *value) * link.share;
            total += force;
        }
        engine.write_elements(field, &nodes, &values).map(|()| total)
    }
}

impl Crossing {
    /// The population that comes back and the force on the wall, given the velocity of each slot's closest point.
    fn bounce(&self, set: &VelocitySet, velocities: &[DVec3]) -> (f64, DVec3) {
        let (step, [near, far]) =
            (set.steps[self.row as usize].as_dvec3(), self.ends.map(|it| velocities[it as usize]));
        let velocity = near.lerp(far, self.fraction);
        let incoming = self.reflected - self.push * step.dot(velocity);
        // In the frame of the wall, which accounts for the nodes that it covers and uncovers.
        let force = step * (self.outgoing + incoming) - velocity * (self.outgoing - incoming);
        (incoming, force * self.share)
    }
}
