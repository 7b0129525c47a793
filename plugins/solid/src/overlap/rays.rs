//! The volume that closed surfaces enclose twice, from rays along X.

use glam::{DVec2, DVec3, Vec3Swizzles};
use piola_core::prelude::*;

/// Keeps rays off the corners of a surface that has not moved.
const OFF_GRID: DVec2 = DVec2::new(0.381_966, 0.414_214);

/// The ray, the place on it, and whether it enters there.
pub(super) type Crossing = ([i32; 2], f32, bool);

/// Where the rays, one for each unit of area, cross a surface whose vertices have moved to `point`.
pub(super) fn crossings(point: impl Fn(u32) -> DVec3, mesh: &Discretization) -> Vec<Crossing> {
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

    found
}

/// The volume that is enclosed twice, and the middle of its longest stretch.
pub(super) fn doubly_enclosed(mut crossings: Vec<Crossing>) -> (f64, DVec3) {
    let (mut volume, mut longest) = (0.0, (0.0, DVec3::ZERO));
    let step = |enters: bool| if enters { 1 } else { -1 };
    crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_two_stretches_of_a_ray_share_counts() {
        let stretch =
            |ray: i32, from: f32, to: f32| [([ray, 0], from, true), ([ray, 0], to, false)];
        let mut crossings = [
            stretch(0, 3.0, 9.0),
            stretch(0, 0.0, 5.0),
            stretch(1, 0.0, 2.0),
            stretch(1, 3.0, 4.0),
        ]
        .concat();
        // This ray has slipped between two facets.
        crossings.extend([([2, 0], 0.0, true), ([2, 0], 1.0, true), ([2, 0], 7.0, false)]);
        let (volume, middle) = doubly_enclosed(crossings);
        assert_eq!((volume, middle.x, middle.y.floor()), (2.0, 4.0, 0.0));
    }
}
