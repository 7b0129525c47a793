//! The wall of a cavity, and the volume that it encloses.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_3;

use glam::DVec3;
use piola_core::prelude::*;
use piola_tangent::Enclosure;

/// Projecting on some planes in turn comes to where they meet within this many sweeps.
const SWEEPS: usize = 200;

/// The directed edges of an opening, and the apex of its lid unless that is its middle.
type Lid = (Vec<[usize; 2]>, Option<DVec3>);

pub(super) struct Wall {
    /// The vertices of the skin that are its corners, and where those lie.
    pub vertices: Vec<u32>,
    points: Vec<DVec3>,
    /// Facets with two or four corners.
    facets: Vec<Vec<usize>>,
    lids: Vec<Lid>,
    /// Whether an opening is not flat and has no apex.
    pub is_guess: bool,
    is_axisymmetric: bool,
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

/// A point near a rim in all the planes that it touches, if those are two or more that meet. Each has a normal and a level.
fn meeting(
    rim: &[[usize; 2]],
    points: &[DVec3],
    planes: &[(DVec3, f64)],
    tolerance: f64,
) -> Option<DVec3> {
    let height = |point: DVec3, &(normal, level): &(DVec3, f64)| point.dot(normal) - level;
    let touches = |plane: &&(DVec3, f64)| {
        rim.as_flattened().iter().filter(|&&k| height(points[k], plane).abs() < tolerance).count()
    };
    // In space a rim that only crosses a plane has few points in it.
    let own: Vec<_> =
        planes.iter().filter(|plane| touches(plane) > 2 * usize::from(rim.len() > 1)).collect();
    let sweeps = own.iter().cycle().take(SWEEPS * own.len());
    let point =
        sweeps.fold(middle(rim, points), |point, plane| point - plane.0 * height(point, plane));
    (own.len() > 1 && own.iter().all(|plane| height(point, plane).abs() < tolerance))
        .then_some(point)
}

impl Wall {
    /// That of a boundary. `about` lies in all the planes that cut it; by default those are the `planes` of symmetry.
    pub fn new(
        bit: u64,
        about: Option<DVec3>,
        planes: &[(DVec3, f64)],
        mesh: &Discretization,
    ) -> Wall {
        let corners = || mesh.links_of(bit).map(|element| mesh.link(element).corners());
        let mut vertices: Vec<u32> = corners().flatten().copied().collect();
        vertices.sort_unstable();
        vertices.dedup();
        let number = |&vertex: &u32| vertices.partition_point(|&other| other < vertex);
        let facets: Vec<Vec<usize>> =
            corners().map(|facet| facet.iter().map(number).collect()).collect();
        let points: Vec<DVec3> =
            vertices.iter().map(|&vertex| mesh.skin.outline[vertex as usize]).collect();
        let (is_axisymmetric, mut is_guess) = (mesh.is_axisymmetric(), false);
        let lid = |rim: Vec<[usize; 2]>| {
            let flat = is_flat(&rim, &points, mesh.spacing());
            let about = about.or_else(|| meeting(&rim, &points, planes, 0.1 * mesh.spacing()));
            is_guess |= !flat && about.is_none();
            (rim, about.filter(|_| !flat || mesh.dim() == 2))
        };
        let lids = openings(&facets).into_iter().map(lid).collect();
        Wall { vertices, points, facets, lids, is_guess, is_axisymmetric }
    }

    /// The volume of the undeformed cavity.
    pub fn volume_at_rest(&self) -> f64 {
        self.volume(&vec![DVec3::ZERO; self.points.len()])
    }

    /// The deformed corners, from the first undeformed one.
    fn corners(&self, displacements: &[DVec3]) -> Vec<DVec3> {
        self.points
            .iter()
            .zip(displacements)
            .map(|(rest, moved)| rest - self.points[0] + moved)
            .collect()
    }

    /// What a facet adds to the volume.
    fn of_facet(&self, facet: &[usize], x: &[DVec3]) -> f64 {
        match *facet {
            [a, b, c, d] => {
                -(x[a] + x[b] + x[c] + x[d]).dot((x[c] - x[a]).cross(x[d] - x[b])) / 24.0
            }
            _ if self.is_axisymmetric => {
                let [a, b] = [0, 1].map(|end| x[facet[end]] + self.points[0]);
                FRAC_PI_3 * (a.x * a.x + a.x * b.x + b.x * b.x) * (a.y - b.y)
            }
            _ => -0.5 * x[facet[0]].cross(x[facet[1]]).z,
        }
    }

    /// What a lid adds. Those of a body of revolution are discs, which add nothing.
    fn of_lid(&self, (rim, apex): &Lid, x: &[DVec3]) -> f64 {
        let apex = apex.map_or_else(|| middle(rim, x), |point| point - self.points[0]);
        let fan = |&[a, b]: &[usize; 2]| match self.facets[0].len() {
            2 => 0.5 * (x[b].cross(apex) + apex.cross(x[a])).z,
            _ => apex.dot(x[b].cross(x[a])) / 6.0,
        };
        -rim.iter().filter(|_| !self.is_axisymmetric).map(fan).sum::<f64>()
    }

    /// The derivative of the volume by the position of each corner.
    pub fn slopes(&self, displacements: &[DVec3]) -> Vec<DVec3> {
        let mut x = self.corners(displacements);
        let mut slopes = vec![DVec3::ZERO; x.len()];
        let step = 1e-3 * x.iter().map(|it| it.distance(x[0])).fold(0.0, f64::max);
        let mut add = |corners: &[usize], part: &dyn Fn(&[DVec3]) -> f64| {
            for &corner in corners.iter().collect::<std::collections::BTreeSet<_>>() {
                let rest = x[corner];
                for axis in 0..3 {
                    for way in [-1.0, 1.0] {
                        x[corner] = rest + DVec3::AXES[axis] * (way * step);
                        slopes[corner][axis] += way * part(&x) / (2.0 * step);
                    }
                }
                x[corner] = rest;
            }
        };
        self.facets.iter().for_each(|facet| add(facet, &|x| self.of_facet(facet, x)));
        self.lids.iter().for_each(|lid| add(lid.0.as_flattened(), &|x| self.of_lid(lid, x)));
        slopes
    }
}

impl Enclosure for Wall {
    fn points(&self) -> &[DVec3] {
        &self.points
    }

    /// It is negative if the wall encloses the body.
    fn volume(&self, displacements: &[DVec3]) -> f64 {
        let x = self.corners(displacements);
        let facets = self.facets.iter().map(|facet| self.of_facet(facet, &x));
        facets.chain(self.lids.iter().map(|lid| self.of_lid(lid, &x))).sum()
    }
}
