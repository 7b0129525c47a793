//! STEP: the solids of a part or an assembly, as triangles in millimetres that keep their faces and names.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use glam::DVec3;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use stepmesh::internals::{
    Brep, Frame, Instance, Model, Surface, Transform, Units, VRef, decode_brep, decode_model,
    edge_polylines, tessellate_face,
};
use stepmesh::p21::{Exchange, Value};
use stepmesh::{Error, Options, read_step};

use super::{Label, MAX_TRIANGLES, Soup};
use crate::Bounds;
use crate::files::Fault;

/// How far triangles may lie from the surface, over the size of their solid. The later ones are for
/// files whose own edges lie further than that from their faces.
const DEFLECTIONS: [f64; 3] = [1e-4, 5e-4, 2e-3];
/// The radians by which neighbouring triangles may turn.
const TURN: f64 = 0.25;

fn fault(error: Error) -> Fault {
    let help = match error {
        Error::NoGeometry | Error::OpenShell { .. } => "export solids, all in one file",
        Error::Unsupported { ref entity, .. } if entity.starts_with("assembly") => {
            "export the assembly as one file"
        }
        Error::NotStep | Error::Syntax { .. } => "export it again as STEP AP214 or AP242",
        _ => "export it as 3MF or as a fine STL in its place",
    };
    (error.to_string(), help)
}

/// The names that a file gives its solids and faces: their own, and those of layers and of shape aspects.
fn names(file: &Exchange) -> BTreeMap<u64, Vec<String>> {
    let name = |id: u64| {
        let records = &file.entities.get(&id)?.records;
        records.iter().find_map(|record| match record.params.first()? {
            Value::Str(name) if !["", "NONE", "NULL"].contains(&name.trim()) => Some(name.clone()),
            _ => None,
        })
    };
    let mut all = BTreeMap::<u64, Vec<String>>::new();
    for (&id, entity) in &file.entities {
        for record in &entity.records {
            let (source, items) = match (record.name.as_str(), &record.params[..]) {
                (
                    "MANIFOLD_SOLID_BREP" | "BREP_WITH_VOIDS" | "ADVANCED_FACE" | "FACE_SURFACE",
                    _,
                ) => (id, &[Value::Ref(id)][..]),
                ("PRESENTATION_LAYER_ASSIGNMENT", [_, _, Value::List(items)]) => (id, &items[..]),
                ("GEOMETRIC_ITEM_SPECIFIC_USAGE", [_, _, Value::Ref(aspect), _, item]) => {
                    (*aspect, std::slice::from_ref(item))
                }
                _ => continue,
            };
            for item in items {
                if let &Value::Ref(item) = item {
                    all.entry(item).or_default().extend(name(source));
                }
            }
        }
    }
    all
}

/// A solid where an assembly places it, with the names of the parts around it.
struct Placed {
    id: u64,
    units: Units,
    transform: Transform,
    names: Vec<String>,
}

/// In the order in which [`read_step`] gives them.
fn place(model: &Model, it: &Instance, outer: (&Transform, &[String]), all: &mut Vec<Placed>) {
    let (part, transform) = (&model.parts[it.part], outer.0.compose(&it.transform));
    let names = [outer.1, part.name.as_slice()].concat();
    for &(id, units) in &part.breps {
        all.push(Placed { id, units, transform: transform.clone(), names: names.clone() });
    }
    part.children.iter().for_each(|child| place(model, child, (&transform, &names), all));
}

/// Whether two faces lie on one surface. Many programs split a hole or a ball into halves.
fn is_same(a: &Surface, b: &Surface) -> bool {
    let is_near = |a: f64, b: f64| (a - b).abs() < 1e-6;
    let shift = |a: &Frame, b: &Frame| DVec3::from(a.origin) - DVec3::from(b.origin);
    let share_axis = |a: &Frame, b: &Frame| {
        [b.z.into(), shift(a, b)].iter().all(|it: &DVec3| it.cross(a.z.into()).length() < 1e-6)
    };
    use Surface::{Cone, Cylinder, Sphere, Torus};
    match (a, b) {
        (Cylinder { frame: a, r }, Cylinder { frame: b, r: s }) => {
            share_axis(a, b) && is_near(*r, *s)
        }
        (Sphere { frame: a, r }, Sphere { frame: b, r: s }) => {
            is_near(shift(a, b).length(), 0.0) && is_near(*r, *s)
        }
        (Cone { frame: a, half_angle, .. }, Cone { frame: b, half_angle: other, .. }) => {
            share_axis(a, b) && is_near(*half_angle, *other)
        }
        (Torus { frame: a, major, minor }, Torus { frame: b, major: large, minor: small }) => {
            share_axis(a, b)
                && is_near(shift(a, b).length(), 0.0)
                && is_near(*major, *large)
                && is_near(*minor, *small)
        }
        _ => a == b,
    }
}

/// The triangles of a face in its solid's own coordinates.
struct Face {
    id: u64,
    /// The first face of the solid that lies on the same surface.
    surface: u32,
    triangles: Vec<[[f64; 3]; 3]>,
}

fn faces(solid: &Brep, options: &Options) -> Result<Vec<Face>, Error> {
    let edges = edge_polylines(solid, options)?;
    let all: Vec<_> = solid
        .shells
        .iter()
        .flat_map(|shell| shell.faces.iter().map(|face| (face, shell.reversed)))
        .collect();
    let faces: Result<Vec<Face>, Error> = all
        .par_iter()
        .map(|&(face, is_reversed)| {
            let mesh = tessellate_face(face, &edges, options)?;
            let point = |corner: VRef| match corner {
                VRef::Edge { edge, i } => edges[&edge][i],
                VRef::Inner(i) => mesh.inner[i],
            };
            let corners = |&[a, b, c]: &[VRef; 3]| if is_reversed { [a, c, b] } else { [a, b, c] };
            let surface = all.iter().position(|other| is_same(&other.0.surface, &face.surface));
            Ok(Face {
                id: face.id,
                surface: surface.unwrap_or(0) as u32,
                triangles: mesh.tris.iter().map(|it| corners(it).map(point)).collect(),
            })
        })
        .collect();
    faces.and_then(|all| is_closed(&all).then_some(all).ok_or(Error::OpenShell { id: solid.id }))
}

/// Whether each edge is run along as often one way as the other.
fn is_closed(faces: &[Face]) -> bool {
    let mut uses = FxHashMap::<_, i32>::default();
    for corners in faces.iter().flat_map(|face| &face.triangles) {
        let [a, b, c] = corners.map(|point| point.map(|x| (x + 0.0).to_bits()));
        for [from, to] in [[a, b], [b, c], [c, a]] {
            *uses.entry([from.min(to), from.max(to)]).or_default() += from.cmp(&to) as i32;
        }
    }
    uses.values().all(|&count| count == 0)
}

/// The diagonal of the box around a solid, roughly. A ball reaches far beyond its edges.
fn size(solid: &Brep) -> Result<f64, Error> {
    let rough = options(1e6, 0.8);
    let edges = edge_polylines(solid, &rough)?;
    let faces = solid.shells.iter().flat_map(|shell| &shell.faces);
    let inner =
        faces.flat_map(|face| tessellate_face(face, &edges, &rough)).flat_map(|it| it.inner);
    let points = edges.values().flatten().copied().chain(inner);
    Ok(Bounds::around(points.map(DVec3::from)).size().length())
}

fn options(linear_deflection: f64, angular_deflection: f64) -> Options {
    Options { linear_deflection, angular_deflection, max_triangles: Some(MAX_TRIANGLES) }
}

/// The first that succeeds of the ever looser deflections for a size, with that deflection.
fn finest<T>(size: f64, attempt: impl Fn(&Options) -> Result<T, Error>) -> Result<(T, f64), Error> {
    let with = |share: f64| Ok((attempt(&options(share * size, TURN))?, share * size));
    DEFLECTIONS[1..].iter().fold(with(DEFLECTIONS[0]), |last, &share| last.or_else(|_| with(share)))
}

impl Soup {
    fn add_triangles(&mut self, label: Label, triangles: impl Iterator<Item = [[f64; 3]; 3]>) {
        self.labels.push(label);
        for corners in triangles {
            let first = self.points.len() as u32;
            self.points.extend(corners.map(DVec3::from));
            self.add_polygon(&[first, first + 1, first + 2]);
        }
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Soup, Fault> {
    let file = stepmesh::p21::parse(bytes).map_err(fault)?;
    let (model, names, mut solids) =
        (decode_model(&file).map_err(fault)?, names(&file), Vec::new());
    model.roots.iter().for_each(|it| place(&model, it, (&Transform::identity(), &[]), &mut solids));

    let mut soup = Soup { metres: Some(1e-3), ..Soup::default() };
    let (mut meshed, mut whole) = (BTreeMap::new(), None);
    for (object, solid) in (0..).zip(&solids) {
        let own = |id: u64| names.get(&id).map_or(&[][..], Vec::as_slice);
        let of_solid = [&solid.names, own(solid.id)].concat();
        let (size, found) = match meshed.entry(solid.id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let solid = decode_brep(&file, solid.id, solid.units).map_err(fault)?;
                let size = size(&solid).map_err(fault)?;
                new.insert((size, finest(size, |options| faces(&solid, options))))
            }
        };
        let deflection = if let Ok((faces, deflection)) = found {
            for face in faces {
                let names = [&of_solid, own(face.id)].concat();
                let placed = face.triangles.iter().map(|it| it.map(|x| solid.transform.apply(x)));
                soup.add_triangles(Label { object, names, face: Some(face.surface) }, placed);
            }
            *deflection
        } else {
            // Faces whose edges nearly cross need finer edges, which only the mesher of whole files finds.
            let all = whole.get_or_insert_with(|| finest(*size, |it| read_step(bytes, it)));
            let (all, deflection) = all.as_ref().map_err(|it| fault(it.clone()))?;
            let mesh = &all.solids[object as usize];
            let corners = mesh.triangles.iter().map(|it| it.map(|k| mesh.positions[k as usize]));
            soup.add_triangles(Label::new(object, of_solid), corners);
            soup.warnings.push(format!("solid #{} is read without its faces' names", solid.id));
            *deflection
        };
        soup.gap = soup.gap.max(2.0 * deflection * f64::from(solids.len() > 1));
        if soup.triangles.len() > MAX_TRIANGLES {
            return Err((
                format!("it needs more than {MAX_TRIANGLES} triangles"),
                "export fewer parts",
            ));
        }
    }
    Ok(soup)
}
