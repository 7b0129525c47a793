//! The residual of a state in the weak form, with the splines as test functions.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;

use crate::model::likely_width;
use crate::space::Space;

/// The splines of a body, cut off at the nodes beside its supports and its periodic links.
#[derive(Debug)]
pub struct TestFunctions {
    space: Space,
    /// The node of each such link, with the projector on the directions that it prescribes.
    held: Vec<(usize, DMat3)>,
}

/// Norms over all the test functions.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WeakResidual {
    /// The virtual work that is left.
    pub left: f64,
    /// That of the stress, if none of it cancelled.
    pub size: f64,
}

impl TestFunctions {
    /// `supports` is as in a [`Linearization`](crate::Linearization).
    pub fn new(supports: Vec<(usize, DMat3)>, mesh: &Discretization) -> TestFunctions {
        let periodic = mesh.periodic_links().map(|link| (link, DMat3::IDENTITY));
        let at_node = |(link, directions)| (mesh.link(link).node as usize, directions);
        TestFunctions {
            space: Space::new(&mesh.lattice, likely_width(&mesh.lattice)),
            held: supports.into_iter().chain(periodic).map(at_node).collect(),
        }
    }

    /// For the force on each node, and the size of its stress.
    pub fn residual(&self, mut forces: Vec<f32>, stresses: &[f32]) -> WeakResidual {
        let Self { space, held } = self;
        for &(node, directions) in held {
            let borne = directions * space.vector(&forces, node);
            (0..space.dim).for_each(|i| forces[space.dim * node + i] -= borne[i] as f32);
        }
        let norm = |all: Vec<f64>| all.iter().map(|work| work * work).sum::<f64>().sqrt();
        WeakResidual {
            left: norm(space.restrict(|node| space.vector(&forces, node))),
            size: norm(space.restrict(|node| DVec3::splat(stresses[node].into())))
                / space.width as f64,
        }
    }
}
