//! The broad phase on the lattice: which links may soon meet, and how far all others are from that.

use glam::{DMat3, DVec3};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::surface::{Surface, deformed_area};

/// Two links act on each other within this many of the larger cells.
pub(crate) const REACH: f64 = 1.5;
/// Pairs are listed within this many more, so that the list holds until the surfaces have moved by that.
pub(crate) const SKIN: f64 = 1.0;
/// No clearance is sought beyond this many cells.
const FARTHEST: f64 = 12.0;
/// Links cannot meet unless the cosine between their normals is below this, nor clusters unless it is below the second.
pub(crate) const OPPOSED: [f64; 2] = [-0.2, 0.3];
/// Places of one body that do not look at each other at rest must have come this much closer than the strain of a wall would bring them.
const CLOSER: f64 = 0.6;

/// A body, and a link of it.
pub(crate) type Site = (u32, u32);

/// Those of the links of a surface. They are worked out when asked for, since few links are near others.
#[derive(Clone, Copy)]
pub(crate) enum Displacements<'a> {
    None,
    Seen(&'a [DVec3]),
    /// The latest, the ones before, and the share of their difference that is added.
    Extrapolated([&'a [DVec3]; 2], f64),
}

impl Displacements<'_> {
    pub fn at(self, link: usize) -> DVec3 {
        match self {
            Displacements::None => DVec3::ZERO,
            Displacements::Seen(all) => all[link],
            Displacements::Extrapolated([latest, before], share) => {
                latest[link] + (latest[link] - before[link]) * share
            }
        }
    }
}

/// A surface where it is.
pub(crate) struct Moved<'a> {
    pub surface: &'a Surface,
    pub displacements: Displacements<'a>,
    pub gradients: &'a [DMat3],
    /// Whether its contact with itself is sought.
    pub meets_itself: bool,
}

impl Moved<'_> {
    pub fn position(&self, link: usize) -> DVec3 {
        self.surface.point(link) + self.displacements.at(link)
    }

    pub fn normal(&self, link: usize) -> DVec3 {
        deformed_area(self.gradients[link], self.surface.normal(link)).normalize_or_zero()
    }

    pub fn cell(&self) -> f64 {
        self.surface.mesh.spacing()
    }

    /// Whether two of its links are not the two sides of a wall.
    fn are_apart(&self, a: usize, b: usize) -> bool {
        let way = self.surface.point(b) - self.surface.point(a);
        let is_behind = way.dot(self.surface.normal(a) - self.surface.normal(b)) < 0.0;
        let thinned = || {
            [a, b]
                .map(|it| (self.gradients[it] * way).length())
                .into_iter()
                .fold(way.length(), f64::min)
        };
        !is_behind || self.position(a).distance(self.position(b)) < CLOSER * thinned()
    }
}

/// What a search has found.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Neighbours {
    /// In order.
    pub pairs: Vec<[Site; 2]>,
    /// How far the surfaces can move towards each other before any other pair acts.
    pub clearance: f64,
}

pub(crate) fn search(bodies: &[Moved<'_>]) -> Neighbours {
    let mut clusters = Vec::new();
    for (body, moved) in bodies.iter().enumerate() {
        for cluster in &moved.surface.clusters {
            let gradient = moved.gradients[cluster.center];
            let stretch =
                ((gradient.transpose() * gradient).abs() * DVec3::ONE).max_element().sqrt();
            let (position, radius) = (moved.position(cluster.center), cluster.radius * stretch);
            if position.is_finite() && radius.is_finite() {
                clusters.push((body, cluster, position, moved.normal(cluster.center), radius));
            }
        }
    }
    let largest = clusters.iter().map(|it| it.4).fold(0.0, f64::max);
    let cell = bodies.iter().map(Moved::cell).fold(0.0, f64::max);
    let tree = RTree::bulk_load(
        clusters.iter().enumerate().map(|(k, it)| GeomWithData::new(it.2.to_array(), k)).collect(),
    );
    let mut found = Neighbours { pairs: Vec::new(), clearance: FARTHEST * cell };
    for (k, &(a, own, position, normal, radius)) in clusters.iter().enumerate() {
        let within = radius + largest + REACH * cell + found.clearance.max(SKIN * cell);
        for near in tree
            .locate_within_distance(position.to_array(), within * within)
            .filter(|it| it.data >= k)
        {
            let (b, other, there, facing, extent) = clusters[near.data];
            let (first, second) = (&bodies[a], &bodies[b]);
            let is_own = a == b;
            let limit = OPPOSED[usize::from(!is_own)];
            if normal.dot(facing) > limit
                || (is_own && !(first.meets_itself && first.are_apart(own.center, other.center)))
            {
                continue;
            }
            let cell = first.cell().max(second.cell());
            let clearance = position.distance(there) - radius - extent - REACH * cell;
            if clearance > SKIN * cell {
                found.clearance = found.clearance.min(clearance);
                continue;
            }
            for (i, j) in own
                .links
                .iter()
                .flat_map(|&i| other.links.iter().map(move |&j| (i as usize, j as usize)))
            {
                let clearance = first.position(i).distance(second.position(j)) - REACH * cell;
                if is_own && !first.are_apart(i, j) {
                    continue;
                } else if clearance > SKIN * cell {
                    found.clearance = found.clearance.min(clearance);
                } else {
                    let [i, j] = [(a as u32, i as u32), (b as u32, j as u32)];
                    found.pairs.push([i.min(j), i.max(j)]);
                    found.clearance = found.clearance.min(SKIN * cell);
                }
            }
        }
    }
    found.pairs.sort_unstable();
    found
}
