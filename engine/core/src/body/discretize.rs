//! Giving each body its lattice, its boundaries and its engine.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use glam::IVec3;
use piola_compute::driver::{self, Spares};
use piola_geometry::{Lattice, Occupancy, Pieces, Selection, Skin, Solid};

use super::memory::{self, Budget};
use super::{
    Attached, AxisOfRevolution, Axisymmetric, Blank, Bodies, Body, Boundary, BoundaryBit,
    CuttingPlane, Discretization, Footprint, Links, Periodic, Variations, revolution, specks,
    warnings,
};
use crate::backend::{MachineShare, OpenBackend};
use crate::{BodyReport, Context, Error, Options, Outcome, Quantities, Quantity, Report, Result};

pub(super) fn discretize(
    mut commands: Commands,
    mut report: ResMut<Report>,
    (options, open, spares): (Res<Options>, Res<OpenBackend>, Res<Spares>),
    (order, share): (Res<Bodies>, Option<Res<MachineShare>>),
    mut bodies: Query<(&Name, &mut Blank, &Context, &Footprint, Has<crate::Lattice>)>,
    boundaries: Attached<(Entity, &Name, &Boundary, Has<AxisOfRevolution>, Has<CuttingPlane>)>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    let mut budget = Budget::default();
    for &body in &order.0 {
        let (name, mut blank, context, footprint, has_lattice) = bodies.get_mut(body)?;
        let Some(solid) = blank.solid.take() else { continue };
        let (mut report, bytes) = (report.about(name), footprint.bytes(options.precision));
        let reader = if has_lattice {
            context.reader::<crate::Lattice>(name)
        } else {
            context.section("lattice")
        };
        let here = (bytes as f64 * share.as_ref().map_or(1.0, |it| it.0)) as usize;
        let occupancy = occupy(&solid, blank.spacing, (&mut budget, here, reader), name, context)?;
        let mut boundaries: Vec<_> = boundaries.of(body).collect();
        boundaries.sort_by_key(|boundary| boundary.0.index());
        let mesh = cut(solid, occupancy, &blank, &boundaries, (name, context), &mut report)?;

        let mut set = |entity: Entity, name: &str, value: f64| {
            if let Ok(mut quantities) = quantities.get_mut(entity) {
                quantities.set(Quantity::new(name, [value]));
            }
        };
        let of_rings = || mesh.volumes().map(|cell| cell.1).sum::<f64>() * mesh.cell_volume();
        set(body, "volume", if mesh.is_axisymmetric() { of_rings() } else { mesh.skin.volume() });
        for (k, &(entity, name, ..)) in boundaries.iter().enumerate() {
            let links = mesh.links_of(1 << k).count();
            if links == 0 {
                return Err(selects_nothing(&mesh, name, context).into());
            }
            set(entity, "area", mesh.area(1 << k));
            set(entity, "links", links as f64);
            commands.entity(entity).insert(BoundaryBit(1 << k));
        }
        report.note("spacing", blank.spacing);

        let links = (0..mesh.link_elements()).map(|element| *mesh.link(element));
        let ranges =
            mesh.groups.iter().map(|group| group.range.clone()).chain([mesh.periodic_links()]);
        let layout =
            Arc::new(driver::layout(mesh.lattice.clone(), links, ranges.collect(), *spares));
        let backend = open.0(layout.clone(), &options, bytes * mesh.lattice.capacity())?;
        let mut engine = driver::engine(backend, &layout);
        // Their symbols count on these being the first uniforms.
        let variations = context.scope().varied().iter().map(|_| engine.uniform(0.0)).collect();
        commands.entity(body).insert((
            Variations(variations),
            Links::new(&mesh, &mut engine),
            engine,
            mesh,
        ));
    }
    Ok(())
}

/// The cells whose nodes lie in a shape, if there are any and the memory can hold them.
fn occupy(
    solid: &Solid,
    spacing: f64,
    (budget, bytes, lattice): (&mut Budget, usize, crate::Reader<'_>),
    name: &str,
    context: &Context,
) -> Result<Occupancy> {
    budget
        .check(memory::estimate_nodes(solid, spacing), solid.dim(), spacing, bytes)
        .map_err(|error| lattice.blame(error))?;
    let occupancy =
        Occupancy::new(solid, spacing).map_err(|e| context.reader::<Body>(name).blame(e))?;
    budget
        .spend(occupancy.count() as f64, solid.dim(), spacing, bytes)
        .map_err(|error| lattice.blame(error))?;
    if occupancy.count() == 0 {
        let size = solid.bounds().size().max_element().max(0.0);
        let message = format!(
            "no node lies in {name:?}, which is {size:.3e} long, at a spacing of {spacing:e}"
        );
        let help = "lower the spacing, and check that the shape is not empty and that a file has its `unit`";
        return Err(lattice.error(message, help));
    }
    Ok(occupancy)
}

/// Builds the lattice, cuts its links by the shape and sorts them by boundary.
fn cut(
    solid: Solid,
    occupancy: Occupancy,
    &Blank { period, is_axisymmetric, has_diagonals, .. }: &Blank,
    boundaries: &[(Entity, &Name, &Boundary, bool, bool)],
    (name, context): (&str, &Context),
    report: &mut BodyReport<'_>,
) -> Result<Discretization> {
    let cells = occupancy.count();
    let (lattice, pieces): (Lattice, Pieces) =
        specks::lattice_without_specks(occupancy, period, report);
    let lattice = if has_diagonals { lattice.with_diagonals() } else { lattice };
    if (0..solid.dim()).any(|axis| (1..lattice.size()[axis]).contains(&period[axis])) {
        let help = "move the cell so that a corner is at the origin";
        return Err(context
            .reader::<Periodic>(name)
            .error("nodes lie on the faces of the cell", help));
    }
    if is_axisymmetric {
        revolution::check_side(&lattice, context.reader::<Axisymmetric>(name))?;
    }
    let solid = Arc::new(match period == IVec3::ZERO {
        true => solid,
        false => solid.repeating(period.as_dvec3() * lattice.spacing()),
    });
    let skin = Arc::new(Skin::new(&solid, &lattice));
    let has_flaws = warnings::warn(&solid, &lattice, &skin, &pieces, report);
    let is_resolved = !has_flaws && lattice.node_count() == cells;

    if let Some((_, name, ..)) = boundaries.get(u64::BITS as usize) {
        let help = "merge boundaries that have the same conditions";
        return Err(context.reader::<Boundary>(name).error("a body can have 64 boundaries", help));
    }
    let cuts: Arc<[_]> = boundaries.iter().filter(|it| it.4).map(|it| it.2.on.clone()).collect();
    let select = |(_, name, boundary, ..): &(Entity, &Name, &Boundary, bool, bool)| {
        Selection::between(&cuts, &boundary.on, &solid, &lattice, &skin, context.scope())
            .map_err(|error| context.reader::<Boundary>(name).blame(error))
    };
    let selections = boundaries.iter().map(select).collect::<Result<Vec<_>>>()?;
    let axis = boundaries.iter().position(|it| it.3).map_or(0, |k| 1 << k);
    let mut mesh =
        Discretization::new(solid.clone(), lattice, pieces, skin.clone(), &selections, axis);
    drop(selections);
    drop(skin);
    Arc::get_mut(&mut mesh.skin).into_iter().for_each(Skin::forget_contacts);
    Ok(Discretization { cuts, is_resolved, is_axisymmetric, ..mesh })
}

fn selects_nothing(mesh: &Discretization, boundary: &str, context: &Context) -> Error {
    let [min, max] = [mesh.skin.bounds.min, mesh.skin.bounds.max].map(|x| mesh.describe(x));
    let help = format!(
        "the body spans {min} to {max}; Side needs a flat face there, a cut Cavity needs Symmetry on the cut, and a part narrower than the \
         spacing needs a finer lattice"
    );
    let help = help + if mesh.is_axisymmetric() { "; the axis needs no boundary" } else { "" };
    context.reader::<Boundary>(boundary).error("this selects no part of the surface", help)
}
