//! VTK's XML formats, with the numbers appended as raw bytes.

use std::io::{self, Write};

use glam::Vec3;

use crate::grid::{Grid, NodeField};

/// Writes the bytes of one array.
type Body<'a> = Box<dyn Fn(&mut dyn Write) -> io::Result<()> + 'a>;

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
        body: impl Fn(&mut dyn Write) -> io::Result<()> + 'a,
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
            const BATCH: usize = 4096;
            let mut values = vec![T::zeroed(); BATCH * width];
            (0..count).step_by(BATCH).try_for_each(|first| {
                let values = &mut values[..BATCH.min(count - first) * width];
                values.chunks_mut(width).enumerate().for_each(|(k, item)| fill(first + k, item));
                out.write_all(bytemuck::cast_slice(values))
            })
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

impl<'a> Appended<'a> {
    /// The fields at the first `count` points of the grid, and the positions of those.
    fn add_points(
        &mut self,
        grid: &'a Grid,
        fields: &'a [NodeField],
        count: usize,
        position: impl Fn(usize) -> Vec3 + 'a,
        interpolate: fn(&Grid, &NodeField, u32, &mut [f32]),
    ) -> String {
        let warps = fields.iter().any(|field| field.name == "displacement");
        let mut xml =
            if warps { "<PointData Vectors=\"displacement\">\n" } else { "<PointData>\n" }
                .to_string();
        for field in fields {
            // ParaView warps only by vectors with three components.
            let width = if field.columns.len() == 2 { 3 } else { field.columns.len() };
            let mut attributes = format!(
                "type=\"Float32\" Name=\"{}\" NumberOfComponents=\"{width}\"",
                escape(&field.name)
            );
            for (k, column) in field.columns.iter().enumerate().filter(|_| width > 3) {
                attributes += &format!(" ComponentName{k}=\"{}\"", escape(column));
            }
            xml += &self.add_items(&attributes, count, width, move |point, values| {
                interpolate(grid, field, point as u32, values)
            });
        }
        let fill = move |point, values: &mut [f32]| position(point).write_to_slice(values);
        let positions = self.add_items("type=\"Float32\" NumberOfComponents=\"3\"", count, 3, fill);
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
    let (links, dim, mut data) = (&grid.mesh.skin.links, grid.mesh.dim(), Appended::default());
    let kind = if dim == 2 { "Lines" } else { "Polys" };
    let points =
        data.add_points(grid, fields, positions.len(), |point| positions[point], Grid::interpolate);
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
pub(crate) fn write_grid(out: &mut dyn Write, grid: &Grid, fields: &[NodeField]) -> io::Result<()> {
    let (lattice, points) = (&*grid.mesh.lattice, grid.point_count());
    let (nodes, corners): (Vec<u32>, usize) = (lattice.nodes().collect(), 1 << lattice.dim());
    let mut data = Appended::default();
    let mut xml =
        format!("<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{}\">\n", nodes.len());
    let position = |point| grid.untangled_position(point as u32).as_vec3();
    xml += &data.add_points(grid, fields, points, position, Grid::interpolate_untangled);
    xml += "<Cells>\n";
    xml += &data.add_cells(nodes.len(), corners, |cell, values| {
        values.iter_mut().zip(grid.cell(nodes[cell])).for_each(|(value, point)| *value = point);
    });
    const QUADRILATERAL: u8 = 9;
    const HEXAHEDRON: u8 = 12;
    let shape = if corners == 4 { QUADRILATERAL } else { HEXAHEDRON };
    xml +=
        &data.add_items("type=\"UInt8\" Name=\"types\"", nodes.len(), 1, |_, kind| kind[0] = shape);
    data.write(out, "UnstructuredGrid", &(xml + "</Cells>\n</Piece>\n"))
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
