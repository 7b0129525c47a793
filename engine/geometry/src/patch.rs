//! Connected parts of a lattice's skin: smooth patches and sealed cavities.

use glam::{DVec3, IVec3};
use rustc_hash::FxHashMap;

use crate::pieces::DisjointSets;
use crate::{Lattice, Skin, SurfacePoint};

/// Neighbouring links whose normals are nearer than this cosine lie on one smooth patch.
const SMOOTH: f64 = 0.85;

/// A set of cut links, which answers for any point of the surface by the link that is most like it.
pub(crate) struct LinkSet<'a> {
    skin: &'a Skin,
    spacing: f64,
    members: Vec<bool>,
    by_cell: FxHashMap<IVec3, Vec<u32>>,
}

/// For each link, the lowest link that it is joined to through corners and pairs that `join`.
fn connect(skin: &Skin, join: impl Fn(&SurfacePoint, &SurfacePoint) -> bool) -> Vec<u32> {
    let (mut sets, mut around) =
        (DisjointSets::new(skin.links.len()), vec![Vec::new(); skin.vertices.len()]);
    for (link, k) in skin.links.iter().zip(0..) {
        for &vertex in link.corners() {
            let others: &mut Vec<u32> = &mut around[vertex as usize];
            others
                .iter()
                .filter(|&&other| join(&link.cut, &skin.links[other as usize].cut))
                .for_each(|&other| sets.join(k, other));
            others.push(k);
        }
    }
    (0..skin.links.len() as u32).map(|k| sets.root(k)).collect()
}

fn nearest_link(skin: &Skin, x: DVec3, among: impl Fn(usize) -> bool) -> Option<usize> {
    let distance = |k: usize| skin.links[k].cut.point.distance_squared(x);
    (0..skin.links.len()).filter(|&k| among(k)).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
}

impl<'a> LinkSet<'a> {
    fn new(skin: &'a Skin, spacing: f64, member: impl Fn(usize) -> bool) -> LinkSet<'a> {
        let mut by_cell = FxHashMap::<IVec3, Vec<u32>>::default();
        for (link, k) in skin.links.iter().zip(0..) {
            by_cell.entry((link.cut.point / spacing).floor().as_ivec3()).or_default().push(k);
        }
        LinkSet { skin, spacing, members: (0..skin.links.len()).map(member).collect(), by_cell }
    }

    /// The patch nearest to `x`, up to its sharp edges.
    pub fn smooth_patch(skin: &'a Skin, lattice: &Lattice, x: DVec3) -> LinkSet<'a> {
        let roots = connect(skin, |a, b| a.normal.dot(b.normal) > SMOOTH);
        let seed = nearest_link(skin, x, |_| true).map(|link| roots[link]);
        LinkSet::new(skin, lattice.spacing(), |k| Some(roots[k]) == seed)
    }

    /// The walls of all sealed cavities, or of the one nearest to a point.
    pub fn cavities(skin: &'a Skin, lattice: &Lattice, near: Option<DVec3>) -> LinkSet<'a> {
        let (roots, mut volumes) = (connect(skin, |_, _| true), vec![0i64; skin.links.len()]);
        for (link, &root) in
            skin.links.iter().zip(&roots).filter(|(link, _)| link.direction.axis() == 0)
        {
            let face = lattice.cell(link.node).x + link.direction.sign().max(0);
            volumes[root as usize] += i64::from(face * link.direction.sign());
        }
        // The walls of a cavity face inwards, so the volume that they enclose is negative.
        let sealed = |k: usize| volumes[roots[k] as usize] < 0;
        let chosen = near.and_then(|x| nearest_link(skin, x, sealed)).map(|link| roots[link]);
        LinkSet::new(skin, lattice.spacing(), |k| {
            sealed(k) && chosen.is_none_or(|root| root == roots[k])
        })
    }

    pub fn contains(&self, at: &SurfacePoint) -> bool {
        let cell = (at.point / self.spacing).floor().as_ivec3();
        let around = (0..27)
            .filter_map(|k| self.by_cell.get(&(cell + IVec3::new(k % 3, k / 3 % 3, k / 9) - 1)))
            .flatten();
        let unlike = |k: u32| {
            let cut = self.skin.links[k as usize].cut;
            cut.point.distance(at.point) / self.spacing + 4.0 * (1.0 - cut.normal.dot(at.normal))
        };
        around
            .min_by(|&&a, &&b| unlike(a).total_cmp(&unlike(b)))
            .is_some_and(|&k| self.members[k as usize])
    }
}
