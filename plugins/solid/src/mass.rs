//! The mass of each node, with that of the thin cells beside it.
//!
//! The moving populations carry the momentum of a unit density everywhere, so that a uniform velocity
//! is at equilibrium across any change of mass. The rest of the momentum stays on the node, as a
//! population that does not move.

use std::sync::Arc;

use piola_core::prelude::*;
use piola_geometry::{Direction, Node};

use crate::Mechanics;

#[derive(Clone, Debug)]
pub(crate) struct Mass {
    /// The lattice's unit of density: the least in the body.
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
    /// A node's mass beyond the unit, which is negative where its thin cells are.
    pub mass: Expr,
    pub momentum: Vector,
    field: Field,
    /// Whether only nodes near the surface have any.
    is_shallow: bool,
}

impl Resting {
    pub fn store(&self, pass: Pass, momentum: Vector, dim: usize) -> Pass {
        match self.is_shallow {
            true => pass.store_near_surface(self.field, &momentum.entries(dim)),
            false => pass.store(self.field, &momentum.entries(dim)),
        }
    }
}

impl Mass {
    /// `inertia` says whether the masses matter, and then whether those of the thin cells do.
    pub fn new(
        mechanics: &Mechanics,
        inertia: Option<bool>,
        parts: &Parts,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Mass> {
        // An equilibrium does not depend on the density, unless weight is a load.
        let matters = inertia.is_some() || !mechanics.accelerations.is_empty();
        let given = parts
            .each(|entity| mechanics.densities.get(&entity).copied())
            .into_iter()
            .collect::<Option<Vec<_>>>();
        let given = given
            .or_else(|| (!matters).then(|| vec![Expr::one()]))
            .ok_or_else(|| Error::input("the body has no density", "add Density(…)"))?;
        let mut mass = Mass { unit: 1.0, density: Expr::one(), densities: None, resting: None };
        match given[0]
            .as_constant()
            .filter(|_| !matters || given.iter().all(|&other| other == given[0]))
        {
            Some(uniform) => mass.unit = uniform,
            None => {
                let mut values = parts.evaluate(&given, &mesh.lattice, |_| 0.0);
                if let Some(node) = mesh.lattice.nodes().find(|&node| {
                    !(values[node as usize].is_finite() && values[node as usize] > 0.0)
                }) {
                    let message = format!(
                        "the density is {} at {}",
                        values[node as usize],
                        mesh.describe(mesh.lattice.position(node))
                    );
                    return Err(Error::input(message, "make it positive everywhere"));
                }
                mass.unit =
                    mesh.lattice.nodes().map(|node| values[node as usize]).fold(f64::MAX, f64::min);
                values.iter_mut().for_each(|value| *value /= mass.unit);
                mass.density =
                    engine.field_from("density", Domain::NODES, 1, |node, _| values[node]).row(0);
                mass.densities = Some(values.into());
            }
        }
        let thin = inertia == Some(true)
            && mesh.links().any(|element| mesh.cell(element).volume.abs() > 1e-6);
        if thin || (inertia.is_some() && mass.densities.is_some()) {
            mass.resting = Some(mass.resting(thin, mesh, engine));
        }
        Ok(mass)
    }

    /// A node's density in the lattice's unit.
    pub fn density_at(&self, node: Node) -> f64 {
        self.densities.as_ref().map_or(1.0, |values| values[node as usize])
    }

    /// The mass that resists acceleration.
    pub fn inertia(&self) -> Expr {
        1.0 + self.resting.map_or(Expr::zero(), |resting| resting.mass)
    }

    fn resting(&self, thin: bool, mesh: &Discretization, engine: &mut Engine) -> Resting {
        let lattice = &*mesh.lattice;
        let mut extra: Vec<f64> =
            (0..lattice.capacity() as Node).map(|node| self.density_at(node) - 1.0).collect();
        if thin {
            let mut outer = Vec::new();
            for element in mesh.links() {
                let link = mesh.link(element);
                extra[link.node as usize] += self.density_at(link.node) * mesh.cell(element).volume;
                outer.push(link.node);
                outer.extend(lattice.neighbour(link.node, link.direction.opposite()));
            }
            outer.sort_unstable();
            outer.dedup();
            share_deficits(&mut extra, &outer, lattice);
        }
        let (dim, is_shallow) = (mesh.dim(), self.densities.is_none());
        let mass =
            engine.field_from("resting mass", Domain::NODES, 1, |node, _| extra[node]).row(0);
        let field = engine.field("resting momentum", Domain::NODES, dim);
        // Spelled out, so that the program for the interior drops both fields.
        let reach =
            Direction::all(dim).flat_map(|way| [1, 2].map(|steps| inputs::inside(way, steps)));
        let deep =
            if is_shallow { reach.fold(Expr::one(), |all, one| all * one) } else { Expr::zero() };
        Resting {
            mass: deep.select(0.0, mass),
            momentum: Vector::from_fn(dim, |i| deep.select(0.0, field.row(i))),
            field,
            is_shallow,
        }
    }
}

/// Passes on what would make a node too light to be stable, among the sorted nodes `outer`.
fn share_deficits(extra: &mut [f64], outer: &[Node], lattice: &piola_geometry::Lattice) {
    let least = -piola_core::knob("LEAST", 0.25);
    for _ in 0..12 {
        for &node in outer {
            let deficit = extra[node as usize] - least;
            if deficit < 0.0 {
                let others: Vec<Node> = lattice
                    .neighbours(node)
                    .filter(|next| {
                        extra[*next as usize] > least && outer.binary_search(next).is_ok()
                    })
                    .collect();
                others
                    .iter()
                    .for_each(|&next| extra[next as usize] += deficit / others.len() as f64);
                extra[node as usize] = least;
            }
        }
    }
    outer.iter().for_each(|&node| extra[node as usize] = extra[node as usize].max(least));
}
