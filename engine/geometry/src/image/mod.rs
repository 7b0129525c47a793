//! Solids given by the voxels of an image.

mod nifti;
mod numpy;
mod pictures;
mod region;

use std::path::Path;

use glam::{DAffine3, DVec3};
pub(crate) use region::{Pick, Voxels};

use crate::ShapeError;
use crate::files::{self, Fault};

/// The most voxels that an image may have.
const MAX_VOXELS: u64 = 1 << 29;

/// An image as its file has it.
pub(crate) struct Image {
    /// The voxels along X, Y and Z. A plane image has one along Z.
    pub size: [usize; 3],
    /// With X running fastest.
    values: Vec<f32>,
    /// From the indices of a voxel to its centre, in the file's unit.
    pub frame: DAffine3,
    /// That unit, if the file states one.
    pub unit: Option<&'static str>,
}

/// The frame of voxels of this size whose box starts at the origin.
pub(crate) fn plain_frame(voxel: DVec3) -> DAffine3 {
    DAffine3::from_translation(0.5 * voxel) * DAffine3::from_scale(voxel)
}

fn damaged(error: impl std::fmt::Display) -> Fault {
    (
        format!("it is damaged or of a kind that is not supported: {error}"),
        "save it again as an uncompressed greyscale image",
    )
}

/// The size of an image, unless it is empty or its numbers of `bytes` each exceed a limit.
fn checked_size(size: [u64; 3], bytes: u64) -> Result<[usize; 3], Fault> {
    match size.iter().fold(1u64, |all, &side| all.saturating_mul(side)) {
        0 => Err(damaged("it has no voxels")),
        count if count > MAX_VOXELS || count * bytes > files::MAX_BYTES => Err((
            format!("it expands to {size:?} voxels, beyond the limit of 2^29 voxels or 1 GiB"),
            "crop or coarsen it",
        )),
        _ => Ok(size.map(|side| side as usize)),
    }
}

/// How numbers are stored: `u`, `i` or `f`, their bytes, and whether the high byte comes first.
#[derive(Clone, Copy)]
struct Encoding(char, usize, bool);

impl Encoding {
    fn decode(self, bytes: &[u8], count: usize) -> Result<Vec<f32>, Fault> {
        let Encoding(kind, width, big_endian) = self;
        if !matches!((kind, width), ('u' | 'i', 1 | 2 | 4 | 8) | ('f', 4 | 8)) {
            return Err(damaged("its voxels are not plain numbers"));
        }
        let number = |stored: &[u8]| {
            let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
            let bits = if big_endian {
                stored.iter().fold(0, shift_in)
            } else {
                stored.iter().rev().fold(0, shift_in)
            };
            match (kind, width) {
                ('f', 4) => f32::from_bits(bits as u32),
                ('f', _) => f64::from_bits(bits) as f32,
                ('i', _) => ((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f32,
                _ => bits as f32,
            }
        };
        Ok(bytes
            .get(..count * width)
            .ok_or_else(|| damaged("it is cut short"))?
            .chunks(width)
            .map(number)
            .collect())
    }
}

impl Image {
    pub fn read(path: &Path) -> Result<Image, ShapeError> {
        files::read(path, |bytes| {
            match files::lower_name(path).trim_end_matches(".gz").rsplit('.').next() {
                Some("nii") => nifti::parse(bytes),
                Some("npy") => numpy::parse(bytes),
                Some("tif" | "tiff") => pictures::parse_tiff(bytes),
                Some("png") => pictures::parse_png(bytes),
                _ => Err((
                    "it is none of .nii, .nii.gz, .npy, .tif and .png".into(),
                    "save it in one of those formats",
                )),
            }
        })
    }

    fn plain(size: [usize; 3], values: Vec<f32>) -> Image {
        Image { size, values, frame: plain_frame(DVec3::ONE), unit: None }
    }

    pub fn dim(&self) -> usize {
        if self.size[2] == 1 { 2 } else { 3 }
    }
}
