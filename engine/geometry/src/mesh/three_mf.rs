//! 3MF: the objects of its build, with the components that slicers keep in further files.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::rc::Rc;

use glam::{DAffine3, DVec3};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use zip::ZipArchive;

use super::{Label, MAX_TRIANGLES, Soup, damaged};
use crate::files::{Fault, MAX_BYTES, metres, too_large};

/// The deepest nesting of components, and the most that are placed.
const MAX_DEPTH: usize = 32;
const MAX_COPIES: u32 = 100_000;

#[derive(Deserialize)]
struct Relationships {
    #[serde(rename = "Relationship")]
    all: Vec<Relationship>,
}

#[derive(Deserialize)]
struct Relationship {
    #[serde(rename = "@Target")]
    target: String,
    #[serde(rename = "@Type")]
    kind: String,
}

#[derive(Deserialize)]
struct Model {
    #[serde(rename = "@unit")]
    unit: Option<String>,
    resources: List<Object>,
    build: Option<List<Placed>>,
}

/// The children of an element that are of its main kind.
#[derive(Deserialize)]
struct List<T> {
    #[serde(default = "Vec::new", rename = "object", alias = "item", alias = "component")]
    #[serde(alias = "vertex", alias = "triangle", alias = "triangleset")]
    all: Vec<T>,
}

#[derive(Deserialize)]
struct Object {
    #[serde(rename = "@id")]
    id: u32,
    #[serde(rename = "@name")]
    name: Option<String>,
    #[serde(rename = "@type")]
    kind: Option<String>,
    mesh: Option<Mesh>,
    components: Option<List<Placed>>,
}

#[derive(Deserialize)]
struct Placed {
    #[serde(rename = "@objectid")]
    id: u32,
    #[serde(rename = "@transform")]
    transform: Option<[f64; 12]>,
    #[serde(rename = "@path")]
    path: Option<String>,
}

#[derive(Deserialize)]
struct Mesh {
    vertices: List<Vertex>,
    triangles: List<Triangle>,
    trianglesets: Option<List<TriangleSet>>,
    beamlattice: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Vertex {
    #[serde(rename = "@x")]
    x: f64,
    #[serde(rename = "@y")]
    y: f64,
    #[serde(rename = "@z")]
    z: f64,
}

#[derive(Deserialize)]
struct Triangle {
    #[serde(rename = "@v1")]
    a: u32,
    #[serde(rename = "@v2")]
    b: u32,
    #[serde(rename = "@v3")]
    c: u32,
}

#[derive(Deserialize)]
struct TriangleSet {
    #[serde(rename = "@name")]
    name: String,
    #[serde(rename = "ref", default)]
    singles: Vec<Span>,
    #[serde(rename = "refrange", default)]
    ranges: Vec<Span>,
}

#[derive(Deserialize)]
struct Span {
    #[serde(rename = "@index", alias = "@startindex")]
    first: usize,
    #[serde(rename = "@endindex")]
    last: Option<usize>,
}

struct Package<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    models: BTreeMap<String, Rc<Model>>,
    /// The bytes that may still be expanded.
    room: u64,
    copies: u32,
    soup: Soup,
}

impl Package<'_> {
    fn read<T: DeserializeOwned>(&mut self, path: &str) -> Result<T, Fault> {
        let blame = |error: &dyn std::fmt::Display| damaged(format!("{path}: {error}"));
        let file = self.archive.by_name(path.trim_start_matches('/')).map_err(|it| blame(&it))?;
        self.room = self.room.checked_sub(file.size()).ok_or_else(too_large)?;
        let (size, mut text) = (file.size(), String::new());
        file.take(size).read_to_string(&mut text).map_err(|it| blame(&it))?;
        quick_xml::de::from_str(&text).map_err(|it| blame(&it))
    }

    fn model(&mut self, path: &str) -> Result<Rc<Model>, Fault> {
        if !self.models.contains_key(path) {
            let model = self.read(path)?;
            self.models.insert(path.to_string(), Rc::new(model));
        }
        Ok(self.models[path].clone())
    }

    /// Adds an object of the model at `path`. `outer` has the name of each object that it is a component of.
    fn place(
        &mut self,
        placed: &Placed,
        path: &str,
        frame: DAffine3,
        outer: &[Option<String>],
    ) -> Result<(), Fault> {
        self.copies += 1;
        if outer.len() > MAX_DEPTH || self.copies > MAX_COPIES {
            return Err(damaged("its components contain themselves, or are too many"));
        }
        let path = placed.path.as_deref().unwrap_or(path);
        let model = self.model(path)?;
        let object = model.resources.all.iter().find(|object| object.id == placed.id);
        let object = object.ok_or_else(|| damaged(format!("it has no object {}", placed.id)))?;
        let frame = placed.transform.map_or(frame, |it| frame * DAffine3::from_cols_array(&it));
        let names = [outer, std::slice::from_ref(&object.name)].concat();
        match (object.kind.as_deref().unwrap_or("model"), &object.mesh, &object.components) {
            ("model", Some(mesh), _) if mesh.beamlattice.is_none() => self.add(mesh, frame, &names),
            (_, None, Some(parts)) => {
                parts.all.iter().try_for_each(|part| self.place(part, path, frame, &names))
            }
            ("model", ..) => Err((
                format!("object {} is a beam lattice, or otherwise no plain mesh", object.id),
                "export it as triangles",
            )),
            (kind, ..) => {
                self.soup
                    .warnings
                    .push(format!("object {} of the type `{kind}` is left out", object.id));
                Ok(())
            }
        }
    }

    fn add(&mut self, mesh: &Mesh, frame: DAffine3, names: &[Option<String>]) -> Result<(), Fault> {
        let (soup, triangles) = (&mut self.soup, &mesh.triangles.all);
        let count = mesh.vertices.all.len().max(triangles.len());
        if soup.points.len().max(soup.triangles.len()) + count > MAX_TRIANGLES {
            return Err((format!("it has more than {MAX_TRIANGLES} triangles"), "coarsen it"));
        }
        let first = soup.points.len() as u32;
        let point = |it: &Vertex| frame.transform_point3(DVec3::new(it.x, it.y, it.z));
        soup.points.extend(mesh.vertices.all.iter().map(point));
        let mut sets = vec![Vec::new(); triangles.len()];
        for set in mesh.trianglesets.iter().flat_map(|sets| &sets.all) {
            for span in set.singles.iter().chain(&set.ranges) {
                let members = sets.get_mut(span.first..=span.last.unwrap_or(span.first));
                let unknown = || damaged(format!("the set {:?} has unknown triangles", set.name));
                members.ok_or_else(unknown)?.iter_mut().for_each(|it| it.push(&set.name));
            }
        }
        for (k, &Triangle { a, b, c }) in triangles.iter().enumerate() {
            if a.max(b).max(c) as usize >= mesh.vertices.all.len() {
                return Err(damaged(format!("triangle {k} has an unknown vertex")));
            }
            if k == 0 || sets[k] != sets[k - 1] {
                let all = names.iter().flatten().chain(sets[k].iter().copied());
                soup.labels.push(Label::new(self.copies, all.cloned().collect()));
            }
            // A mirrored copy still faces outwards.
            let corners = if frame.matrix3.determinant() < 0.0 { [a, c, b] } else { [a, b, c] };
            soup.add_polygon(&corners.map(|corner| first + corner));
        }
        Ok(())
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Soup, Fault> {
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let (models, soup) = Default::default();
    let mut package = Package { archive, models, room: MAX_BYTES, copies: 0, soup };
    let Relationships { all } = package.read("_rels/.rels")?;
    let root = all.iter().find(|it| it.kind.ends_with("/3dmodel"));
    let root = &root.ok_or_else(|| damaged("it has no model"))?.target;
    let model = package.model(root)?;
    for item in model.build.iter().flat_map(|build| &build.all) {
        package.place(item, root, DAffine3::IDENTITY, &[])?;
    }
    let unit = model.unit.as_deref().unwrap_or("millimeter");
    let metres = metres(unit).ok_or_else(|| damaged(format!("its unit is `{unit}`")))?;
    Ok(Soup { metres: Some(metres), ..package.soup })
}
