//! Noticing when the body passes through itself, which nothing in the equations prevents.

use glam::{DVec2, DVec3, Vec3Swizzles};
use piola_core::prelude::*;

use crate::feet::Feet;
use crate::model::Model;
use crate::surface::Surface;

/// A run fails once this share of the body lies inside the rest.
const FATAL_SHARE: f64 = 0.05;

/// Less than this many cells may be an artefact of the surface's facets.
const NOTICEABLE: f64 = 4.0;

/// Keeps rays off the corners of a surface that has not moved.
const OFF_GRID: DVec2 = DVec2::new(0.381_966, 0.414_214);

#[derive(Resource, Debug)]
pub(super) struct Overlap {
    pass: PassId,
    moved: Field,
    /// The displacement of the feet at the last search, in cells.
    searched: Vec<f32>,
}

pub(super) fn compose(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    (model, surface, mesh): (Res<Model>, Res<Surface>, Res<Discretization>),
) {
    let vertices: Vec<u32> = (0..mesh.skin.vertices.len() as u32).collect();
    let feet =
        Feet::new(&vertices, model.displacement, surface.correction, &model, &mesh, &mut engine);
    let moved = engine.field("surface displacement", feet.domain, model.dim);
    let pass = engine.declare(
        Pass::new("audit", feet.domain).store(moved, &feet.displacement.entries(model.dim)),
    );
    commands.insert_resource(Overlap {
        pass,
        moved,
        searched: vec![0.0; vertices.len() * model.dim],
    });
}

/// Where rays along X, one for each cell, cross the moved surface: the ray, the place on it, and
/// whether it enters.
fn crossings(point: impl Fn(u32) -> DVec3, mesh: &Discretization) -> Vec<([i32; 2], f32, bool)> {
    let mut found = Vec::with_capacity(mesh.skin.links.len());
    let mut cross = |[a, b, c]: [DVec3; 3], rays: [DVec2; 2]| {
        let (ab, ac) = ((b - a).yz(), (c - a).yz());
        let [first, last] =
            [(rays[0] - OFF_GRID).ceil(), (rays[1] - OFF_GRID).floor()].map(DVec2::as_ivec2);
        for ray in (first.x..=last.x).flat_map(|y| (first.y..=last.y).map(move |z| [y, z])) {
            let offset = DVec2::from(ray.map(f64::from)) + OFF_GRID - a.yz();
            let (s, t) =
                (offset.perp_dot(ac) / ab.perp_dot(ac), ab.perp_dot(offset) / ab.perp_dot(ac));
            if s >= 0.0 && t >= 0.0 && s + t <= 1.0 {
                found.push((
                    ray,
                    (a.x + s * (b.x - a.x) + t * (c.x - a.x)) as f32,
                    ab.perp_dot(ac) < 0.0,
                ));
            }
        }
    };
    for link in &mesh.skin.links {
        let corners = match *link.corners() {
            [a, b, c, d] => [a, b, c, d].map(&point),
            [a, b, ..] => [(a, 0.0), (b, 0.0), (b, 1.0), (a, 1.0)].map(|(k, z)| point(k).with_z(z)),
            _ => continue,
        };
        let seen = corners.map(|corner| corner.yz());
        let rays = [
            seen.into_iter().fold(DVec2::MAX, DVec2::min),
            seen.into_iter().fold(DVec2::MIN, DVec2::max),
        ];
        cross([corners[0], corners[1], corners[2]], rays);
        cross([corners[0], corners[2], corners[3]], rays);
    }
    found.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    found
}

/// The volume in cells that the moved surface encloses twice, and the middle of its longest stretch.
fn doubly_enclosed(point: impl Fn(u32) -> DVec3, mesh: &Discretization) -> (f64, DVec3) {
    let (mut volume, mut longest) = (0.0, (0.0, DVec3::ZERO));
    let step = |enters: bool| if enters { 1 } else { -1 };
    let crossings = crossings(point, mesh);
    // A ray that has slipped between two facets says nothing.
    for ray in crossings
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|ray| ray.iter().map(|c| step(c.2)).sum::<i32>() == 0)
    {
        let mut depth = 0;
        for pair in ray.windows(2) {
            depth += step(pair[0].2);
            let length = if depth > 1 { f64::from(pair[1].1 - pair[0].1) } else { 0.0 };
            volume += length;
            if length > longest.0 {
                let across = DVec2::from(pair[0].0.map(f64::from)) + OFF_GRID;
                longest =
                    (length, DVec3::new(f64::from(pair[0].1) + 0.5 * length, across.x, across.y));
            }
        }
    }
    (volume, longest.1)
}

pub(super) fn check(
    mut overlap: ResMut<Overlap>,
    mut engine: ResMut<Engine>,
    mut report: ResMut<Report>,
    (mesh, clock): (Res<Discretization>, Res<Clock>),
) -> Outcome {
    if clock.rewound() || clock.step() == 0 {
        return Ok(());
    }
    engine.record(overlap.pass);
    let moved = engine.read_as(overlap.moved, |value| value as f32)?;
    if moved.iter().zip(&overlap.searched).all(|(now, before)| (now - before).abs() < 0.25) {
        return Ok(());
    }
    overlap.searched = moved;
    // Measured from a corner of the body, so that single precision will do along the rays.
    let (dim, start) = (mesh.dim(), DVec3::X * mesh.skin.bounds.min.x / mesh.spacing());
    let point = |vertex: u32| {
        let moved = &overlap.searched[vertex as usize * dim..][..dim];
        mesh.skin.vertices[vertex as usize].foot() / mesh.spacing() - start
            + DVec3::from(std::array::from_fn(|i| moved.get(i).map_or(0.0, |&x| x.into())))
    };
    let (volume, middle) = doubly_enclosed(point, &mesh);
    let (share, place) = (
        volume / mesh.lattice.node_count() as f64,
        mesh.describe((start + middle) * mesh.spacing()),
    );
    if volume > NOTICEABLE && share > FATAL_SHARE {
        let message = format!(
            "{:.0} % of the body has passed through the rest of it, around the deformed point {place} at t = {:.4e}",
            100.0 * share,
            clock.time()
        );
        return Err(Error::run(
            message,
            "lower the load: a body's contact with itself is not modelled",
        )
        .into());
    }
    if volume > NOTICEABLE
        && !report.warnings().iter().any(|warning| warning.starts_with("the body passes"))
    {
        report.warn(format!("the body passes through itself near the deformed point {place} at t = {:.4e}; its contact with itself is not modelled", clock.time()));
    }
    Ok(())
}

pub(super) fn keep(mut archive: ResMut<Archive>, mut overlap: ResMut<Overlap>) {
    let mut searched: Vec<f64> = overlap.searched.iter().map(|&value| value.into()).collect();
    archive.keep("overlap.searched", &mut searched);
    overlap.searched = searched.iter().map(|&value| value as f32).collect();
}
