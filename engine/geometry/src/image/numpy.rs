//! NumPy's `.npy`, indexed as `array[x, y, z]`.

use super::{Encoding, Image, checked_size, damaged};
use crate::files::Fault;

/// The header is a small Python dictionary with three keys of known form.
pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let (length, rest) = match bytes.strip_prefix(b"\x93NUMPY") {
        Some(&[1, _, a, b, ref rest @ ..]) => (usize::from(u16::from_le_bytes([a, b])), rest),
        Some(&[_, _, a, b, c, d, ref rest @ ..]) => {
            (u32::from_le_bytes([a, b, c, d]) as usize, rest)
        }
        _ => return Err(damaged("it is not a NumPy array")),
    };
    let (header, data) = rest.split_at_checked(length).ok_or_else(|| damaged("it is cut short"))?;
    let header = String::from_utf8_lossy(header).replace(' ', "").replace('"', "'");
    let between = |start: &str, end: char| {
        header.split_once(start).and_then(|(_, rest)| rest.split(end).next())
    };
    let sides = between("'shape':(", ')').and_then(|list| {
        list.split_terminator(',')
            .map(|side| side.trim_end_matches('L').parse().ok())
            .collect::<Option<Vec<u64>>>()
    });
    let sides = match sides.as_deref() {
        Some(&[x, y]) => [x, y, 1],
        Some(&[x, y, z]) => [x, y, z],
        _ => return Err(("it is not a 2D or 3D array".into(), "save one number for each voxel")),
    };
    let encoding = match between("'descr':'", '\'').map(str::as_bytes) {
        Some(&[order, kind, width @ b'1'..=b'8']) => Encoding(
            if kind == b'b' { 'u' } else { kind.into() },
            usize::from(width - b'0'),
            order == b'>',
        ),
        _ => return Err(damaged("its voxels are not plain numbers")),
    };
    let size @ [nx, ny, nz] = checked_size(sides, encoding.1 as u64)?;
    let stored = encoding.decode(data, nx * ny * nz)?;
    Ok(Image::plain(
        size,
        match header.contains("'fortran_order':True") {
            true => stored,
            false => (0..stored.len())
                .map(|k| stored[(k % nx * ny + k / nx % ny) * nz + k / (nx * ny)])
                .collect(),
        },
    ))
}
