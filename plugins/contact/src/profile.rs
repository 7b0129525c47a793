//! The pressure, the gap and the slip along the surface, as a table.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::Profile;
use piola_core::prelude::*;

use crate::fields::{NAMES, Reading, Readings};
use crate::pairing::Tie;
use crate::results::{Gauge, IsGauge, party};

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Declare, declare);
    app.add_to(FinishSet::Restore, "contact profiles", fill);
}

fn declare(
    mut commands: Commands,
    context: Res<Context>,
    all: Query<Entity, (IsGauge, Without<Tie>)>,
) {
    for entity in &all {
        let (mut profile, dim) = (Profile::default(), context.dim());
        let places = [&["X", "Y", "Z"][..dim], &["x", "y", "z"][..dim]].concat();
        let first = if dim == 2 { "distance_along_surface" } else { "distance_from_middle" };
        let columns = [(first, Dimension::LENGTH)]
            .into_iter()
            .chain(NAMES)
            .chain(places.into_iter().map(|it| (it, Dimension::LENGTH)));
        profile.columns = columns.map(|(name, dimension)| (name.to_string(), dimension)).collect();
        (profile.suffix, profile.plotted, profile.is_scattered) =
            ("contact", NAMES.len(), dim == 3);
        commands.entity(entity).insert(profile);
    }
}

/// The links of a plane body that are near, run by run with the body on the left, each with its distance along those.
fn along_outline(
    mesh: &Discretization,
    positions: &[DVec3],
    is_near: impl Fn(usize) -> bool,
) -> Vec<(usize, f64)> {
    let corner = |link: usize, end: usize| mesh.link(link).corners()[end];
    let near: Vec<usize> = mesh.links().filter(|&it| is_near(it)).collect();
    let mut from: BTreeMap<u32, usize> = near.iter().map(|&it| (corner(it, 0), it)).collect();
    let ends: std::collections::BTreeSet<u32> = near.iter().map(|&it| corner(it, 1)).collect();
    let mut starts: Vec<u32> = from.keys().copied().collect();
    starts.sort_by_key(|start| ends.contains(start));
    let (mut all, mut distance) = (Vec::new(), 0.0);
    for mut vertex in starts {
        let mut last: Option<usize> = None;
        while let Some(link) = from.remove(&vertex) {
            let first_step = mesh.spacing() * f64::from(!all.is_empty());
            distance +=
                last.replace(link).map_or(first_step, |it| positions[it].distance(positions[link]));
            all.push((link, distance));
            vertex = corner(link, 1);
        }
    }
    all
}

/// Those of a body in space, each with its distance from the middle of the pressure.
fn from_middle(
    mesh: &Discretization,
    positions: &[DVec3],
    all: &[Reading],
    is_near: impl Fn(usize) -> bool,
) -> Vec<(usize, f64)> {
    let near = || mesh.links().filter(|&it| is_near(it));
    let weight = |link: usize| all[link][0] + f64::MIN_POSITIVE;
    let middle = near().map(|it| positions[it] * weight(it)).sum::<DVec3>()
        / near().map(weight).sum::<f64>();
    let mut found: Vec<_> = near().map(|link| (link, positions[link].distance(middle))).collect();
    found.sort_by(|a, b| a.1.total_cmp(&b.1));
    found
}

fn fill(
    bodies: Query<(&Readings, &Discretization)>,
    mut all: Query<(Gauge, &mut Profile), IsGauge>,
) {
    for (gauge, mut profile) in &mut all {
        let Ok((Readings { against, positions, widest, .. }, mesh)) = bodies.get(gauge.2.0) else {
            continue;
        };
        let Some((_, all)) = against.iter().find(|it| it.0 == party(gauge) && !it.1.is_empty())
        else {
            continue;
        };
        let is_near = |link: usize| all[link][1] < *widest;
        let links = match mesh.dim() {
            2 => along_outline(mesh, positions, is_near),
            _ => from_middle(mesh, positions, all, is_near),
        };
        let row = |(link, distance): (usize, f64)| {
            let [rest, moved] =
                [mesh.link(link).cut.point, positions[link]].map(|it| it.to_array());
            [&[distance], &all[link][..], &rest[..mesh.dim()], &moved[..mesh.dim()]].concat()
        };
        profile.rows = links.into_iter().map(row).collect();
    }
}
