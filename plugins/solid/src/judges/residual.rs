//! The forces that the stress and the loads leave on the nodes, with none of the scheme's own terms.

use piola_core::prelude::*;
use piola_geometry::{Direction, Node};

use crate::contact::LinkLoads;
use crate::model::Model;
use crate::surface::Surface;

/// A stress below that of these shares of the gradient, and of the displacement in cells, may be noise.
const NOISE: [f64; 2] = [3e-2, 1e-3];

/// The loads on the patches of a static body.
#[derive(Component, Debug)]
pub(crate) struct PatchLoads {
    field: Field,
    passes: Vec<PassId>,
    /// Each patch that bears a load, with its node.
    loaded: Vec<(usize, Node)>,
}

/// How far the nodes are from equilibrium, for each place in storage.
#[derive(Debug)]
#[non_exhaustive]
pub struct Residual {
    /// The components of the force that is left. Beside a support they mean nothing.
    pub forces: Vec<f32>,
    /// The size of the stress that this is to be compared with.
    pub stresses: Vec<f32>,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Surface, &Discretization, &Context)>,
) {
    for (body, mut engine, model, surface, mesh, _) in
        bodies.iter_mut().filter(|body| body.5.is_static())
    {
        let (patches, dim) = (&surface.patches, model.dim);
        let loads = patches.groups.iter().map(|(around, range)| {
            let traction = surface.observed_traction(*around, *around, model);
            (range.clone(), traction * (patches.area / model.scale.stress()))
        });
        let loads: Vec<_> = loads.filter(|load| load.1 != Vector::default()).collect();
        if loads.is_empty() {
            continue;
        }
        let field = engine.scratch_field("observed load", patches.domain, dim);
        let ranges = loads.iter().flat_map(|load| load.0.clone());
        let loaded = ranges.map(|k| (k, mesh.link(patches.links[k] as usize).node)).collect();
        let passes = loads.into_iter().map(|(range, load)| {
            engine.declare(
                Pass::new("residual", patches.domain).over(range).store(field, &load.entries(dim)),
            )
        });
        let passes = patches.follow.into_iter().chain(passes).collect();
        commands.entity(body).insert(PatchLoads { field, passes, loaded });
    }
}

impl Residual {
    pub(crate) fn new(
        model: &Model,
        (loads, on_links): (Option<&PatchLoads>, LinkLoads),
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Residual> {
        let (dim, lattice, single) = (model.dim, &*mesh.lattice, |value: f64| value as f32);
        let (gradient, moved) = (model.gradient.matrix(), model.displacement.vector());
        let (stress, weight) = (
            model.stress(gradient),
            model.weight(model.displacement) + model.restraint + model.hoop_force(gradient),
        );
        let mut forces = match weight == Vector::default() {
            true => vec![0.0; dim * lattice.capacity()],
            false => engine.evaluate(&weight.entries(dim), single)?,
        };
        // A column at a time, to spare the memory.
        for axis in 0..dim {
            let column = engine.evaluate(&stress.column(axis).entries(dim), single)?;
            let above =
                |node: Node| Some([node, lattice.neighbour(node, Direction::new(axis, true))?]);
            for pair in lattice.nodes().filter_map(above) {
                for i in 0..dim {
                    let [low, high] = pair.map(|node| dim * node as usize + i);
                    let on_face = 0.5 * (column[low] + column[high]);
                    forces[low] += on_face;
                    forces[high] -= on_face;
                }
            }
        }
        if let Some(loads) = loads {
            engine.record_all(&loads.passes);
            let values = engine.read(loads.field)?;
            for &(patch, node) in &loads.loaded {
                (0..dim).for_each(|i| {
                    forces[dim * node as usize + i] += values[dim * patch + i] as f32
                });
            }
        }
        for (link, force) in on_links.read_forces(engine)?.into_iter().enumerate() {
            (0..dim)
                .for_each(|i| forces[dim * mesh.link(link).node as usize + i] += force[i] as f32);
        }
        let noise =
            NOISE[0] * gradient.contract(gradient).sqrt() + NOISE[1] * moved.dot(moved).sqrt();
        let shear = (model.scale.shear_speed / model.scale.speed).powi(2);
        let stresses =
            engine.evaluate(&[stress.contract(stress).sqrt() + noise * shear], single)?;
        Ok(Residual { forces, stresses })
    }
}
