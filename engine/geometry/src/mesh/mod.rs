//! Solids bounded by triangles, taken as they come.

mod bvh;
mod faces;
mod obj;
mod ply;
mod region;
mod repair;
mod step;
mod stl;
mod three_mf;

use std::path::Path;

use glam::{DAffine3, DVec3};
pub(crate) use region::Mesh;

use crate::{ShapeError, files};

/// The most triangles that the copies of an assembly or the faces of a CAD model may make.
const MAX_TRIANGLES: usize = 20_000_000;

#[derive(Clone, Copy, Debug)]
struct Triangle {
    corners: [u32; 3],
    /// Its entry in [`Soup::labels`].
    label: u32,
}

/// The object that some triangles belong to, and the names by which a boundary can select them.
#[derive(Clone, Debug, Default)]
struct Label {
    object: u32,
    names: Vec<String>,
    /// The number of the face, if the file has faces.
    face: Option<u32>,
}

/// Triangles as a file lists them.
#[derive(Debug, Default)]
pub(crate) struct Soup {
    pub points: Vec<DVec3>,
    triangles: Vec<Triangle>,
    labels: Vec<Label>,
    /// The metres in the unit of the points, if the file states one.
    pub metres: Option<f64>,
    /// The widest gap that the triangles of two solids may leave where those touch.
    pub gap: f64,
    pub warnings: Vec<String>,
}

fn damaged(error: impl std::fmt::Display) -> files::Fault {
    (format!("it is damaged: {error}"), "export it again")
}

impl Label {
    fn new(object: u32, names: Vec<String>) -> Label {
        Label { object, names, face: None }
    }
}

impl Soup {
    pub fn read(path: &Path, attached: Option<&[u8]>) -> Result<Soup, ShapeError> {
        files::take_or_read(attached, path, |bytes| {
            let soup = match files::extension(path).as_str() {
                "stl" => stl::parse(bytes)?,
                "obj" => obj::parse(bytes)?,
                "ply" => ply::parse(bytes)?,
                "3mf" => three_mf::parse(bytes)?,
                "step" | "stp" | "p21" => step::parse(bytes)?,
                _ => {
                    return Err((
                        "it is none of .step, .stp, .3mf, .stl, .obj and .ply".into(),
                        "export the part in one of those formats; for a scan, use Voxels(path: …)",
                    ));
                }
            };
            match soup
                .points
                .iter()
                .position(|point| point.abs().max_element() > 1e30 || !point.is_finite())
            {
                Some(k) => {
                    Err((format!("vertex {} is not a finite point", k + 1), "export it again"))
                }
                None if soup.triangles.is_empty() => {
                    Err(("it has no faces".into(), "export the part's surface"))
                }
                None => Ok(soup),
            }
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.labels.iter().flat_map(|label| &label.names)
    }

    pub fn place(&mut self, frame: DAffine3) {
        self.points.iter_mut().for_each(|point| *point = frame.transform_point3(*point));
        self.gap *= DVec3::AXES
            .map(|it| frame.transform_vector3(it).length())
            .into_iter()
            .fold(0.0, f64::max);
    }

    /// Keeps what has a name, and says whether there is any.
    pub fn keep_named(&mut self, name: &str) -> bool {
        let has_it = |label: &Label| label.names.iter().any(|own| own == name);
        if !self.labels.iter().any(has_it) {
            return false;
        }
        self.triangles.retain(|triangle| has_it(&self.labels[triangle.label as usize]));
        self.labels.iter_mut().filter(|label| !has_it(label)).for_each(|it| it.names.clear());
        true
    }

    /// Adds a polygon as a fan, under the latest label. Where a concave one's triangles overlap they
    /// cancel, since only the parity of crossings counts.
    fn add_polygon(&mut self, corners: &[u32]) {
        if self.labels.is_empty() {
            self.labels.push(Label::default());
        }
        let label = self.labels.len() as u32 - 1;
        self.triangles.extend(
            corners
                .windows(2)
                .skip(1)
                .map(|pair| Triangle { corners: [corners[0], pair[0], pair[1]], label }),
        );
    }

    fn corners(&self, triangle: &Triangle) -> [DVec3; 3] {
        triangle.corners.map(|corner| self.points[corner as usize])
    }

    /// Twice the area vector.
    fn normal(&self, triangle: &Triangle) -> DVec3 {
        let [a, b, c] = self.corners(triangle);
        (b - a).cross(c - a)
    }
}

/// The lines of a text file with their numbers, whichever way they end.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let end = if text.contains('\n') { '\n' } else { '\r' };
    (1..).zip(text.trim_start_matches('\u{feff}').split(end))
}

fn parse_point<'a>(
    words: &mut impl Iterator<Item = &'a str>,
    line: usize,
) -> Result<DVec3, files::Fault> {
    // Some exporters write decimal commas.
    let number = |word: &str| word.parse().or_else(|_| word.replace(',', ".").parse()).ok();
    match [(); 3].map(|()| words.next().and_then(number)) {
        [Some(x), Some(y), Some(z)] => Ok(DVec3::new(x, y, z)),
        _ => Err((
            format!("line {line} is not a vertex of three numbers"),
            "correct the line, or export the file again",
        )),
    }
}
