//! The pressure, the gap and the slip on the surface, as fields.
//!
//! Each node near the surface has the value of the nearest link, so that whatever is carried from the nodes to the surface is right.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Observable, Observables};
use piola_geometry::Direction;
use piola_solid::control::{Solid, SolidItem};
use piola_tangent::{Party, RigidPart};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::results::{Gauge, IsGauge};
use crate::surface::{Surface, deformed_area};

/// The layers of nodes that have the values of the surface.
const LAYERS: usize = 3;
/// A gap is sought up to this share of the body's length, and is given as that beyond.
const WIDEST: f64 = 0.1;

/// A field, and for each place in storage the link that it follows.
#[derive(Component)]
struct Band(Field, Vec<u32>);

/// The pressure, the gap and the slip at a link.
pub(crate) type Reading = [f64; 3];
pub(crate) const NAMES: [(&str, Dimension); 3] = [
    ("contact_pressure", Dimension::STRESS),
    ("contact_gap", Dimension::LENGTH),
    ("contact_slip", Dimension::LENGTH),
];

/// The latest readings of a body against each thing that an entity measures, and where its links are.
#[derive(Component, Default)]
pub(crate) struct Readings {
    pub against: Vec<(Party, Vec<Reading>)>,
    pub positions: Vec<DVec3>,
    normals: Vec<DVec3>,
    pub widest: f64,
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Extend, declare);
    app.set_up(SetupSet::Compose, offer);
    app.add_to(SyncSet::Collect, "contact fields", fill);
}

fn nearest_links(mesh: &Discretization) -> Vec<u32> {
    let lattice = &mesh.lattice;
    let (mut links, mut front) = (vec![u32::MAX; lattice.capacity()], Vec::new());
    front.extend(mesh.links().map(|link| (mesh.link(link).node, link as u32)));
    for _ in 0..LAYERS {
        let mut next = Vec::new();
        for (node, link) in front {
            let distance =
                |link: u32| mesh.link(link as usize).cut.point.distance(lattice.position(node));
            let known = &mut links[node as usize];
            if *known == u32::MAX || distance(link) < distance(*known) {
                *known = link;
                next.extend(
                    Direction::all(mesh.dim())
                        .filter_map(|way| Some((lattice.neighbour(node, way)?, link))),
                );
            }
        }
        front = next;
    }
    links
}

fn declare(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Discretization)>,
    all: Query<Gauge, IsGauge>,
) {
    for (body, mut engine, mesh) in &mut bodies {
        let parties = all.iter().filter_map(|gauge| match gauge {
            _ if gauge.2.0 == body => Some(crate::results::party(gauge)),
            (_, Some(against), owner) if against.0 == body => Some(Party::Body(owner.0.to_bits())),
            _ => None,
        });
        let against: Vec<_> = parties.map(|party| (party, Vec::new())).collect();
        if !against.is_empty() {
            let field = engine.scratch_field("contact", Domain::NODES, NAMES.len());
            let readings =
                Readings { against, widest: WIDEST * mesh.length(), ..Readings::default() };
            commands.entity(body).insert((Band(field, nearest_links(mesh)), readings));
        }
    }
}

fn offer(mut bodies: Query<(&Band, &mut Observables)>) -> Outcome {
    for (Band(field, _), mut observables) in &mut bodies {
        for (k, (name, dimension)) in NAMES.into_iter().enumerate() {
            observables.add(Observable::new(name, dimension, [(name, field.row(k))]))?;
        }
    }
    Ok(())
}

fn gaps_to_obstacle(obstacle: &RigidPart, own: &Readings, solid: &SolidItem<'_, '_>) -> Vec<f64> {
    let pose = piola_core::RigidShape::pose(obstacle.displacement, solid.mesh, |it| {
        solid.engine.value_of(it)
    })
    .inverse();
    let mut gaps = vec![own.widest; own.positions.len()];
    for link in solid.mesh.links_of(obstacle.bit) {
        let point = pose.transform_point3(own.positions[link]);
        let closest = obstacle.solid.closest_points(point, own.widest, solid.mesh.spacing());
        gaps[link] = match obstacle.solid.contains(point) {
            true => 0.0,
            false => closest.first().map_or(own.widest, |it| it.point.distance(point)),
        };
    }
    gaps
}

fn gaps_to_body(own: &Readings, other: &Readings, cell: f64) -> Vec<f64> {
    let points = other.positions.iter().zip(&other.normals).filter(|it| it.0.is_finite());
    let tree = RTree::bulk_load(
        points.map(|(x, &normal)| GeomWithData::new(x.to_array(), normal)).collect(),
    );
    let is_own = std::ptr::eq(own, other);
    let gap = |(&position, normal): (&DVec3, &DVec3)| {
        let near = tree.nearest_neighbor_iter_with_distance_2(position.to_array());
        let mut near = near
            .take_while(|it| it.1 < own.widest * own.widest)
            .map(|it| (position - DVec3::from(*it.0.geom()), it.0.data));
        let faces = |(offset, facing): &(DVec3, DVec3)| {
            !is_own || (facing.dot(*normal) < -0.2 && offset.dot(*facing) > -0.5 * cell)
        };
        // The nearest point of the surface lies between its links.
        near.find(faces).map_or(own.widest, |(offset, facing)| {
            offset.dot(facing).max(offset.length() - cell).max(0.0)
        })
    };
    own.positions
        .iter()
        .zip(&own.normals)
        .map(|it| if it.0.is_finite() { gap(it) } else { own.widest })
        .collect()
}

fn fill(
    mut bodies: Query<(Entity, Has<Active>, &Band, &mut Readings, &Surface, Solid)>,
) -> Outcome {
    // One that waits for the others has no readings after a checkpoint.
    let is_due = |is_active: bool, readings: &Readings| is_active || readings.positions.is_empty();
    let active: Vec<Entity> =
        bodies.iter().filter(|it| is_due(it.1, it.3)).map(|it| it.0).collect();
    for (.., mut readings, surface, mut solid) in bodies.iter_mut().filter(|_| !active.is_empty()) {
        let (moved, gradients) = (solid.read_cut_displacements()?, solid.read_cut_gradients()?);
        readings.positions =
            moved.iter().enumerate().map(|(link, it)| surface.point(link) + it).collect();
        let normal =
            |(link, &it): (usize, _)| deformed_area(it, surface.normal(link)).normalize_or_zero();
        readings.normals = gradients.iter().enumerate().map(normal).collect();
    }
    for body in active {
        let own = bodies.get(body)?.3;
        let to_body = |(party, _): &(Party, _)| {
            let Party::Body(number) = *party else { return None };
            let (.., other, surface, _) = bodies.get(Entity::from_bits(number)).ok()?;
            Some(gaps_to_body(own, other, surface.mesh.spacing()))
        };
        let to_bodies: Vec<_> = own.against.iter().map(to_body).collect();
        let (_, _, Band(field, links), mut readings, surface, mut solid) = bodies.get_mut(body)?;
        for (k, gaps) in to_bodies.into_iter().enumerate() {
            let (party, touching) = (readings.against[k].0, &solid.touching);
            let obstacle =
                touching.surroundings.obstacles.iter().find(|it| Party::Obstacle(it.bit) == party);
            let gaps = gaps.or_else(|| Some(gaps_to_obstacle(obstacle?, &readings, &solid)));
            let mut all: Vec<Reading> =
                gaps.into_iter().flatten().map(|gap| [0.0, gap, 0.0]).collect();
            for (link, touch) in
                touching.interfaces.get(&party).map_or(Vec::new(), |it| surface.beside(&it.touches))
            {
                all.get_mut(link).into_iter().for_each(|it| {
                    *it = [touch.pressure, it[1] * f64::from(!touch.is_closed), touch.slip]
                });
            }
            readings.against[k].1 = all;
        }
        solid.engine.write(*field, |node, row| {
            let values =
                readings.against.iter().filter_map(|it| Some(it.1.get(links[node] as usize)?[row]));
            if row == 1 {
                values.fold(readings.widest, f64::min)
            } else {
                values.fold(0.0, f64::max)
            }
        });
    }
    Ok(())
}
