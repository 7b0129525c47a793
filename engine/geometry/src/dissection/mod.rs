//! What lies in a cell, or in a part of one, for quadrature.
//!
//! Each face is taken as linear on the simplices of a cell, and cuts them. That is exact for flat faces, with
//! their edges and corners, and it leaves no gaps between cells or between a cell and its parts.

mod chambers;
mod cut;
mod simplex;

use glam::{DVec3, IVec3};
use smallvec::SmallVec;

use self::chambers::{Chamber, Heap, Vertex};
use self::cut::{Cut, SNAP, Survey, corner, crosses};
use self::simplex::MOST_CUTS;
use crate::{DisjointSets, Moments, Solid, SurfacePoint};

/// How far beyond a facet the other side is probed, in cells.
const PROBE: f64 = 1e-5;

/// A body on a grid. Its coordinates are in cells from `origin`.
pub struct Dissection<'a> {
    /// The body, and then every other solid that has a say in `label`.
    pub solids: Vec<&'a Solid>,
    /// The matter at a point of the scene, if there is any.
    pub label: &'a (dyn Fn(DVec3) -> Option<usize> + Sync),
    /// A corner of the grid, in the scene.
    pub origin: DVec3,
    /// The side of a cell.
    pub spacing: f64,
}

/// Joined matter of one label in a cube.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fragment {
    /// Its label.
    pub label: usize,
    /// Its volume.
    pub moments: Moments,
    /// One bit for each side of the cube through which it goes on: low and high, for each axis.
    pub sides: u8,
    /// Quadrature for where it ends.
    pub surface: Vec<FacetPoint>,
}

/// A quadrature point where matter of one label ends.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FacetPoint {
    /// Where it lies.
    pub point: DVec3,
    /// The area that it stands for.
    pub area: f64,
    /// The mean outward normal of its facets.
    pub normal: DVec3,
    /// The point of the true surface beside it, in the scene.
    pub at: SurfacePoint,
    /// The label on the other side.
    pub beyond: Option<usize>,
}

impl Dissection<'_> {
    fn dim(&self) -> usize {
        self.solids[0].dim()
    }

    fn in_scene(&self, point: DVec3) -> DVec3 {
        self.origin + self.spacing * point
    }

    /// The label of a cube of any side, if no face comes near it.
    pub fn uniform(&self, low: DVec3, side: f64) -> Option<Option<usize>> {
        let half = 0.5 * side * corner((1 << self.dim()) - 1);
        let (middle, mut faces) = (self.in_scene(low + half), Vec::new());
        let reach = (half.length() + 0.1) * self.spacing;
        self.solids.iter().for_each(|solid| solid.region.faces_near(middle, reach, &mut faces));
        faces.is_empty().then(|| (self.label)(middle))
    }

    /// The fragments in each of some cubes, whose side is a cell halved `depth` times, and whose lowest corners are `places`
    /// times that. It is faster if they follow each other in one cell.
    pub fn fragments_of_all(&self, places: &[IVec3], depth: u32) -> Vec<Vec<Fragment>> {
        let (mut survey, mut all) = (Survey::new(self), Vec::with_capacity(places.len()));
        for places in places.chunk_by(|&a, &b| a >> depth == b >> depth) {
            let cuts = survey.cuts(places[0] >> depth);
            all.extend(places.iter().map(|&place| self.fragments_among(&cuts, place, depth)));
        }
        all
    }

    fn fragments_among(&self, of_cell: &[Cut<'_>], place: IVec3, depth: u32) -> Vec<Fragment> {
        let (dim, side, cell) = (self.dim(), 0.5f64.powi(depth as i32), place >> depth);
        let low = place.as_dvec3() * side;
        let (mut cuts, mut distances) =
            (SmallVec::<[_; MOST_CUTS]>::new(), SmallVec::<[_; MOST_CUTS]>::new());
        for cut in of_cell {
            let mut own = cut.distances;
            for bits in (0..1 << dim).filter(|_| depth > 0) {
                let within = low + side * corner(bits) - cell.as_dvec3();
                let distance = simplex::interpolate(&cut.distances, cell, within);
                own[bits] = if distance.abs() >= SNAP * side { distance } else { 0.0 };
            }
            if crosses(&own[..1 << dim]) {
                cuts.push(cut);
                distances.push(own);
            }
        }
        if cuts.is_empty() {
            let moments = Moments::of_cube(low, side, dim);
            let sides = (1 << (2 * dim)) - 1;
            let whole = |label| Fragment { label, moments, sides, surface: Vec::new() };
            return (self.label)(self.in_scene(moments.center)).map(whole).into_iter().collect();
        }
        let label = |vertex: &Vertex| self.probe(vertex, &cuts);
        self.join(&chambers::chambers(&distances, (place, side, dim), &label), &cuts)
    }

    /// The label at the point of the scene whose true distances from the cuts are those of a vertex. A
    /// sliver between a chord and its face would get the wrong one otherwise.
    fn probe(&self, vertex: &Vertex, cuts: &[&Cut<'_>]) -> Option<usize> {
        let mut point = self.in_scene(vertex.point);
        let order = &mut std::array::from_fn::<_, MOST_CUTS, _>(|k| k)[..cuts.len()];
        order.sort_by(|&a, &b| vertex.values[b].abs().total_cmp(&vertex.values[a].abs()));
        let mut has_moved = false;
        for (k, &cut) in order.iter().chain(&*order).enumerate() {
            if k == cuts.len() && !has_moved {
                break;
            }
            let (plane, wanted) =
                (cuts[cut].sources[0].plane(point, self.spacing), vertex.values[cut]);
            let distance = plane.distance / self.spacing;
            if distance.is_finite() && distance * wanted < 0.25 * wanted * wanted {
                point -= (distance - wanted) * self.spacing * plane.normal;
                has_moved = true;
            }
        }
        (self.label)(point)
    }

    /// Gathers the chambers that have one label and share a facet.
    fn join(&self, chambers: &[Chamber], cuts: &[&Cut<'_>]) -> Vec<Fragment> {
        let mut sets = DisjointSets::new(chambers.len());
        let mut fragments = SmallVec::<[Option<Fragment>; 2]>::new();
        for (k, chamber) in chambers.iter().enumerate() {
            let Some(label) = chamber.label else {
                fragments.push(None);
                continue;
            };
            let (mut surface, mut ends) = (Vec::new(), 0);
            for (cut, facet) in chamber.facets.iter().enumerate().filter(|it| it.1.witness.0 > 0.0)
            {
                let signs = chamber.signs ^ 1 << cut;
                let other = chambers.iter().position(|other| other.signs == signs);
                let mut outside = facet.witness.1;
                outside.values[cut] = if signs >> cut & 1 == 1 { PROBE } else { -PROBE };
                let beyond =
                    other.map_or_else(|| self.probe(&outside, cuts), |k| chambers[k].label);
                if beyond == Some(label) {
                    other.into_iter().for_each(|other| sets.join(k as u32, other as u32));
                } else {
                    ends |= 1 << cut;
                    surface.extend(self.points(facet, cuts[cut], beyond));
                }
            }
            let is_open = |&side: &usize| chamber.sides[side].is_some_and(|on| on & ends == 0);
            let sides = (0..6).filter(is_open).map(|side| 1 << side).sum();
            fragments.push(Some(Fragment {
                label,
                moments: chamber.volume.moments(),
                sides,
                surface,
            }));
        }
        for k in 0..chambers.len() {
            let root = sets.root(k as u32) as usize;
            if let Some(part) = fragments[k].take_if(|_| root != k)
                && let Some(whole) = &mut fragments[root]
            {
                whole.moments.add(part.moments);
                whole.sides |= part.sides;
                whole.surface.extend(part.surface);
            }
        }
        fragments.into_iter().flatten().collect()
    }

    fn points(
        &self,
        facet: &Heap,
        cut: &Cut<'_>,
        beyond: Option<usize>,
    ) -> impl Iterator<Item = FacetPoint> {
        let moments = facet.sums.moments();
        let (normal, middle) = (facet.area / moments.size, self.in_scene(facet.witness.1.point));
        // Of faces that coincide, the one that bounds the body here has the name that counts.
        let bounds =
            |it: &&cut::Source<'_>| it.land(self.solids[0], middle, self.spacing).is_some();
        let source = match &cut.sources[..] {
            [only] => only,
            all => all.iter().find(bounds).unwrap_or(&all[0]),
        };
        let point = move |(point, area): (DVec3, f64)| {
            let at = source.extended(self.in_scene(point), normal, self.spacing);
            FacetPoint { point, area, normal, at, beyond }
        };
        moments.rule(self.dim() - 1).points().map(point)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::Shape;

    /// The volume, the area and the flux of the position through the surface, in cells of 1.
    fn measure(shape: &Shape, origin: DVec3, depth: u32) -> [f64; 3] {
        let solid = Solid::new(shape, &Default::default()).unwrap();
        let label = |x| solid.contains(x).then_some(0);
        let grid = Dissection { solids: vec![&solid], label: &label, origin, spacing: 1.0 };
        let (reach, mut sums) = (7 << depth, [0.0; 3]);
        let layers = if solid.dim() == 3 { -reach..reach } else { 0..1 };
        for (z, k) in layers.flat_map(|z| (0..4 * reach * reach).map(move |k| (z, k))) {
            let place = IVec3::new(k % (2 * reach) - reach, k / (2 * reach) - reach, z);
            for fragment in grid.fragments_of_all(&[place], depth).remove(0) {
                sums[0] += fragment.moments.size;
                for it in &fragment.surface {
                    sums[1] += it.area;
                    sums[2] += it.area * it.normal.dot(it.point) / solid.dim() as f64;
                }
            }
        }
        sums
    }

    #[test]
    fn flat_faces_are_exact_with_their_edges_on_the_grid_and_off_it() {
        let notch = Shape::block([0.0, 0.0, -9.0], [3.0, 9.0, 9.0]);
        let shape = Shape::Difference(vec![Shape::block([-3.0; 3], [3.0; 3]), notch]);
        for origin in [DVec3::ZERO, DVec3::new(0.3, 0.11, 0.5)] {
            let [volume, area, flux] = measure(&shape, origin, 0);
            assert!((volume - 162.0).abs() + (area - 198.0).abs() + (flux - 162.0).abs() < 1e-9);
        }
    }

    #[test]
    fn a_disc_and_a_ball_have_their_volume_at_every_depth() {
        let origin = DVec3::new(0.2, 0.0, 0.0);
        let [coarse, fine] =
            [0, 2].map(|depth| measure(&Shape::ball([0.0; 2], 5.0), origin, depth));
        assert!((coarse[0] / (25.0 * PI) - 1.0).abs() < 1e-3, "{coarse:?}");
        assert!((fine[0] / coarse[0] - 1.0).abs() < 1e-6, "{fine:?} {coarse:?}");
        assert!((fine[2] / fine[0] - 1.0).abs() < 1e-4, "{fine:?}");
        let [volume, area, _] = measure(&Shape::ball([0.0; 3], 5.0), origin, 0);
        assert!((volume / (500.0 / 3.0 * PI) - 1.0).abs() < 1e-3, "{volume}");
        assert!((area / (100.0 * PI) - 1.0).abs() < 4e-3, "{area}");
    }
}
