//! The cut links of a lattice, and the corners of its staircase.

mod outline;

use glam::{DVec3, IVec3};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::{Bounds, Direction, LANES, Lattice, Node, Solid, SurfacePoint};

/// A link from a node inside the solid to a neighbour outside.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Link {
    /// The node inside.
    pub node: Node,
    /// The way out.
    pub direction: Direction,
    /// The share of the link that lies inside, from 0 to 1.
    pub fraction: f64,
    /// Where the link leaves the solid.
    pub cut: SurfacePoint,
    /// The node at the other end, if the link only leaves a periodic cell to enter the next.
    pub seam: Option<Node>,
    corners: [u32; 4],
    corner_count: u8,
}

impl Link {
    /// The corners of the cell face that the link crosses, as indices of [`Skin::vertices`]. They
    /// go anticlockwise seen from outside; in the plane, with the solid on the left.
    pub fn corners(&self) -> &[u32] {
        &self.corners[..self.corner_count.into()]
    }
}

/// A corner of the staircase that bounds the cells inside.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Vertex {
    /// Its position over the spacing.
    pub corner: IVec3,
    closest: DVec3,
}

/// The closest point of a vertex, once for each face that meets there. Nearly every vertex has one, which
/// then needs no memory of its own.
#[derive(Clone, Debug)]
enum Contacts {
    One(SurfacePoint),
    Several(Box<[SurfacePoint]>),
}

impl Vertex {
    /// The nearest point of the true surface.
    pub fn closest_point(&self) -> DVec3 {
        self.closest
    }

    /// The earlier name of [`Vertex::closest_point`].
    #[deprecated = "use `closest_point`"]
    pub fn foot(&self) -> DVec3 {
        self.closest
    }
}

impl Contacts {
    fn all(&self) -> &[SurfacePoint] {
        match self {
            Contacts::One(only) => std::slice::from_ref(only),
            Contacts::Several(all) => all,
        }
    }
}

/// How a lattice meets the true surface.
#[derive(Debug)]
#[non_exhaustive]
pub struct Skin {
    /// The cut links, in the order of their nodes.
    pub links: Vec<Link>,
    /// The corners of the faces that they cross.
    pub vertices: Vec<Vertex>,
    /// For each vertex, a point of the surface nearby, on a sharp edge if one runs there.
    pub outline: Vec<DVec3>,
    /// The smallest box around the surface.
    pub bounds: Bounds,
    contacts: Vec<Contacts>,
}

/// The corners of the face that lies in `direction` from `cell`, in the order of [`Link::corners`].
fn face_corners(cell: IVec3, direction: Direction, dim: usize) -> ([IVec3; 4], usize) {
    let axis = direction.axis();
    let base = cell + direction.step().max(IVec3::ZERO);
    let [a, b] = [1, 2].map(|k| IVec3::AXES[(axis + k) % dim]);
    let mut corners = [base, base + a, base + a + b, base + b];
    let count = 2 * (dim - 1);
    if (direction.sign() < 0) != (dim == 2 && axis == 1) {
        corners[..count].reverse();
    }
    (corners, count)
}

impl Skin {
    /// Cuts every link that leaves the solid, and finds the closest point of every corner.
    pub fn new(solid: &Solid, lattice: &Lattice) -> Skin {
        let (dim, spacing) = (lattice.dim(), lattice.spacing());
        let cut = |node: Node, direction: Direction| {
            let (inside, out) = (lattice.position(node), direction.vector());
            let seam = lattice.across(node, direction);
            let cut = match seam {
                Some(_) => {
                    SurfacePoint { point: inside + 0.5 * spacing * out, normal: out, face: None }
                }
                None => solid.exit(inside, inside + spacing * out),
            };
            let fraction = ((cut.point - inside).dot(out) / spacing).clamp(0.0, 1.0);
            Link { node, direction, fraction, cut, seam, corners: [0; 4], corner_count: 0 }
        };
        let chunk_links = |chunk: usize| {
            let nodes = (chunk * LANES..(chunk + 1) * LANES).map(|node| node as Node);
            nodes.filter(|&node| lattice.is_inside(node)).flat_map(move |node| {
                let leaves = move |&out: &Direction| lattice.neighbour(node, out).is_none();
                Direction::all(dim).filter(leaves).map(move |out| (node, out))
            })
        };
        let exits: Vec<(Node, Direction)> =
            (0..lattice.chunks().len()).into_par_iter().flat_map_iter(chunk_links).collect();
        let mut links: Vec<Link> =
            exits.into_par_iter().map(|(node, out)| cut(node, out)).collect();

        let mut numbers: FxHashMap<IVec3, u32> = FxHashMap::default();
        // A corner that only periodic links touch lies inside the material, and has no cut point.
        let mut seeds: Vec<(IVec3, Option<SurfacePoint>)> = Vec::new();
        for link in &mut links {
            let (corners, count) = face_corners(lattice.cell(link.node), link.direction, dim);
            link.corner_count = count as u8;
            for (number, &corner) in link.corners.iter_mut().zip(&corners[..count]) {
                *number = *numbers.entry(corner).or_insert_with(|| {
                    seeds.push((corner, None));
                    seeds.len() as u32 - 1
                });
                if link.seam.is_none() {
                    seeds[*number as usize].1.get_or_insert(link.cut);
                }
            }
        }
        let touch = |&(corner, cut): &(IVec3, Option<SurfacePoint>)| {
            let x = corner.as_dvec3() * spacing;
            let Some(cut) = cut else {
                let itself = SurfacePoint { point: x, normal: DVec3::ZERO, face: None };
                return Contacts::One(itself);
            };
            // A cut point is on the surface, so the closest point is no further away.
            let contacts = solid.closest_points(x, cut.point.distance(x) + 1e-3 * spacing, spacing);
            match contacts[..] {
                [] => Contacts::One(cut),
                [only] => Contacts::One(only),
                _ => Contacts::Several(contacts.into()),
            }
        };
        let contacts: Vec<Contacts> = seeds.par_iter().map(touch).collect();
        let vertices: Vec<Vertex> = seeds
            .iter()
            .zip(&contacts)
            .map(|(seed, at)| Vertex { corner: seed.0, closest: at.all()[0].point })
            .collect();
        let outline = outline::outline(solid, &links, &vertices, spacing);
        let points = links
            .iter()
            .map(|link| link.cut.point)
            .chain(vertices.iter().map(Vertex::closest_point));
        Skin { bounds: Bounds::around(points), links, vertices, outline, contacts }
    }

    /// Frees what only [`CutCell::new`](crate::CutCell::new) needs, which must not be called on this skin again.
    #[doc(hidden)]
    pub fn forget_contacts(&mut self) {
        self.contacts = Vec::new();
    }

    pub(crate) fn contacts(&self, vertex: u32) -> &[SurfacePoint] {
        self.contacts.get(vertex as usize).map_or(&[], Contacts::all)
    }
}
