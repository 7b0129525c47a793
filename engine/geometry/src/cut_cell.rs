//! The cut cell between a face of the staircase and the true surface.
//!
//! The face, the closest points of its corners and the walls between them enclose a cell whose volume may be
//! negative. Neighbouring cells share their walls, so what flows through the walls cancels.

use glam::{DMat3, DVec3};

use crate::{Lattice, Link, Node, Skin, Solid, SurfacePoint};

/// Faces whose normals are nearer than this cosine count as one smooth surface.
const SMOOTH: f64 = 0.9;

/// A patch that cuts off an edge can lie this many cells from one of its faces.
const FARTHEST_FACE: f64 = 2.0;

/// Keeps the split of a patch bounded when its surfaces are nearly parallel.
const RIDGE: f64 = 1e-4;

/// A side of a cut cell.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Wall {
    /// The node of the cell on the other side; the link's own node at a convex step.
    pub partner: Node,
    /// The outward area vector, in cells.
    pub area: DVec3,
}

/// The part of a cut cell's patch that lies on one surface.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Share {
    /// One bit for each boundary that it belongs to.
    pub boundaries: u64,
    /// Its middle.
    pub point: DVec3,
    /// The outward unit normal.
    pub normal: DVec3,
    /// Its area in cells, which is negative where the patch folds over.
    pub area: f64,
}

/// The cell between the face that a link crosses and the true surface.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CutCell {
    /// Its sides. In the plane only the first two count.
    pub walls: [Wall; 4],
    /// Its patch of true surface, split by surface.
    pub shares: Box<[Share]>,
    /// The part of the patch's area vector that no share has.
    pub remainder: DVec3,
    /// Its volume in cells.
    pub volume: f64,
}

/// Closest points that lie on one smooth surface.
struct Sheet {
    sample: SurfacePoint,
    boundaries: u64,
    normal_sum: DVec3,
    /// One bit for each corner whose closest point lies on it.
    corners: u8,
}

impl CutCell {
    /// The shares that belong to any of these boundaries.
    pub fn shares_of(&self, boundaries: u64) -> impl Iterator<Item = &Share> {
        self.shares.iter().filter(move |share| share.boundaries & boundaries != 0)
    }

    /// The cell of a link. `classify` gives the boundaries that a point of the surface belongs to.
    /// A periodic link has none: its one wall is the face itself.
    pub fn new(
        link: &Link,
        skin: &Skin,
        lattice: &Lattice,
        solid: &Solid,
        classify: impl Fn(&SurfacePoint) -> u64,
    ) -> CutCell {
        let (spacing, out) = (lattice.spacing(), link.direction.vector());
        let count = link.corners().len();
        let middle = lattice.position(link.node) / spacing + 0.5 * out;
        let vertex = |j: usize| &skin.vertices[link.corners()[j % count] as usize];
        let corner = |j: usize| vertex(j).corner.as_dvec3() - middle;
        let closest = |j: usize| vertex(j).closest_point() / spacing - middle;

        let mut walls = [Wall { partner: link.node, area: DVec3::ZERO }; 4];
        if let Some(partner) = link.seam {
            walls[0] = Wall { partner, area: out };
            return CutCell { walls, shares: [].into(), remainder: DVec3::ZERO, volume: 0.0 };
        }
        let (mut patch, mut moment) = (out, 0.0);
        for (j, wall) in walls[..count].iter_mut().enumerate() {
            let k = if count == 2 { j } else { j + 1 };
            wall.area = match count {
                2 => (closest(j) - corner(j)).cross(DVec3::Z) * [1.0, -1.0][j],
                _ => 0.5 * (closest(k) - corner(j)).cross(closest(j) - corner(k)),
            };
            let beside = lattice.cell(link.node) + (corner(j) + corner(k)).round().as_ivec3();
            let partner = lattice.image(beside + link.direction.step()).or(lattice.image(beside));
            wall.partner = partner.unwrap_or(link.node);
            patch -= wall.area;
            moment += 0.25 * wall.area.dot(corner(j) + corner(k) + closest(j) + closest(k));
        }

        let center = ((0..count).map(closest).sum::<DVec3>() / count as f64 + middle) * spacing;
        let sheets = sheets(link.corners().iter().map(|&vertex| skin.contacts(vertex)), &classify);
        let share = |sheet: &Sheet, normal: DVec3, area: f64| {
            let landed = sheet.sample.face.and_then(|face| solid.project(&[face], center, spacing));
            let point =
                landed.filter(|x| x.distance(center) < FARTHEST_FACE * spacing).unwrap_or(center);
            let at = SurfacePoint { point, normal: sheet.normal(), ..sheet.sample };
            Share { boundaries: classify(&at), point, normal, area }
        };
        let shares: Box<[Share]> =
            match sheets.iter().find(|s| s.corners.count_ones() == count as u32) {
                Some(sheet) => {
                    let area = patch.length().copysign(patch.dot(sheet.normal()));
                    let normal = if area == 0.0 { sheet.normal() } else { patch / area };
                    [Share { point: center, ..share(sheet, normal, area) }].into()
                }
                None => {
                    let areas = split(patch, &sheets);
                    sheets
                        .iter()
                        .zip(areas)
                        .map(|(sheet, area)| share(sheet, sheet.normal(), area))
                        .collect()
                }
            };
        let remainder = patch - shares.iter().map(|share| share.area * share.normal).sum::<DVec3>();
        moment += patch.dot(center / spacing - middle);
        // The closest points cut off a sharp edge as a prism, and a sharp corner as a pyramid.
        let beyond = |share: &Share| share.area * share.normal.dot(share.point - center) / spacing;
        let cut_off =
            shares.iter().map(beyond).sum::<f64>() / shares.len().min(lattice.dim()) as f64;
        CutCell { walls, shares, remainder, volume: moment / lattice.dim() as f64 + cut_off }
    }
}

impl Sheet {
    fn normal(&self) -> DVec3 {
        self.normal_sum.normalize_or(self.sample.normal)
    }
}

/// Groups the contacts of a face's corners by surface.
fn sheets<'a>(
    corners: impl Iterator<Item = &'a [SurfacePoint]>,
    classify: impl Fn(&SurfacePoint) -> u64,
) -> Vec<Sheet> {
    let mut sheets: Vec<Sheet> = Vec::new();
    for (j, contacts) in corners.enumerate() {
        for &contact in contacts {
            let boundaries = classify(&contact);
            let continues = |sheet: &&mut Sheet| {
                let bend = sheet.sample.normal.dot(contact.normal);
                let same_face = sheet.sample.face == contact.face && bend > 0.5;
                same_face || (bend > SMOOTH && sheet.boundaries == boundaries)
            };
            match sheets.iter_mut().find(continues) {
                Some(sheet) => {
                    sheet.normal_sum += contact.normal;
                    sheet.corners |= 1 << j;
                }
                None => sheets.push(Sheet {
                    sample: contact,
                    boundaries,
                    normal_sum: contact.normal,
                    corners: 1 << j,
                }),
            }
        }
    }
    sheets
}

/// The areas along the sheets' normals that best add up to `patch`.
fn split(patch: DVec3, sheets: &[Sheet]) -> Vec<f64> {
    let dyad = |n: DVec3| DMat3::from_cols(n * n.x, n * n.y, n * n.z);
    let spread: DMat3 = sheets.iter().map(|sheet| dyad(sheet.normal())).sum();
    let inverse = (spread + DMat3::IDENTITY * RIDGE).inverse();
    // A second round takes the ridge's bias out of well-posed splits.
    let first = inverse * patch;
    let weights = first + inverse * (patch - spread * first);
    sheets.iter().map(|sheet| sheet.normal().dot(weights)).collect()
}
