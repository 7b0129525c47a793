//! Noticing when a body has passed through itself or another, in spite of contact.

mod rays;

use std::collections::BTreeSet;

use glam::DVec3;
use piola_core::prelude::*;

use self::rays::{Crossing, crossings, doubly_enclosed};
use crate::closest_points::ClosestPoints;
use crate::contact::Touching;
use crate::model::Model;
use crate::surface::Surface;

/// A run fails once this share of the body lies inside the rest.
pub(crate) const FATAL_SHARE: f64 = 0.05;

/// Less than this many cells may be an artefact of the surface's facets.
const NOTICEABLE: f64 = 4.0;

/// Surfaces that all but touch may seem to overlap by this many cells, since a ray that runs between them counts for a whole one.
const TOLERATED: f64 = 1.5;

/// A surface that has moved by fewer cells since the last search is not searched again.
const STILL: f32 = 0.25;

#[derive(Component, Debug)]
pub(crate) struct Overlap {
    pass: PassId,
    moved: Field,
    /// The displacement of the surface at the last search, in cells.
    searched: Vec<f32>,
    /// Whether it has been compared with the other bodies since.
    is_compared: bool,
    /// Whether the user has been told that it passes through itself, and through another.
    has_warned: [bool; 2],
}

impl Overlap {
    /// The crossings of the surface as last searched, in units of `cell` from `start`.
    fn crossings(&self, mesh: &Discretization, cell: f64, start: DVec3) -> Vec<Crossing> {
        let point = |vertex: u32| {
            let moved = &self.searched[vertex as usize * mesh.dim()..][..mesh.dim()];
            let moved =
                DVec3::from(std::array::from_fn(|i| moved.get(i).map_or(0.0, |&x| x.into())));
            mesh.skin.vertices[vertex as usize].closest_point() / cell - start
                + moved * (mesh.spacing() / cell)
        };
        crossings(point, mesh)
    }
}

/// The overlap with the body of a number that contact explains, in cells of some side.
fn tolerated(touching: &Touching, other: &Touching, cell: f64) -> f64 {
    let interface = touching.interfaces.get(&piola_tangent::Party::Body(other.surroundings.body));
    let points = interface.iter().flat_map(|it| &it.touches).map(|it| it.point / cell);
    let cells: BTreeSet<_> = points.map(|it| it.floor().as_ivec3().to_array()).collect();
    NOTICEABLE + TOLERATED * cells.len() as f64
}

/// A corner of the body, from which single precision will do along the rays.
fn start(mesh: &Discretization, cell: f64) -> DVec3 {
    DVec3::X * mesh.skin.bounds.min.x / cell
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Surface, &Discretization)>,
) {
    for (body, mut engine, model, surface, mesh) in &mut bodies {
        let vertices: Vec<u32> = (0..mesh.skin.vertices.len() as u32).collect();
        let closest = ClosestPoints::new(
            &vertices,
            model.displacement,
            surface.correction,
            model,
            mesh,
            &mut engine,
        );
        let moved = engine.field("surface displacement", closest.domain, model.dim);
        let pass = engine.declare(
            Pass::new("audit", closest.domain)
                .store(moved, &closest.displacement.entries(model.dim)),
        );
        commands.entity(body).insert(Overlap {
            pass,
            moved,
            searched: vec![0.0; vertices.len() * model.dim],
            // An overlap at the start is a fit.
            is_compared: true,
            has_warned: [false; 2],
        });
    }
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<
        (&Name, &mut Overlap, &mut Engine, &Discretization, &Clock, &Touching),
        With<Active>,
    >,
) -> Outcome {
    for (name, mut overlap, mut engine, mesh, clock, touching) in &mut bodies {
        if clock.rewound() || clock.step() == 0 {
            continue;
        }
        engine.record(overlap.pass);
        let moved = engine.read_as(overlap.moved, |value| value as f32)?;
        if moved.iter().zip(&overlap.searched).all(|(now, before)| (now - before).abs() < STILL) {
            continue;
        }
        (overlap.searched, overlap.is_compared) = (moved, false);
        let start = start(mesh, mesh.spacing());
        let (volume, middle) = doubly_enclosed(overlap.crossings(mesh, mesh.spacing(), start));
        let (share, place) = (
            volume / mesh.lattice.node_count() as f64,
            mesh.describe((start + middle) * mesh.spacing()),
        );
        let is_noticeable = volume > tolerated(touching, touching, mesh.spacing());
        if is_noticeable && share > FATAL_SHARE {
            let message = format!(
                "{:.0} % of the body has passed through the rest of it, around the deformed point {place} at t = {:.4e}",
                100.0 * share,
                clock.time()
            );
            return Err(Error::run(
                message,
                "lower the spacing or the load; a path of ArcLength has no contact",
            )
            .into());
        }
        if is_noticeable && !std::mem::replace(&mut overlap.has_warned[0], true) {
            report.about(name).warn(format!("the body passes through itself near the deformed point {place} at t = {:.4e}, so {}; lower the spacing", clock.time(), clock.doubt()));
        }
    }
    Ok(())
}

/// Warns of bodies that lie in each other. On their way to equilibrium their states are unrelated.
pub(crate) fn compare(
    mut report: ResMut<Report>,
    mut bodies: Query<(&Name, &mut Overlap, &Discretization, &Clock, &Touching)>,
) {
    let is_over = report.status() == piola_core::Status::Done;
    if !(is_over || bodies.iter().all(|body| body.3.end().is_some() || body.3.is_at_load_step())) {
        return;
    }
    let mut pairs = bodies.iter_combinations_mut();
    while let Some([(name, mut a, mesh, _, touching), (other, mut b, other_mesh, _, touched)]) =
        pairs.fetch_next()
    {
        if (a.is_compared && b.is_compared) || (a.has_warned[1] && b.has_warned[1]) {
            continue;
        }
        let cell = mesh.spacing().max(other_mesh.spacing());
        let start = start(mesh, cell);
        let each = [a.crossings(mesh, cell, start), b.crossings(other_mesh, cell, start)];
        let (volume, middle) = doubly_enclosed(each.concat());
        if volume - each.map(|own| doubly_enclosed(own).0).iter().sum::<f64>()
            > tolerated(touching, touched, cell)
        {
            (a.has_warned[1], b.has_warned[1]) = (true, true);
            let (name, other, place) =
                (name.as_str(), other.as_str(), mesh.describe((start + middle) * cell));
            report.warn(format!("{name:?} and {other:?} pass through each other near the deformed point {place}, so the result is doubtful; lower the spacing"));
        }
    }
    bodies.iter_mut().for_each(|mut body| body.1.is_compared = true);
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Overlap)>) {
    for (mut archive, mut overlap) in &mut bodies {
        let mut searched: Vec<f64> = overlap.searched.iter().map(|&value| value.into()).collect();
        archive.keep("overlap.searched", &mut searched);
        archive.keep_added("overlap.has_warned", &mut overlap.has_warned);
        overlap.searched = searched.iter().map(|&value| value as f32).collect();
    }
}
