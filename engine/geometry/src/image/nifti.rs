//! NIfTI-1 and NIfTI-2, plain or gzipped.

use std::io::Read;

use glam::{DAffine3, DMat3, DQuat, DVec3};
use nifti::{Endianness, NiftiHeader};

use super::{Encoding, Geometry, Image, checked_size, damaged, several};
use crate::files::Fault;

/// The bytes of a header of the first and of the second version. Each starts with that number.
const HEADERS: [usize; 2] = [348, 540];

/// The header in the form of the first version, and the bytes that it took.
fn read_header(source: &mut dyn Read) -> Result<(NiftiHeader, usize), Fault> {
    let mut bytes = [0; HEADERS[1]];
    source.read_exact(&mut bytes[..HEADERS[0]]).map_err(damaged)?;
    let second = HEADERS[1] as u32;
    let is_big_endian = bytes.starts_with(&second.to_be_bytes());
    if !is_big_endian && !bytes.starts_with(&second.to_le_bytes()) {
        return Ok((NiftiHeader::from_reader(&bytes[..HEADERS[0]]).map_err(damaged)?, HEADERS[0]));
    }
    source.read_exact(&mut bytes[HEADERS[0]..]).map_err(damaged)?;
    // The crate knows only the first version. The second has the same fields, wider and elsewhere.
    let at = |offset: usize, kind: char, width: usize| {
        Encoding(kind, width, is_big_endian).number(&bytes[offset..][..width])
    };
    let real = |offset: usize| at(offset, 'f', 8);
    let row = |offset: usize| [0, 8, 16, 24].map(|k| real(offset + k));
    let dim: [f32; 8] = std::array::from_fn(|k| at(16 + 8 * k, 'i', 8));
    if dim.iter().any(|&side| side > u16::MAX.into()) {
        return Err(("it has more than 65535 voxels along an axis".into(), "crop it"));
    }
    let header = NiftiHeader {
        datatype: at(12, 'i', 2) as i16,
        dim: dim.map(|side| side as u16),
        pixdim: std::array::from_fn(|k| real(104 + 8 * k)),
        vox_offset: at(168, 'i', 8),
        scl_slope: real(176),
        scl_inter: real(184),
        qform_code: at(344, 'i', 4) as i16,
        sform_code: at(348, 'i', 4) as i16,
        quatern_b: real(352),
        quatern_c: real(360),
        quatern_d: real(368),
        quatern_x: real(376),
        quatern_y: real(384),
        quatern_z: real(392),
        srow_x: row(400),
        srow_y: row(432),
        srow_z: row(464),
        xyzt_units: at(500, 'i', 4) as u8,
        endianness: if is_big_endian { Endianness::Big } else { Endianness::Little },
        ..NiftiHeader::default()
    };
    Ok((header, HEADERS[1]))
}

pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let mut source: Box<dyn Read> = match bytes {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(bytes)),
        _ => Box::new(bytes),
    };
    let (header, length) = read_header(&mut source)?;
    let side =
        |axis: usize| if axis <= header.dim[0].into() { u64::from(header.dim[axis]) } else { 1 };
    if (4..8).any(|axis| side(axis) > 1) {
        return Err(several("volumes"));
    }
    let (kind, width) = match header.datatype {
        2 => ('u', 1),
        4 => ('i', 2),
        8 => ('i', 4),
        16 => ('f', 4),
        64 => ('f', 8),
        256 => ('i', 1),
        512 => ('u', 2),
        768 => ('u', 4),
        1024 => ('i', 8),
        1280 => ('u', 8),
        other => return Err(damaged(format!("its data type is {other}"))),
    };
    let size = checked_size([1, 2, 3].map(side), width as u64)?;
    // Only what the header announces is expanded, however much more the stream holds.
    let (count, gap) = (
        size.iter().product::<usize>(),
        (header.vox_offset as usize).clamp(length + 4, 1 << 24) - length,
    );
    let mut data = Vec::new();
    source.take((gap + count * width) as u64).read_to_end(&mut data).map_err(damaged)?;
    let encoding = Encoding(kind, width, header.endianness == Endianness::Big);
    let mut values = encoding.decode(data.get(gap..).unwrap_or_default(), count)?;
    let mut rounding = 0.0;
    let (slope, intercept) = (header.scl_slope, header.scl_inter);
    if slope.is_normal() && intercept.is_finite() && (slope, intercept) != (1.0, 0.0) {
        values.iter_mut().for_each(|value| *value = *value * slope + intercept);
        // A label that was scaled to fill a type of whole numbers comes back up to half a step off.
        rounding = if kind == 'f' { 1e-3 } else { (0.501 * slope.abs()).clamp(1e-3, 0.499) };
    }
    let unit = match header.xyzt_units & 7 {
        0 => None,
        code @ 1..=3 => Some(["m", "mm", "um"][usize::from(code) - 1].to_string()),
        code => Some(format!("code {code}")),
    };
    let geometry = Geometry::new(frame(&header, size[2] == 1), unit.as_deref());
    Ok(Image { rounding, geometry, ..Image::plain(size, values) })
}

/// The sform; else the qform; else the size of the voxels alone.
fn frame(header: &NiftiHeader, is_plane: bool) -> DAffine3 {
    let vector = |entries: [f32; 3]| DVec3::from(entries.map(f64::from));
    if header.sform_code > 0 {
        let [x, y, z, shift] =
            [0, 1, 2, 3].map(|k| vector([header.srow_x[k], header.srow_y[k], header.srow_z[k]]));
        return DAffine3::from_cols(x, y, z, shift);
    }
    let depth = if is_plane { 1.0 } else { header.pixdim[3] };
    let voxel = vector([header.pixdim[1], header.pixdim[2], depth]).abs();
    if header.qform_code <= 0 {
        return DAffine3::from_scale(voxel);
    }
    let axis = vector([header.quatern_b, header.quatern_c, header.quatern_d]);
    let turn =
        DQuat::from_xyzw(axis.x, axis.y, axis.z, (1.0 - axis.length_squared()).max(0.0).sqrt())
            .normalize();
    let handed = voxel * DVec3::new(1.0, 1.0, if header.pixdim[0] < 0.0 { -1.0 } else { 1.0 });
    let shift = vector([header.quatern_x, header.quatern_y, header.quatern_z]);
    DAffine3::from_mat3_translation(DMat3::from_quat(turn) * DMat3::from_diagonal(handed), shift)
}
