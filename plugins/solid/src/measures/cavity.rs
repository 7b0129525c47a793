//! The volume that a boundary encloses.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::BoundaryBit;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::closest_points::ClosestPoints;
use crate::model::Model;
use crate::surface::Surface;

/// Measures the deformed volume that a boundary encloses, as `cavity_volume`. Each opening is closed
/// by a flat lid.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CavityVolume {
    /// For a cavity that planes of symmetry cut: a point that lies in all of them. Only openings
    /// that are flat by themselves then keep a lid of their own.
    pub about: Option<Vec<Number>>,
}

#[derive(Component)]
struct Cavity {
    pass: PassId,
    moved: Field,
    /// The undeformed corners.
    points: Vec<DVec3>,
    /// Facets with two or four corners.
    facets: Vec<Vec<usize>>,
    /// The directed edges of each opening, and the apex of its lid unless that is its middle.
    lids: Vec<(Vec<[usize; 2]>, Option<DVec3>)>,
}

pub(super) fn plugin(app: &mut App) {
    app.scene_component_on::<CavityVolume, Boundary>();
    app.add_to(SetupSet::Compile, "cavities", prepare).add_to(
        SyncSet::Collect,
        "cavities",
        collect,
    );
}

/// The rims of a surface. In the plane, each run of edges has one, from its start to its end.
fn openings(facets: &[Vec<usize>]) -> Vec<Vec<[usize; 2]>> {
    let mut uses = BTreeMap::<[usize; 2], i32>::new();
    for facet in facets {
        for k in 0..if facet.len() == 2 { 1 } else { 4 } {
            let [a, b] = [facet[k], facet[(k + 1) % facet.len()]];
            *uses.entry([a.min(b), a.max(b)]).or_default() += if a < b { 1 } else { -1 };
        }
    }
    let mut next = BTreeMap::<usize, Vec<usize>>::new();
    for ([a, b], count) in uses.into_iter().filter(|edge| edge.1 != 0) {
        let [from, to] = if count > 0 { [a, b] } else { [b, a] };
        next.entry(from).or_default().push(to);
    }
    let ends: std::collections::BTreeSet<usize> = next.values().flatten().copied().collect();
    let (mut starts, mut rims) = (next.keys().copied().collect::<Vec<_>>(), Vec::new());
    starts.sort_by_key(|start| ends.contains(start));
    for start in starts {
        let (mut at, mut rim) = (start, Vec::new());
        while let Some(to) = next.get_mut(&at).and_then(Vec::pop) {
            rim.push([std::mem::replace(&mut at, to), to]);
        }
        match facets[0].len() {
            2 => rims.extend((at != start).then(|| vec![[start, at]])),
            _ => rims.extend((!rim.is_empty()).then_some(rim)),
        }
    }
    rims
}

fn middle(rim: &[[usize; 2]], points: &[DVec3]) -> DVec3 {
    rim.as_flattened().iter().map(|&k| points[k]).sum::<DVec3>() / (2 * rim.len()) as f64
}

fn is_flat(rim: &[[usize; 2]], points: &[DVec3], tolerance: f64) -> bool {
    let from_middle = {
        let center = middle(rim, points);
        move |k: usize| points[k] - center
    };
    let normal = rim
        .iter()
        .map(|&[a, b]| from_middle(a).cross(from_middle(b)))
        .sum::<DVec3>()
        .normalize_or_zero();
    rim.iter().all(|edge| from_middle(edge[0]).dot(normal).abs() < tolerance)
}

fn prepare(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Engine, &Context, &Discretization, Option<(&Model, &Surface)>)>,
    all: Query<(Entity, &Name, &CavityVolume, &BoundaryBit, &BelongsTo)>,
) -> Outcome {
    for (entity, name, cavity, bit, body) in &all {
        let (mut engine, context, mesh, solid) = bodies.get_mut(body.0)?;
        let reader = context.reader::<CavityVolume>(name);
        let Some((model, surface)) = solid else {
            return Err(reader.error("the body has no material", "add one").into());
        };
        let about = cavity.about.as_ref().map(|point| reader.point(point)).transpose()?;
        let corners = || mesh.links_of(bit.0).map(|element| mesh.link(element).corners());
        let mut vertices: Vec<u32> = corners().flatten().copied().collect();
        vertices.sort_unstable();
        vertices.dedup();
        let facets: Vec<Vec<usize>> = corners()
            .map(|facet| {
                facet
                    .iter()
                    .map(|&vertex| vertices.partition_point(|&other| other < vertex))
                    .collect()
            })
            .collect();
        let points: Vec<DVec3> =
            vertices.iter().map(|&vertex| mesh.skin.outline[vertex as usize]).collect();
        let mut lid = |rim: Vec<[usize; 2]>| {
            let flat = is_flat(&rim, &points, mesh.spacing());
            if !flat && about.is_none() {
                report.warn(format!("the cavity {:?} has an opening that is not flat, so its volume is a guess; give `about`", name.as_str()));
            }
            (rim, about.filter(|_| !flat || mesh.dim() == 2))
        };
        let lids = openings(&facets).into_iter().map(&mut lid).collect();
        let closest = ClosestPoints::new(
            &vertices,
            model.displacement,
            surface.correction,
            model,
            mesh,
            &mut engine,
        );
        let moved = engine.field("cavity displacement", closest.domain, 3);
        let pass = engine
            .declare(Pass::new("cavity", closest.domain).store(moved, &closest.displacement.0));
        commands.entity(entity).insert(Cavity { pass, moved, points, facets, lids });
    }
    Ok(())
}

fn collect(
    mut bodies: Query<(&mut Engine, &Discretization), With<Active>>,
    mut all: Query<(&Cavity, &BelongsTo, &mut Quantities)>,
) -> Outcome {
    for (cavity, body, mut quantities) in &mut all {
        let Ok((mut engine, mesh)) = bodies.get_mut(body.0) else { continue };
        engine.record(cavity.pass);
        let origin = cavity.points[0];
        let place = |(rest, moved): (&DVec3, &[f64])| {
            rest - origin + DVec3::from_slice(moved) * mesh.spacing()
        };
        let x: Vec<DVec3> =
            cavity.points.iter().zip(engine.read(cavity.moved)?.chunks(3)).map(place).collect();
        let cone = |facet: &Vec<usize>| match facet[..] {
            [a, b, c, d] => {
                (x[a] + x[b] + x[c] + x[d]).dot((x[c] - x[a]).cross(x[d] - x[b])) / 24.0
            }
            _ => 0.5 * x[facet[0]].cross(x[facet[1]]).z,
        };
        let lid = |(rim, apex): &(Vec<[usize; 2]>, Option<DVec3>)| {
            let apex = apex.map_or_else(|| middle(rim, &x), |point| point - origin);
            let fan = |&[a, b]: &[usize; 2]| match mesh.dim() {
                2 => 0.5 * (x[b].cross(apex) + apex.cross(x[a])).z,
                _ => apex.dot(x[b].cross(x[a])) / 6.0,
            };
            rim.iter().map(fan).sum::<f64>()
        };
        let volume =
            cavity.facets.iter().map(cone).chain(cavity.lids.iter().map(lid)).sum::<f64>().abs();
        quantities.set(Quantity::scalar(
            "cavity_volume",
            volume,
            if mesh.dim() == 2 { Dimension::AREA } else { Dimension::VOLUME },
        ));
    }
    Ok(())
}
