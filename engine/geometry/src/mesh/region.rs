//! The inside of closed shells, by counting the crossings of rays along X.

use std::cell::{OnceCell, RefCell};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use glam::{DVec2, DVec3, Vec3Swizzles};

use super::bvh::{Tree, distance_squared, nearest_point};
use super::{Soup, Triangle};
use crate::region::{Face, Nearest, Plane, Region};
use crate::{Bounds, ShapeError};

/// The search for edges with other shapes looks at this many triangles.
const MOST_FACES: usize = 6;

pub(crate) struct Mesh {
    soup: Soup,
    /// The shell of each triangle.
    shells: Vec<u32>,
    /// For each shell, the one that it lies wholly in, as a cavity or as an island in one.
    parents: Vec<Option<u32>>,
    tree: Tree,
    serial: u64,
    /// For each triangle, one that stands for its smooth face.
    smooth_faces: OnceLock<Vec<u32>>,
}

/// The crossings of a line along X: where, and which shell.
#[derive(Default)]
struct Line {
    key: Option<(u64, DVec2)>,
    crossings: Vec<(f64, u32)>,
}

thread_local! {
    /// Nodes are tested row by row, so the same line is wanted many times running.
    static LAST_LINES: RefCell<[Line; 8]> = RefCell::default();
}

/// On which side of the edge `p` lies. Triangles that share the edge get opposite answers, and a
/// point exactly on it counts as moved a little, so every line meets a closed shell evenly often.
fn side(from: DVec2, to: DVec2, p: DVec2) -> (f64, bool) {
    let swapped = (from.x, from.y) > (to.x, to.y);
    let (a, b) = if swapped { (to, from) } else { (from, to) };
    let area = (b - a).perp_dot(p - a);
    (if swapped { -area } else { area }, (area >= 0.0) != swapped)
}

impl Mesh {
    /// The mesh, and warnings about what had to be mended.
    pub fn new(mut soup: Soup, file: &str) -> Result<(Mesh, Vec<String>), ShapeError> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let found = soup.shells(file)?;
        if found.closed.is_empty() {
            return Err(ShapeError::invalid(
                "path",
                format!("{file} has no closed surface"),
                "export the part as a solid",
            ));
        }
        let shells = found
            .closed
            .iter()
            .zip(0..)
            .flat_map(|(shell, k)| std::iter::repeat_n(k, shell.1.len()))
            .collect();
        soup.triangles = found.closed.iter().flat_map(|shell| shell.1.iter().copied()).collect();
        let tree =
            Tree::new(soup.triangles.iter().map(|triangle| Bounds::around(soup.corners(triangle))));
        let mut mesh = Mesh {
            soup,
            shells,
            parents: Vec::new(),
            tree,
            serial: SERIAL.fetch_add(1, Ordering::Relaxed),
            smooth_faces: OnceLock::new(),
        };
        mesh.parents = mesh.nest(&found.closed);
        Ok((mesh, found.warnings))
    }

    /// A shell lies in another if its box does, and so do some of its vertices, spread over it.
    /// One of another object must also face the other way, or it is an insert.
    fn nest(&self, closed: &[(u32, Vec<Triangle>)]) -> Vec<Option<u32>> {
        let extent = |shell: &(u32, Vec<Triangle>)| {
            Bounds::around(shell.1.iter().flat_map(|triangle| self.soup.corners(triangle)))
        };
        let boxes: Vec<Bounds> = closed.iter().map(extent).collect();
        let windings = vec![OnceCell::new(); closed.len()];
        let winding =
            |k: usize| *windings[k].get_or_init(|| self.soup.faces_outwards(&closed[k].1));
        let parent = |k: usize| {
            let (object, triangles) = &closed[k];
            let mut samples = triangles
                .iter()
                .step_by(triangles.len().div_ceil(64))
                .flat_map(|triangle| self.soup.corners(triangle));
            let mut hosts = self.shells_around(samples.next()?);
            let encloses = |host: &Bounds| {
                host.min.cmplt(boxes[k].min).all() && host.max.cmpgt(boxes[k].max).all()
            };
            let is_foreign = |host: u32| closed[host as usize].0 != *object;
            let is_opposite =
                |host: u32| winding(k).zip(winding(host as usize)).is_some_and(|(a, b)| a != b);
            hosts.retain(|&host| {
                encloses(&boxes[host as usize]) && (!is_foreign(host) || is_opposite(host))
            });
            while let Some(sample) = samples.next().filter(|_| !hosts.is_empty()) {
                let around = self.shells_around(sample);
                hosts.retain(|host| around.contains(host));
            }
            hosts.into_iter().min_by(|&a, &b| {
                let [own, other] = [a, b].map(|host| boxes[host as usize].size().length());
                is_foreign(a).cmp(&is_foreign(b)).then(own.total_cmp(&other))
            })
        };
        (0..closed.len()).map(parent).collect()
    }

    fn corners(&self, face: Face) -> [DVec3; 3] {
        self.soup.corners(&self.soup.triangles[face as usize])
    }

    fn cross(&self, p: DVec2, crossings: &mut Vec<(f64, u32)>) {
        crossings.clear();
        let misses = |bounds: &Bounds| {
            f64::from(p.cmplt(bounds.min.yz()).any() || p.cmpgt(bounds.max.yz()).any())
        };
        self.tree.search(0.5, misses, |face| {
            let [a, b, c] = self.corners(face.into());
            let [(wa, sa), (wb, sb), (wc, sc)] =
                [(b, c), (c, a), (a, b)].map(|(from, to)| side(from.yz(), to.yz(), p));
            if sa == sb && sb == sc && wa + wb + wc != 0.0 {
                crossings.push((
                    a.x + (wb * (b.x - a.x) + wc * (c.x - a.x)) / (wa + wb + wc),
                    self.shells[face as usize],
                ));
            }
            0.5
        });
    }

    fn shells_around(&self, x: DVec3) -> Vec<u32> {
        LAST_LINES.with_borrow_mut(|lines| {
            let line = &mut lines[self.serial as usize % 8];
            if line.key.replace((self.serial, x.yz())) != Some((self.serial, x.yz())) {
                self.cross(x.yz(), &mut line.crossings);
            }
            let mut odd = Vec::new();
            for &(_, shell) in line.crossings.iter().filter(|crossing| crossing.0 > x.x) {
                match odd.iter().position(|&other| other == shell) {
                    Some(k) => _ = odd.swap_remove(k),
                    None => odd.push(shell),
                }
            }
            odd
        })
    }

    /// The triangles within `reach`, with their squared distances. With `shrink`, the search
    /// narrows to the nearest so far, and that margin beyond it.
    fn near(&self, x: DVec3, reach: f64, shrink: Option<f64>) -> Vec<(f64, Face)> {
        let (mut found, mut limit) = (Vec::new(), reach * reach);
        self.tree.search(
            limit,
            |bounds| distance_squared(bounds, x),
            |face| {
                let corners = self.corners(face.into());
                let distance = nearest_point(corners, x).distance_squared(x);
                if distance <= limit
                    && (corners[1] - corners[0]).cross(corners[2] - corners[0]) != DVec3::ZERO
                {
                    found.push((distance, face.into()));
                    limit = shrink
                        .map_or(limit, |margin| limit.min((distance.sqrt() + margin).powi(2)));
                }
                limit
            },
        );
        found.retain(|entry: &(f64, Face)| entry.0 <= limit);
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found
    }
}

impl Mesh {
    /// Whether a point lies between two solids that touch, and only their triangles leave it out.
    fn is_in_gap(&self, x: DVec3) -> bool {
        let near = self.near(x, self.soup.gap, None);
        let object =
            |face: Face| self.soup.labels[self.soup.triangles[face as usize].label as usize].object;
        let Some(&(_, nearest)) = near.first() else { return false };
        let way = |face: Face| (nearest_point(self.corners(face), x) - x).normalize_or_zero();
        let other = near.iter().find(|it| object(it.1) != object(nearest));
        other.is_some_and(|other| way(nearest).dot(way(other.1)) < -0.5)
    }
}

impl Region for Mesh {
    /// Shells at an even depth are solid, without the shells right inside them. All those unite.
    fn contains(&self, x: DVec3) -> bool {
        let around = self.shells_around(x);
        let depth = |shell: u32| {
            std::iter::successors(self.parents[shell as usize], |&up| self.parents[up as usize])
                .count()
        };
        around.iter().any(|&shell| {
            depth(shell) % 2 == 0
                && around.iter().all(|&other| self.parents[other as usize] != Some(shell))
        }) || (self.soup.gap > 0.0 && self.is_in_gap(x))
    }

    fn bounds(&self) -> Bounds {
        self.tree.bounds()
    }

    fn face_count(&self) -> Face {
        self.shells.len() as Face
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let normal = self.soup.normal(&self.soup.triangles[face as usize]).normalize_or(DVec3::X);
        Plane { distance: normal.dot(x - self.corners(face)[0]), normal }
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        // One triangle stands for all those that lie in its plane.
        let first = faces.len();
        for (_, face) in self.near(x, reach, None) {
            let normal = self.plane(face, x).normal;
            let repeats = |&other: &Face| {
                let plane = self.plane(other, self.corners(face)[0]);
                plane.normal.dot(normal).abs() > 1.0 - 1e-9 && plane.distance.abs() < 1e-6 * reach
            };
            if faces.len() - first < MOST_FACES && !faces[first..].iter().any(repeats) {
                faces.push(face);
            }
        }
    }

    fn nearest(&self, x: DVec3, reach: f64, found: &mut Vec<Nearest>) {
        let near = self.near(x, reach, Some(1e-7 * reach));
        let Some(&(_, best)) = near.first() else { return };
        let point = nearest_point(self.corners(best), x);
        let mut witnesses: Vec<(Face, DVec3)> = Vec::new();
        for (_, face) in near {
            let (corners, normal) = (self.corners(face), self.plane(face, x).normal);
            let touches = nearest_point(corners, point).distance(point) <= 1e-6 * reach;
            if touches
                && witnesses
                    .iter()
                    .all(|other| self.plane(other.0, x).normal.dot(normal).abs() < 0.98)
            {
                witnesses.push((
                    face,
                    point.move_towards((corners[0] + corners[1] + corners[2]) / 3.0, 1e-2 * reach),
                ));
            }
        }
        found.push(Nearest { point, witnesses });
    }

    fn smooth_face(&self, face: Face) -> Face {
        self.smooth_faces.get_or_init(|| self.soup.smooth_faces())[face as usize].into()
    }

    fn is_named(&self, face: Face, name: &str) -> bool {
        self.soup.labels[self.soup.triangles[face as usize].label as usize]
            .names
            .iter()
            .any(|own| own == name)
    }
}
