//! Rigid parts, as cells that pictures and files can show.

use std::sync::Arc;

use glam::{DAffine3, DVec3};
use piola_core::RigidShape;
use piola_core::prelude::*;
use piola_geometry::{Shape, Solid};

use crate::OutputFolder;
use crate::desk::DeskItem;
use crate::grid::{Grid, NodeField};

/// A part of more than so many lengths of its body is shown only up to this share of a length beyond that body.
const LARGE: f64 = 3.0;
const MARGIN: f64 = 0.3;
/// The cells along it in 2D and 3D, the least across it, and the most along it for the sake of those.
const CELLS: [f64; 2] = [96.0, 32.0];
const LEAST_CELLS: f64 = 3.0;
const MOST_CELLS: f64 = 400.0;

#[derive(Clone)]
pub(crate) struct RigidPart {
    pub name: String,
    pub grid: Arc<Grid>,
    displacement: Vector,
}

/// Those of a body.
#[derive(Component, Clone, Default)]
pub(crate) struct RigidParts(pub Vec<RigidPart>);

impl RigidPart {
    /// What carries it from its start at present.
    pub fn pose(&self, desk: &DeskItem<'_, '_>) -> DAffine3 {
        RigidShape::pose(self.displacement, desk.mesh, |symbol| desk.engine.value_of(symbol))
    }

    /// Its displacement in such a pose.
    pub fn field(&self, pose: DAffine3) -> NodeField {
        let (lattice, dim) = (&self.grid.mesh.lattice, self.grid.mesh.dim());
        let mut values = vec![0.0; dim * lattice.capacity()];
        for node in lattice.nodes() {
            let moved =
                (pose.transform_point3(lattice.position(node)) - lattice.position(node)).as_vec3();
            values[dim * node as usize..][..dim].copy_from_slice(&moved.to_array()[..dim]);
        }
        let columns = ["ux", "uy", "uz"][..dim].iter().map(ToString::to_string).collect();
        NodeField { name: "displacement".into(), columns, values, on_skin: None }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Extend, divide.run_if(resource_exists::<OutputFolder>));
}

fn cells(given: &RigidShape, mesh: &Discretization, context: &Context) -> Option<Discretization> {
    let (whole, dim) = (Solid::new(&given.shape, context.scope()).ok()?.bounds(), mesh.dim());
    let margin = match whole.size().max_element() < LARGE * mesh.length() {
        true => f64::MAX,
        false => MARGIN * mesh.length() + given.travel,
    };
    let [mut min, max] = [
        whole.min.max(mesh.skin.bounds.min - margin),
        whole.max.min(mesh.skin.bounds.max + margin),
    ];
    if mesh.is_axisymmetric() {
        min.x = min.x.max(0.0);
    }
    let sizes = &(max - min).to_array()[..dim];
    let [least, longest] =
        [f64::min, f64::max].map(|pick| sizes.iter().copied().fold(sizes[0], pick));
    let spacing = (longest / CELLS[dim - 2]).min(least / LEAST_CELLS).max(longest / MOST_CELLS);
    let [min, max] = [min, max].map(|x: DVec3| Number::list(x.to_array()[..dim].to_vec()));
    let shape = Shape::Intersection(vec![given.shape.clone(), Shape::Box { min, max }]);
    Discretization::of_shape(
        Solid::new(&shape, context.scope()).ok().filter(|_| least > 0.0)?,
        spacing,
    )
}

fn divide(
    mut commands: Commands,
    bodies: Query<(Entity, &Discretization, &Context)>,
    all: Attached<(&Name, &RigidShape)>,
) {
    for (body, mesh, context) in &bodies {
        let part = |(name, given): (&Name, &RigidShape)| {
            let grid = Arc::new(Grid::new(cells(given, mesh, context)?));
            Some(RigidPart { name: name.to_string(), grid, displacement: given.displacement })
        };
        commands.entity(body).insert(RigidParts(all.of(body).filter_map(part).collect()));
    }
}
