//! VTK's XML formats, with the numbers appended as raw bytes.

use std::borrow::Borrow;
use std::io::{self, Write};

use glam::Vec3;
use piola_core::Result;
use piola_geometry::Node;

use crate::corners::{Corners, Moved, NodeField};
use crate::grid::Grid;

/// A field whose values are taken only when their turn in a file has come, so that one is in memory at a time.
pub(crate) struct Due<'a, F = NodeField> {
    pub name: String,
    pub columns: Vec<String>,
    pub take: Box<dyn FnOnce() -> Result<F> + 'a>,
}

impl<'a> From<&'a NodeField> for Due<'a, &'a NodeField> {
    fn from(field: &'a NodeField) -> Self {
        Due {
            name: field.name.clone(),
            columns: field.columns.clone(),
            take: Box::new(move || Ok(field)),
        }
    }
}

/// Writes the bytes of one array.
type Body<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

/// Arrays that are described first and written at the end of the file.
#[derive(Default)]
struct Appended<'a> {
    arrays: Vec<(usize, Body<'a>)>,
}

impl<'a> Appended<'a> {
    /// The element that describes an array of this many bytes.
    fn add(
        &mut self,
        attributes: &str,
        bytes: usize,
        body: impl FnOnce(&mut dyn Write) -> io::Result<()> + 'a,
    ) -> String {
        let offset: usize = self.arrays.iter().map(|array| size_of::<u64>() + array.0).sum();
        self.arrays.push((bytes, Box::new(body)));
        format!("<DataArray {attributes} format=\"appended\" offset=\"{offset}\"/>\n")
    }

    /// An array with `width` numbers for each of `count` items, which `fill` computes one by one.
    fn add_items<T: bytemuck::Pod>(
        &mut self,
        attributes: &str,
        count: usize,
        width: usize,
        fill: impl Fn(usize, &mut [T]) + 'a,
    ) -> String {
        self.add(attributes, count * width * size_of::<T>(), move |out| {
            write_items(out, count, width, fill)
        })
    }

    fn write(self, out: &mut dyn Write, kind: &str, content: &str) -> io::Result<()> {
        let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
        writeln!(out, "<?xml version=\"1.0\"?>")?;
        writeln!(
            out,
            "<VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\">"
        )?;
        write!(out, "<{kind}>\n{content}</{kind}>\n<AppendedData encoding=\"raw\">\n_")?;
        for (bytes, body) in self.arrays {
            out.write_all(&(bytes as u64).to_ne_bytes())?;
            body(out)?;
        }
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    }
}

fn escape(text: &str) -> String {
    let spell = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        _ if c.is_control() => " ".to_string(),
        _ => c.to_string(),
    };
    text.chars().map(spell).collect()
}

fn write_items<T: bytemuck::Pod>(
    out: &mut dyn Write,
    count: usize,
    width: usize,
    fill: impl Fn(usize, &mut [T]),
) -> io::Result<()> {
    const BATCH: usize = 4096;
    let mut values = vec![T::zeroed(); BATCH * width];
    (0..count).step_by(BATCH).try_for_each(|first| {
        let values = &mut values[..BATCH.min(count - first) * width];
        values.chunks_mut(width).enumerate().for_each(|(k, item)| fill(first + k, item));
        out.write_all(bytemuck::cast_slice(values))
    })
}

/// The attributes of a field's array, and its numbers for each point.
fn describe(name: &str, columns: &[String]) -> (String, usize) {
    // ParaView warps only by vectors with three components.
    let width = if columns.len() == 2 { 3 } else { columns.len() };
    let mut attributes =
        format!("type=\"Float32\" Name=\"{}\" NumberOfComponents=\"{width}\"", escape(name));
    for (k, column) in columns.iter().enumerate().filter(|_| width > 3) {
        attributes += &format!(" ComponentName{k}=\"{}\"", escape(column));
    }
    (attributes, width)
}

/// The attribute that tells ParaView what to warp by.
fn vectors<'a>(mut names: impl Iterator<Item = &'a str>) -> &'static str {
    if names.any(|name| name == "displacement") { " Vectors=\"displacement\"" } else { "" }
}

const POSITIONS: &str = "type=\"Float32\" NumberOfComponents=\"3\"";

impl<'a> Appended<'a> {
    /// The fields at the first `count` points, and the positions of those.
    fn add_points<F: Borrow<NodeField> + 'a>(
        &mut self,
        (corners, moved): (&'a Corners, &'a Moved),
        fields: Vec<Due<'a, F>>,
        count: usize,
        position: impl Fn(usize) -> Vec3 + 'a,
    ) -> String {
        let mut xml = format!("<PointData{}>\n", vectors(fields.iter().map(|it| it.name.as_str())));
        for Due { name, columns, take } in fields {
            let (attributes, width) = describe(&name, &columns);
            xml += &self.add(&attributes, count * width * size_of::<f32>(), move |out| {
                let field = take().map_err(io::Error::other)?;
                write_items(out, count, width, |point, values| {
                    let stencil = moved.get(&(point as u32)).map(|it| &it.1);
                    corners.interpolate_with(stencil, field.borrow(), point as u32, values)
                })
            });
        }
        let fill = move |point, values: &mut [f32]| position(point).write_to_slice(values);
        let positions = self.add_items(POSITIONS, count, 3, fill);
        format!("{xml}</PointData>\n<Points>\n{positions}</Points>\n")
    }

    /// Cells that all have the same number of corners.
    fn add_cells(
        &mut self,
        count: usize,
        corners: usize,
        fill: impl Fn(usize, &mut [u32]) + 'a,
    ) -> String {
        let connectivity =
            self.add_items("type=\"UInt32\" Name=\"connectivity\"", count, corners, fill);
        connectivity
            + &self.add_items("type=\"UInt32\" Name=\"offsets\"", count, 1, move |cell, end| {
                end[0] = ((cell + 1) * corners) as u32
            })
    }
}

/// The surface as polydata with its vertices at `positions`: quadrilaterals, or lines in the plane.
pub(crate) fn write_surface(
    out: &mut dyn Write,
    grid: &Grid,
    positions: &[Vec3],
    fields: &[NodeField],
) -> io::Result<()> {
    let (unmoved, fields) = (Moved::default(), fields.iter().map(Due::from).collect());
    let (links, dim, mut data) = (&grid.mesh.skin.links, grid.mesh.dim(), Appended::default());
    let kind = if dim == 2 { "Lines" } else { "Polys" };
    let points =
        data.add_points((grid, &unmoved), fields, positions.len(), |point| positions[point]);
    let cells = data.add_cells(links.len(), 2 * (dim - 1), |link, corners| {
        corners.copy_from_slice(links[link].corners())
    });
    let counts =
        format!("NumberOfPoints=\"{}\" NumberOf{kind}=\"{}\"", positions.len(), links.len());
    data.write(
        out,
        "PolyData",
        &format!("<Piece {counts}>\n{points}<{kind}>\n{cells}</{kind}>\n</Piece>\n"),
    )
}

/// The undeformed body as an unstructured grid, with the fields at its points.
pub(crate) fn write_grid<'a, F: Borrow<NodeField> + 'a>(
    out: &mut dyn Write,
    grid: &'a Grid,
    fields: impl IntoIterator<Item = impl Into<Due<'a, F>>>,
) -> io::Result<()> {
    let fields = fields.into_iter().map(Into::into).collect();
    write_cells(out, (grid, grid.untangled()), &Vec::from_iter(grid.lattice.nodes()), fields)
}

/// The same for the cells of some nodes.
pub(crate) fn write_cells<'a, F: Borrow<NodeField> + 'a>(
    out: &mut dyn Write,
    (grid, moved): (&'a Corners, &'a Moved),
    nodes: &[Node],
    fields: Vec<Due<'a, F>>,
) -> io::Result<()> {
    let (points, corners, count) = (grid.point_count(), 1 << grid.lattice.dim(), nodes.len());
    let mut data = Appended::default();
    let mut xml = format!("<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{count}\">\n");
    let position = |point: usize| {
        moved.get(&(point as u32)).map_or_else(|| grid.position(point as u32), |it| it.0).as_vec3()
    };
    xml += &data.add_points((grid, moved), fields, points, position);
    xml += "<Cells>\n";
    xml += &data.add_cells(count, corners, move |cell, values| {
        values.iter_mut().zip(grid.cell(nodes[cell])).for_each(|(value, point)| *value = point);
    });
    const QUADRILATERAL: u8 = 9;
    const HEXAHEDRON: u8 = 12;
    let shape = if corners == 4 { QUADRILATERAL } else { HEXAHEDRON };
    xml +=
        &data.add_items("type=\"UInt8\" Name=\"types\"", count, 1, move |_, kind| kind[0] = shape);
    data.write(out, "UnstructuredGrid", &(xml + "</Cells>\n</Piece>\n"))
}

/// A `.pvtu` file, which joins the pieces of a grid. Each field has its name and its columns.
pub(crate) fn write_index(
    out: &mut dyn Write,
    fields: &[(&str, &[String])],
    pieces: &[String],
) -> io::Result<()> {
    writeln!(out, "<?xml version=\"1.0\"?>\n<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\">")?;
    writeln!(
        out,
        "<PUnstructuredGrid GhostLevel=\"0\">\n<PPointData{}>",
        vectors(fields.iter().map(|it| it.0))
    )?;
    fields.iter().try_for_each(|it| writeln!(out, "<PDataArray {}/>", describe(it.0, it.1).0))?;
    writeln!(out, "</PPointData>\n<PPoints>\n<PDataArray {POSITIONS}/>\n</PPoints>")?;
    pieces.iter().try_for_each(|file| writeln!(out, "<Piece Source=\"{}\"/>", escape(file)))?;
    writeln!(out, "</PUnstructuredGrid>\n</VTKFile>")
}

/// A `.pvd` file that lists the file of each part at each time. The parts may have names.
pub(crate) fn write_series(
    out: &mut dyn Write,
    frames: &[(f64, Vec<String>)],
    names: &[String],
) -> io::Result<()> {
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>"
    )?;
    for (time, files) in frames {
        for (part, file) in files.iter().enumerate() {
            let name = names
                .get(part)
                .map(|name| format!(" name=\"{}\"", escape(name)))
                .unwrap_or_default();
            writeln!(
                out,
                "<DataSet timestep=\"{time:?}\" part=\"{part}\"{name} file=\"{}\"/>",
                escape(file)
            )?;
        }
    }
    writeln!(out, "</Collection>\n</VTKFile>")
}
