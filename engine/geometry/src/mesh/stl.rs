//! STL, binary and text. Stored normals are ignored.

use glam::DVec3;

use super::{Label, Soup, lines, parse_point};
use crate::files::Fault;

const HEADER: usize = 84;
const RECORD: usize = 50;

pub(super) fn parse(bytes: &[u8]) -> Result<Soup, Fault> {
    // Binary files may start with `solid` too, but their count of triangles holds a zero byte, or
    // at least fits their length. Four letters read as a count never do.
    let count = bytes
        .get(HEADER - 4..)
        .and_then(|rest| rest.first_chunk())
        .map(|count| u32::from_le_bytes(*count) as usize);
    match count {
        _ if bytes.starts_with(&[0xff, 0xfe]) => {
            Err(("it is UTF-16 text".into(), "save it as UTF-8"))
        }
        Some(count) if count <= (bytes.len() - HEADER) / RECORD => {
            Ok(binary(&bytes[HEADER..], count))
        }
        Some(count) if bytes[HEADER - 4..HEADER].contains(&0) => Err((
            format!("it announces {count} triangles but holds {}", (bytes.len() - HEADER) / RECORD),
            "it is cut short; export it again",
        )),
        _ => text(&String::from_utf8_lossy(bytes)),
    }
}

fn binary(records: &[u8], count: usize) -> Soup {
    // Some writers leave the count at zero.
    let count = if count == 0 { usize::MAX } else { count };
    let mut soup = Soup::default();
    for record in records.chunks_exact(RECORD).take(count) {
        let numbers =
            record[12..].as_chunks().0.iter().map(|&bytes| f64::from(f32::from_le_bytes(bytes)));
        let (numbers, first) = (numbers.collect::<Vec<_>>(), soup.points.len() as u32);
        soup.points.extend(numbers.chunks_exact(3).map(DVec3::from_slice));
        soup.add_polygon(&[first, first + 1, first + 2]);
    }
    soup
}

fn text(text: &str) -> Result<Soup, Fault> {
    let (mut soup, mut corners) = (Soup::default(), Vec::new());
    for (number, line) in lines(text) {
        let mut words = line.split_whitespace();
        while let Some(word) = words.next() {
            let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
            if is("solid") {
                let name: Vec<&str> =
                    words.by_ref().take_while(|word| !word.eq_ignore_ascii_case("facet")).collect();
                soup.labels.push(Label::new(soup.labels.len() as u32, vec![name.join(" ")]));
            } else if is("vertex") {
                corners.push(soup.points.len() as u32);
                soup.points.push(parse_point(&mut words, number)?);
            } else if is("endloop") || is("endfacet") {
                soup.add_polygon(&std::mem::take(&mut corners));
            } else if is("endsolid") {
                break;
            }
        }
    }
    match corners.is_empty() {
        true => Ok(soup),
        false => Err(("it ends inside a facet".into(), "it is cut short; export it again")),
    }
}
