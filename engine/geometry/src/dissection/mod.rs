//! What lies in a cell, or in a part of one, for quadrature.
//!
//! Each face is taken as linear on the simplices of a cell, and cuts them. That is exact for flat faces, with
//! their edges and corners, and it leaves no gaps between cells or between a cell and its parts.

mod cut;
mod simplex;

use glam::{DVec3, IVec3};

use self::cut::{Cut, SNAP, corner, crosses};
use self::simplex::Vertex;
use crate::{DisjointSets, Moments, Solid, SurfacePoint};

/// How far beyond a facet the other side is probed, in cells.
const PROBE: f64 = 1e-5;
/// Less than this share of a cube is round-off.
const NOTHING: f64 = 1e-12;

/// The vertices that a cube with one cut needs.
const ROOM: usize = 32;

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

/// Facets that lie on one cut.
#[derive(Clone, Copy)]
struct Heap {
    moments: Moments,
    /// The size and the middle of the largest.
    witness: (f64, Vertex),
    /// The sum of their outward area vectors.
    area: DVec3,
}

/// The convex set in which each cut has one sign.
struct Chamber {
    signs: u32,
    label: Option<usize>,
    /// This and what follows are worked out only where there is matter.
    volume: Moments,
    /// Its facets on each cut.
    facets: Vec<Heap>,
    /// For each side of the cube that it reaches, the cuts that lie in that side.
    sides: [Option<u32>; 6],
}

impl Heap {
    fn new() -> Heap {
        Heap { moments: Moments::EMPTY, witness: (0.0, Vertex::default()), area: DVec3::ZERO }
    }

    fn add(&mut self, vertices: &[&Vertex], moments: Moments) {
        if moments.size > self.witness.0 {
            self.witness = (moments.size, middle(vertices));
        }
        self.moments.add(moments);
    }
}

fn corners(vertices: &[&Vertex]) -> [DVec3; 4] {
    std::array::from_fn(|k| vertices.get(k).map_or(DVec3::ZERO, |it| it.point))
}

fn moments(vertices: &[&Vertex]) -> Moments {
    Moments::of_simplex(&corners(vertices)[..vertices.len()])
}

fn middle(vertices: &[&Vertex]) -> Vertex {
    let count = vertices.len() as f64;
    let mean = |k: usize| vertices.iter().map(|it| it.values[k]).sum::<f64>() * (1.0 / count);
    Vertex {
        point: vertices.iter().map(|it| it.point).sum::<DVec3>() / count,
        values: std::array::from_fn(mean),
    }
}

impl Chamber {
    /// Takes in a simplex of the cube between two corners.
    fn add(&mut self, vertices: &[&Vertex], bounds: [DVec3; 2]) {
        let (dim, cuts) = (vertices.len() - 1, self.facets.len());
        self.volume.add(moments(vertices));
        for apex in 0..=dim {
            let after = |k: usize| if apex + k < dim { apex + k + 1 } else { apex + k - dim };
            let facet: [&Vertex; 3] = std::array::from_fn(|k| vertices[after(k)]);
            let (facet, mut on_cuts) = (&facet[..dim], 0);
            for cut in (0..cuts).filter(|&cut| facet.iter().all(|it| it.values[cut] == 0.0)) {
                let edge = |k: usize| facet.get(k).map_or(DVec3::Z, |it| it.point - facet[0].point);
                let area = edge(1).cross(edge(2));
                let out = area.dot(facet[0].point - vertices[apex].point).signum();
                self.facets[cut].area += area * (out / (dim - 1) as f64);
                self.facets[cut].add(facet, moments(facet));
                on_cuts |= 1 << cut;
            }
            for side in 0..2 * dim {
                if facet.iter().all(|it| it.point[side / 2] == bounds[side % 2][side / 2]) {
                    *self.sides[side].get_or_insert(on_cuts) &= on_cuts;
                }
            }
        }
    }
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
        let of_cell = |places: &[IVec3]| {
            let cuts = std::iter::repeat_n(self.cuts_of(places[0] >> depth), places.len());
            places
                .iter()
                .zip(cuts)
                .map(|(&place, cuts)| self.fragments_among(cuts, place, depth))
                .collect::<Vec<_>>()
        };
        places.chunk_by(|&a, &b| a >> depth == b >> depth).flat_map(of_cell).collect()
    }

    fn cuts_of(&self, cell: IVec3) -> Vec<Cut<'_>> {
        cut::find(&self.solids, self.in_scene(cell.as_dvec3()), self.spacing)
    }

    fn fragments_among(&self, mut cuts: Vec<Cut<'_>>, place: IVec3, depth: u32) -> Vec<Fragment> {
        let (dim, side, cell) = (self.dim(), 0.5f64.powi(depth as i32), place >> depth);
        let low = place.as_dvec3() * side;
        cuts.retain_mut(|cut| {
            let of_cell = cut.distances;
            for bits in 0..1 << dim {
                let within = low + side * corner(bits) - cell.as_dvec3();
                let distance = simplex::interpolate(&of_cell, cell, within);
                cut.distances[bits] = if distance.abs() >= SNAP * side { distance } else { 0.0 };
            }
            crosses(&cut.distances[..1 << dim])
        });
        if cuts.is_empty() {
            let moments = Moments::of_cube(low, side, dim);
            let sides = (1 << (2 * dim)) - 1;
            let whole = |label| Fragment { label, moments, sides, surface: Vec::new() };
            return (self.label)(self.in_scene(moments.center)).map(whole).into_iter().collect();
        }
        self.join(&self.chambers(&cuts, place, side), &cuts)
    }

    fn chambers(&self, cuts: &[Cut<'_>], place: IVec3, side: f64) -> Vec<Chamber> {
        let (dim, low) = (self.dim(), place.as_dvec3() * side);
        let vertex = |bits: usize| Vertex {
            point: low + side * corner(bits),
            values: std::array::from_fn(|k| cuts.get(k).map_or(0.0, |cut| cut.distances[bits])),
        };
        let mut vertices: Vec<Vertex> = Vec::with_capacity(ROOM);
        vertices.extend((0..1 << dim).map(vertex));
        let mut simplices = simplex::of_cube(place, dim);
        (0..cuts.len()).for_each(|cut| simplex::split(&mut simplices, &mut vertices, cut, dim));

        // Each simplex with its size, by its signs.
        let mut sorted: Vec<(u32, Vec<([&Vertex; 4], f64)>)> = Vec::new();
        let least = NOTHING * side.powi(dim as i32);
        for simplex in simplices {
            let own = simplex.map(|k| &vertices[k as usize]);
            let size = Moments::size_of_simplex(&corners(&own)[..=dim]);
            if size < least {
                continue;
            }
            let is_above = |&cut: &usize| own[..=dim].iter().any(|vertex| vertex.values[cut] > 0.0);
            let signs = (0..cuts.len()).filter(is_above).map(|cut| 1 << cut).sum();
            match sorted.iter_mut().find(|it| it.0 == signs) {
                Some(known) => known.1.push((own, size)),
                None => sorted.push((signs, vec![(own, size)])),
            }
        }
        let chamber = |(signs, members): (u32, Vec<([&Vertex; 4], f64)>)| {
            let largest =
                members.iter().fold(&members[0], |most, it| if it.1 > most.1 { it } else { most });
            let label = self.probe(&middle(&largest.0[..=dim]), cuts);
            let mut chamber = Chamber {
                signs,
                label,
                volume: Moments::EMPTY,
                facets: Vec::new(),
                sides: [None; 6],
            };
            if label.is_some() {
                chamber.facets = vec![Heap::new(); cuts.len()];
                members.iter().for_each(|it| chamber.add(&it.0[..=dim], [low, low + side]));
            }
            chamber
        };
        sorted.into_iter().map(chamber).collect()
    }

    /// The label at the point of the scene whose true distances from the cuts are those of a vertex. A
    /// sliver between a chord and its face would get the wrong one otherwise.
    fn probe(&self, vertex: &Vertex, cuts: &[Cut<'_>]) -> Option<usize> {
        let mut point = self.in_scene(vertex.point);
        let mut order: Vec<usize> = (0..cuts.len()).collect();
        order.sort_by(|&a, &b| vertex.values[b].abs().total_cmp(&vertex.values[a].abs()));
        for cut in order.repeat(2) {
            let (plane, wanted) =
                (cuts[cut].sources[0].plane(point, self.spacing), vertex.values[cut]);
            let distance = plane.distance / self.spacing;
            if distance.is_finite() && distance * wanted < 0.25 * wanted * wanted {
                point -= (distance - wanted) * self.spacing * plane.normal;
            }
        }
        (self.label)(point)
    }

    /// Gathers the chambers that have one label and share a facet.
    fn join(&self, chambers: &[Chamber], cuts: &[Cut<'_>]) -> Vec<Fragment> {
        let mut sets = DisjointSets::new(chambers.len());
        let mut fragments: Vec<Option<Fragment>> = Vec::new();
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
                    surface.extend(self.points(facet, &cuts[cut], beyond));
                }
            }
            let is_open = |&side: &usize| chamber.sides[side].is_some_and(|on| on & ends == 0);
            let sides = (0..6).filter(is_open).map(|side| 1 << side).sum();
            fragments.push(Some(Fragment { label, moments: chamber.volume, sides, surface }));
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

    fn points(&self, facet: &Heap, cut: &Cut<'_>, beyond: Option<usize>) -> Vec<FacetPoint> {
        let (normal, middle) =
            (facet.area / facet.moments.size, self.in_scene(facet.witness.1.point));
        // Of faces that coincide, the one that bounds the body here has the name that counts.
        let bounds =
            |it: &&cut::Source<'_>| it.land(self.solids[0], middle, self.spacing).is_some();
        let source = match &cut.sources[..] {
            [only] => only,
            all => all.iter().find(bounds).unwrap_or(&all[0]),
        };
        let point = |(point, area): (DVec3, f64)| {
            let at = source.extended(self.in_scene(point), normal, self.spacing);
            FacetPoint { point, area, normal, at, beyond }
        };
        facet.moments.points(self.dim() - 1).map(point).collect()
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
