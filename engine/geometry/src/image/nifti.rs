//! NIfTI-1, plain or gzipped.

use std::io::Read;

use glam::{DAffine3, DMat3, DQuat, DVec3};
use nifti::NiftiHeader;

use super::{Encoding, Image, checked_size, damaged};
use crate::files::Fault;

const HEADER: u64 = 348;

pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let mut source: Box<dyn Read> = match bytes {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(bytes)),
        _ => Box::new(bytes),
    };
    let header = NiftiHeader::from_reader(source.by_ref().take(HEADER)).map_err(damaged)?;
    let side =
        |axis: usize| if axis <= header.dim[0].into() { u64::from(header.dim[axis]) } else { 1 };
    if (4..8).any(|axis| side(axis) > 1) {
        return Err(("it holds several volumes".into(), "save the one that you want"));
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
        (header.vox_offset as u64).clamp(HEADER + 4, 1 << 24) - HEADER,
    );
    let mut data = Vec::new();
    source.take(gap + (count * width) as u64).read_to_end(&mut data).map_err(damaged)?;
    let encoding = Encoding(kind, width, header.endianness == nifti::Endianness::Big);
    let mut values = encoding.decode(data.get(gap as usize..).unwrap_or_default(), count)?;
    if header.scl_slope.is_normal() && header.scl_inter.is_finite() {
        values.iter_mut().for_each(|value| *value = *value * header.scl_slope + header.scl_inter);
    }
    let unit = [None, Some("m"), Some("mm"), Some("um")]
        .get(usize::from(header.xyzt_units & 7))
        .copied()
        .flatten();
    Ok(Image { size, values, frame: frame(&header), unit })
}

/// The sform; else the qform; else the size of the voxels alone.
fn frame(header: &NiftiHeader) -> DAffine3 {
    let vector = |entries: [f32; 3]| DVec3::from(entries.map(f64::from));
    if header.sform_code > 0 {
        let [x, y, z, shift] =
            [0, 1, 2, 3].map(|k| vector([header.srow_x[k], header.srow_y[k], header.srow_z[k]]));
        return DAffine3::from_cols(x, y, z, shift);
    }
    let voxel = vector([1, 2, 3].map(|axis| header.pixdim[axis]))
        .map(|side| if side > 0.0 { side } else { 1.0 });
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
