//! Finding the plane of an obstacle that is nearest to each point of the surface. Lengths are in cells.

use std::sync::Arc;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Solid;
use rayon::prelude::*;

use crate::pair::{Pair, Passes};

/// A point that is further from the obstacle has no plane.
pub(crate) const REACH: f64 = 3.0;
/// A point that lies deeper within it is reported.
pub(crate) const DEEPEST: f64 = 0.5;
/// A point keeps its plane until it has moved this far, so that a converged state stays still.
const STALE: f64 = 0.02;
/// About how far a point may move between two searches.
const STRIDE: f64 = 0.5;
/// The steps between two searches: at least a cycle, and few enough to catch a body that starts to move.
const SEARCH_STEPS: [f64; 2] = [4.0, 128.0];

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
struct Sight {
    /// Where the point was at the last sync, and when its plane was found.
    latest: DVec3,
    searched: Option<DVec3>,
    /// Zero if there is no plane.
    normal: DVec3,
    level: f64,
    is_buried: bool,
}

#[derive(Component)]
pub(crate) struct Search {
    obstacle: Arc<Solid>,
    sights: Vec<Sight>,
    /// How far each point has moved along the obstacle while it has touched.
    slid: Vec<DVec3>,
    step: u64,
}

pub(crate) struct Found {
    /// How deep a point lies at most, and which undeformed point that is.
    pub deepest: (f64, DVec3),
    /// How far a point has moved at most since the last search.
    pub farthest: f64,
}

pub(crate) fn keep(
    mut bodies: Query<&mut Archive>,
    mut all: Query<(&Name, &mut Search, &BelongsTo)>,
) -> Outcome {
    for (name, mut search, body) in &mut all {
        let mut archive = bodies.get_mut(body.0)?;
        keep!(archive, format!("contact with {name}"), search: sights, step);
        archive.keep_added(&format!("contact with {name}.slid"), &mut search.slid);
    }
    Ok(())
}

impl Sight {
    fn look(&mut self, obstacle: &Solid, spacing: f64) {
        let (point, closest) =
            (self.latest, obstacle.closest_points(self.latest, REACH * spacing, spacing));
        let is_inside = obstacle.contains(point);
        (self.searched, self.is_buried) = (Some(point), is_inside && closest.is_empty());
        (self.normal, self.level) = closest.first().map_or((DVec3::ZERO, -spacing), |nearest| {
            // Beside an edge the nearest point belongs to several faces.
            let away = (point - nearest.point) * if is_inside { -1.0 } else { 1.0 };
            let normal = if closest.len() > 1 && away.length() > 1e-6 * spacing {
                away.normalize()
            } else {
                nearest.normal
            };
            (normal, normal.dot(nearest.point))
        });
    }
}

impl Search {
    pub fn new(obstacle: Arc<Solid>, points: Vec<DVec3>) -> Search {
        Search {
            obstacle,
            slid: vec![DVec3::ZERO; points.len()],
            sights: points.into_iter().map(|latest| Sight { latest, ..Sight::default() }).collect(),
            step: 0,
        }
    }

    pub fn slips(&self) -> Vec<f64> {
        self.slid.iter().map(|it| it.length()).collect()
    }

    /// A point that lies deeper than a length within the obstacle.
    pub fn buried(&self, depth: f64, spacing: f64) -> Option<DVec3> {
        let points = self.sights.iter().filter(|it| it.is_buried).map(|it| it.latest);
        points.into_iter().find(|&it| self.obstacle.closest_points(it, depth, spacing).is_empty())
    }

    /// Takes the planes away, so that the springs are slack.
    pub fn clear(&mut self, passes: &Passes, engine: &mut Engine) {
        self.sights.iter_mut().for_each(|it| *it = Sight { latest: it.latest, ..Sight::default() });
        engine.write(passes.aim.0, |_, _| 0.0);
        engine.record(passes.aim.1);
    }

    /// Gives the nodes the planes for the state in the fields.
    pub fn renew(
        &mut self,
        pair: &Pair,
        passes: &Passes,
        spacing: f64,
        engine: &mut Engine,
    ) -> Result<Found> {
        engine.record(passes.locate.1);
        let moved = engine.read(passes.locate.0)?;
        let follow =
            |(((sight, slid), point), moved): (((&mut Sight, &mut DVec3), &DVec3), &[f64])| {
                let before = std::mem::replace(&mut sight.latest, point + DVec3::from_slice(moved));
                if [before, sight.latest].iter().all(|&x| sight.normal.dot(x) < sight.level) {
                    *slid += (sight.latest - before).reject_from_normalized(sight.normal);
                }
                if sight.latest.is_finite()
                    && sight
                        .searched
                        .is_none_or(|place| place.distance(sight.latest) > STALE * spacing)
                {
                    sight.look(&self.obstacle, spacing);
                }
                before.distance(sight.latest) / spacing
            };
        let farthest = self
            .sights
            .par_iter_mut()
            .zip(&mut self.slid)
            .zip(&pair.points)
            .zip(moved.par_chunks(3))
            .with_min_len(64)
            .map(follow)
            .reduce(|| 0.0, f64::max);
        engine.write(passes.aim.0, |k, row| {
            if row == 0 { self.sights[k].level } else { self.sights[k].normal[row - 1] }
        });
        engine.record(passes.aim.1);

        let depth = |sight: &Sight| {
            if sight.is_buried {
                REACH
            } else {
                (sight.level - sight.normal.dot(sight.latest)) / spacing
            }
        };
        let deepest = self
            .sights
            .iter()
            .map(depth)
            .zip(pair.points.iter().copied())
            .max_by(|a, b| a.0.total_cmp(&b.0));
        Ok(Found { deepest: deepest.unwrap_or_default(), farthest })
    }

    /// The steps until the next search, which grow only gradually.
    pub fn steps_to_next(&mut self, farthest: f64, clock: &Clock) -> u64 {
        let taken = clock.step() - std::mem::replace(&mut self.step, clock.step());
        let wanted =
            if clock.rewound() { 0.0 } else { taken as f64 * (STRIDE / farthest).min(2.0) };
        wanted.clamp(SEARCH_STEPS[0], SEARCH_STEPS[1]) as u64
    }
}
