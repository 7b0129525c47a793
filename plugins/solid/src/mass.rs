//! The mass of each node, with that of the cut cells beside it.
//!
//! The moving populations carry the momentum of a unit density everywhere, so that a uniform velocity
//! is at equilibrium across any change of mass. The rest of the momentum stays on the node, as a
//! population that does not move. That is stable only while its mass is not negative.

use std::sync::Arc;

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_geometry::{Lattice, Node};

use crate::Mechanics;

/// The share of the least density that moves, where cut cells take mass away from nodes.
const MOVING_SHARE: f64 = 0.8;
/// A node borrows what it lacks from those within this many steps.
const FARTHEST_LOAN: usize = 4;
/// A smaller cut cell, in cells, is round-off on a face that lies along the lattice.
const NEGLIGIBLE_VOLUME: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(crate) struct Mass {
    /// The lattice's unit of density, which no node falls below.
    pub unit: f64,
    /// The true density, for weight.
    pub density: Expr,
    /// The same for each place in storage, unless it is uniform.
    densities: Option<Arc<[f64]>>,
    pub resting: Option<Resting>,
}

/// The population that does not move.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resting {
    /// A node's mass beyond the unit.
    pub mass: Expr,
    pub momentum: Field,
}

impl Mass {
    /// `inertia` says whether the masses matter, and then whether those of the cut cells do.
    pub fn new(
        mechanics: &Mechanics,
        inertia: Option<bool>,
        parts: &Parts,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Mass> {
        // An equilibrium does not depend on the density, unless weight is a load.
        let matters = inertia.is_some()
            || !mechanics.accelerations.is_empty()
            || mechanics.vibration.is_some();
        let given = parts
            .each(|entity| mechanics.densities.get(&entity).map(|it| it.nominal()))
            .into_iter()
            .collect::<Option<Vec<_>>>();
        let given = given
            .or_else(|| (!matters).then(|| vec![Expr::one()]))
            .ok_or_else(|| Error::input("the body has no density", "add Density(…)"))?;
        let cut = |is: fn(f64) -> bool| {
            inertia == Some(true) && mesh.cut_volumes().any(|cell| is(cell.1))
        };
        let share = if cut(|volume| volume < -NEGLIGIBLE_VOLUME) { MOVING_SHARE } else { 1.0 };
        let mut mass = match given[0]
            .as_constant()
            .filter(|_| !matters || given.iter().all(|&other| other == given[0]))
        {
            Some(uniform) => Mass {
                unit: share * uniform,
                density: (1.0 / share).into(),
                densities: None,
                resting: None,
            },
            None => {
                Mass::varying(parts.evaluate(&given, &mesh.lattice, |_| 0.0), share, mesh, engine)?
            }
        };
        let cut = cut(|volume| volume.abs() > NEGLIGIBLE_VOLUME);
        if cut || (inertia.is_some() && mass.densities.is_some()) {
            mass.resting = Some(mass.resting(cut, mesh, engine));
        }
        Ok(mass)
    }

    fn varying(
        mut values: Vec<f64>,
        share: f64,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Mass> {
        let all = || mesh.lattice.nodes().map(|node| (node, values[node as usize]));
        if let Some((node, value)) = all().find(|found| !(found.1.is_finite() && found.1 > 0.0)) {
            let message =
                format!("the density is {value} at {}", mesh.describe(mesh.lattice.position(node)));
            return Err(Error::input(message, "make it positive everywhere"));
        }
        let unit = share * all().map(|found| found.1).fold(f64::MAX, f64::min);
        values.iter_mut().for_each(|value| *value /= unit);
        let density = engine.field_from("density", Domain::NODES, 1, |node, _| values[node]).row(0);
        Ok(Mass { unit, density, densities: Some(values.into()), resting: None })
    }

    /// A node's density in the lattice's unit.
    pub fn density_at(&self, node: Node) -> f64 {
        self.densities.as_ref().map_or_else(
            || self.density.as_constant().unwrap_or(1.0),
            |values| values[node as usize],
        )
    }

    /// The mass that resists acceleration.
    pub fn inertia(&self) -> Expr {
        1.0 + self.resting.map_or(Expr::zero(), |resting| resting.mass)
    }

    fn resting(&self, cut: bool, mesh: &Discretization, engine: &mut Engine) -> Resting {
        let lattice = &*mesh.lattice;
        let mut extra: Vec<f64> =
            (0..lattice.capacity() as Node).map(|node| self.density_at(node) - 1.0).collect();
        if cut {
            mesh.cut_volumes()
                .for_each(|(node, volume)| extra[node as usize] += self.density_at(node) * volume);
            // Near loans first, so that no node drains what lies beside another.
            for reach in 1..=FARTHEST_LOAN {
                mesh.cut_volumes().for_each(|(node, _)| borrow(node, reach, &mut extra, lattice));
            }
        }
        let mass = engine
            .field_from("resting mass", Domain::NODES, 1, |node, _| extra[node].max(0.0))
            .row(0);
        Resting { mass, momentum: engine.field("resting momentum", Domain::NODES, mesh.dim()) }
    }
}

/// The inertia tensor of a unit of mass at the end of an arm.
pub(crate) fn point_inertia(r: DVec3) -> DMat3 {
    DMat3::IDENTITY * r.length_squared() - DMat3::from_cols(r * r.x, r * r.y, r * r.z)
}

/// Makes up a node's negative mass from the nodes within some steps, as far as they have any.
fn borrow(node: Node, reach: usize, extra: &mut [f64], lattice: &Lattice) {
    if extra[node as usize] >= -1e-9 {
        return;
    }
    let mut near = vec![node];
    for _ in 0..reach {
        near.extend(near.clone().into_iter().flat_map(|from| lattice.neighbours(from)));
        near.sort_unstable();
        near.dedup();
    }
    let supply: f64 = near.iter().map(|&other| extra[other as usize].max(0.0)).sum();
    let taken = supply.min(-extra[node as usize]);
    if taken > 0.0 {
        near.iter().for_each(|&other| {
            extra[other as usize] -= extra[other as usize].max(0.0) * taken / supply
        });
        extra[node as usize] += taken;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    use piola_geometry::{Occupancy, Shape, Solid};

    #[test]
    fn a_negative_mass_borrows_from_its_neighbours_and_the_sum_stays() {
        let block = Solid::new(&Shape::block([0.0, 0.0], [5.0, 5.0]), &Default::default()).unwrap();
        let lattice = Lattice::new(&Occupancy::new(&block, 1.0).unwrap());
        let corner = lattice.nodes().next().unwrap();
        let mut extra = vec![0.25; lattice.capacity()];
        extra[corner as usize] = -0.6;
        let sum = |extra: &[f64]| lattice.nodes().map(|node| extra[node as usize]).sum::<f64>();
        // Its two neighbours have only 0.5 to give.
        borrow(corner, 1, &mut extra, &lattice);
        assert!((extra[corner as usize] + 0.1).abs() < 1e-12);
        borrow(corner, 2, &mut extra, &lattice);
        assert!(extra.iter().all(|&mass| mass > -1e-12) && (sum(&extra) - 5.4).abs() < 1e-12);
    }
}
