//! Wavefront OBJ: vertices, faces, objects and groups. The rest is ignored.

use super::{Label, Soup, lines, parse_point};
use crate::files::Fault;

pub(super) fn parse(bytes: &[u8]) -> Result<Soup, Fault> {
    if bytes.starts_with(&[0xff, 0xfe]) {
        return Err(("it is UTF-16 text".into(), "save it as UTF-8"));
    }
    let (mut soup, text) = (Soup::default(), String::from_utf8_lossy(bytes));
    let (mut object, mut statement) = (Label::default(), String::new());
    for (number, line) in lines(&text) {
        let line = line.split('#').next().unwrap_or_default().trim();
        statement += line.trim_end_matches('\\');
        statement.push(' ');
        if line.ends_with('\\') {
            continue;
        }
        let mut words = statement.split_whitespace();
        match words.next() {
            Some("v") => soup.points.push(parse_point(&mut words, number)?),
            Some("f") => {
                let corners: Option<Vec<u32>> =
                    words.map(|word| corner(word, soup.points.len())).collect();
                let fault = || {
                    (
                        format!("line {number} is not a face of vertices that come before it"),
                        "correct the line, or export the file again",
                    )
                };
                soup.add_polygon(&corners.filter(|corners| corners.len() >= 3).ok_or_else(fault)?);
            }
            Some("o") => {
                object = Label::new(object.object + 1, vec![words.collect::<Vec<_>>().join(" ")]);
                soup.labels.push(object.clone());
            }
            Some("g") => {
                let groups: Vec<String> = words.map(String::from).collect();
                let names = [&object.names[..], &[groups.join(" ")], &groups].concat();
                soup.labels.push(Label::new(object.object, names));
            }
            _ => {}
        }
        statement.clear();
    }
    Ok(soup)
}

/// The vertex of a word such as `7/2/5`. Negative numbers count back from the latest.
fn corner(word: &str, vertices: usize) -> Option<u32> {
    let number: i64 = word.split('/').next()?.parse().ok()?;
    let index = if number < 0 { vertices as i64 + number } else { number - 1 };
    (0..vertices as i64).contains(&index).then_some(index as u32)
}
