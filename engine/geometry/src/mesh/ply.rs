//! PLY, text and binary: vertices and faces. Colours and normals are ignored.

use glam::DVec3;
use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{Property, PropertyAccess, PropertyAccessResult};

use super::{Soup, damaged};
use crate::files::Fault;

/// A vertex or a face.
struct Element {
    point: DVec3,
    corners: Option<Vec<u32>>,
}

impl PropertyAccess for Element {
    fn new() -> Element {
        Element { point: DVec3::NAN, corners: None }
    }

    fn set_property(&mut self, name: &str, property: Property) -> PropertyAccessResult {
        let number = match property {
            Property::Double(value) => value,
            ref other => other.to_f32_lossy().map_or(f64::NAN, f64::from),
        };
        match name {
            "x" => self.point.x = number,
            "y" => self.point.y = number,
            "z" => self.point.z = number,
            "vertex_indices" | "vertex_index" => self.corners = property.to_u32_list(),
            _ => return PropertyAccessResult::Ignored,
        }
        PropertyAccessResult::Set
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Soup, Fault> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let (parser, mut reader) = (Parser::<Element>::new(), Reader::new(bytes));
    let header = parser.read_header(&mut reader).map_err(damaged)?;
    if header.elements.values().any(|element| element.count > bytes.len()) {
        return Err(damaged("it is cut short"));
    }
    let all = parser.read_payload(&mut reader, &header).map_err(damaged)?;
    let of = |kind: &str| all.get(kind).into_iter().flatten();
    let mut soup = Soup { points: of("vertex").map(|it| it.point).collect(), ..Soup::default() };
    for (number, face) in (1..).zip(of("face")) {
        let is_known = |corner: &u32| (*corner as usize) < soup.points.len();
        let corners = face.corners.as_ref().filter(|corners| corners.iter().all(is_known));
        let unknown = || damaged(format!("face {number} is no list of its vertices"));
        soup.add_polygon(corners.ok_or_else(unknown)?);
    }
    Ok(soup)
}
