//! VTK's XML formats, with the numbers appended as raw bytes.

use std::io::{self, Write};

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

/// The undeformed body as an unstructured grid, with the fields at its points.
pub(crate) fn write_grid(out: &mut dyn Write, grid: &Grid, fields: &[NodeField]) -> io::Result<()> {
    let (lattice, points) = (&*grid.mesh.lattice, grid.point_count());
    let (nodes, corners): (Vec<u32>, usize) = (lattice.nodes().collect(), 1 << lattice.dim());
    let mut data = Appended::default();
    let mut xml =
        format!("<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{}\">\n", nodes.len());
    xml += if fields.iter().any(|field| field.name == "displacement") {
        "<PointData Vectors=\"displacement\">\n"
    } else {
        "<PointData>\n"
    };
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
        xml += &data.add_items(&attributes, points, width, |point, values| {
            grid.interpolate(field, point as u32, values)
        });
    }
    xml += "</PointData>\n<Points>\n";
    xml += &data.add_items(
        "type=\"Float32\" NumberOfComponents=\"3\"",
        points,
        3,
        |point, values: &mut [f32]| {
            grid.position(point as u32).as_vec3().write_to_slice(values);
        },
    );
    xml += "</Points>\n<Cells>\n";
    xml += &data.add_items(
        "type=\"UInt32\" Name=\"connectivity\"",
        nodes.len(),
        corners,
        |cell, values: &mut [u32]| {
            values.iter_mut().zip(grid.cell(nodes[cell])).for_each(|(value, point)| *value = point);
        },
    );
    xml += &data.add_items("type=\"UInt32\" Name=\"offsets\"", nodes.len(), 1, |cell, end| {
        end[0] = ((cell + 1) * corners) as u32
    });
    const QUADRILATERAL: u8 = 9;
    const HEXAHEDRON: u8 = 12;
    let shape = if corners == 4 { QUADRILATERAL } else { HEXAHEDRON };
    xml +=
        &data.add_items("type=\"UInt8\" Name=\"types\"", nodes.len(), 1, |_, kind| kind[0] = shape);
    data.write(out, "UnstructuredGrid", &(xml + "</Cells>\n</Piece>\n"))
}

/// A `.pvd` file that lists files and their times.
pub(crate) fn write_series(out: &mut dyn Write, frames: &[(f64, String)]) -> io::Result<()> {
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>"
    )?;
    for (time, file) in frames {
        writeln!(out, "<DataSet timestep=\"{time:?}\" part=\"0\" file=\"{}\"/>", escape(file))?;
    }
    writeln!(out, "</Collection>\n</VTKFile>")
}
