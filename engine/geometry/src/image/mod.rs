//! Solids given by the voxels of an image.

mod dicom;
mod folder;
mod nifti;
mod numpy;
mod png;
mod region;
mod tiff;
mod tiff_metadata;

use std::path::Path;

use glam::{DAffine3, DMat3, DQuat, DVec3};
pub(crate) use region::Voxels;

use crate::ShapeError;
use crate::files::{self, Fault};

/// The most voxels that an image may have.
const MAX_VOXELS: u64 = 1 << 29;

/// An image as its file has it.
pub(crate) struct Image {
    /// The voxels along X, Y and Z. A plane image has one along Z.
    pub size: [usize; 3],
    /// With X running fastest.
    pub values: Vec<f32>,
    /// The grey of each entry of a palette, and whether it has colours. The values are then its indices.
    palette: Option<(Vec<f32>, bool)>,
    /// How far rescaling may have moved a label.
    rounding: f32,
    pub geometry: Geometry,
    pub warnings: Vec<String>,
}

/// What a file says of the size and the place of its voxels.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Geometry {
    /// From the indices of a voxel to its centre, in the file's unit.
    pub frame: DAffine3,
    /// The name of that unit, if the file states one.
    pub unit: Option<String>,
    /// Why the frame cannot be used.
    pub flaw: Option<String>,
    /// What the file also says of it, and the frame leaves out.
    pub ignored: Option<String>,
}

impl Geometry {
    fn new(frame: DAffine3, unit: Option<&str>) -> Geometry {
        Geometry { frame, unit: unit.map(String::from), flaw: None, ignored: None }
    }

    fn plain() -> Geometry {
        Geometry::new(plain_frame(DVec3::ONE), None)
    }

    fn flawed(flaw: impl Into<String>) -> Geometry {
        Geometry { flaw: Some(flaw.into()), ..Geometry::plain() }
    }
}

/// Which voxels are solid.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pick {
    Above(f64),
    Label(f64),
}

/// The frame of a single slice, turned into the nearest plane of two axes. Those become X and Y.
pub(crate) fn flattened(frame: DAffine3) -> DAffine3 {
    let normal = frame.x_axis.cross(frame.y_axis).normalize_or(DVec3::Z);
    let across = normal.abs().max_position();
    let turn = DQuat::from_rotation_arc(normal * normal[across].signum(), DVec3::AXES[across]);
    let [a, b] = [[1, 2], [0, 2], [0, 1]][across].map(|axis| DVec3::AXES[axis]);
    let keep = DMat3::from_cols(a, b, DVec3::ZERO).transpose();
    let [x, y] = [frame.x_axis, frame.y_axis].map(|side| keep * (turn * side));
    DAffine3::from_cols(x, y, DVec3::Z * x.length(), keep * frame.translation)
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
    fn number(self, stored: &[u8]) -> f32 {
        let Encoding(kind, width, big_endian) = self;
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
    }

    fn decode(self, bytes: &[u8], count: usize) -> Result<Vec<f32>, Fault> {
        let Encoding(kind, width, _) = self;
        if !matches!((kind, width), ('u' | 'i', 1 | 2 | 4 | 8) | ('f', 4 | 8)) {
            return Err(damaged("its voxels are not plain numbers"));
        }
        let stored = bytes.get(..count * width).ok_or_else(|| damaged("it is cut short"))?;
        Ok(stored.chunks(width).map(|stored| self.number(stored)).collect())
    }
}

/// One number for each pixel: the mean of its colours, and nothing where it is transparent.
fn grey(samples: &[f32], channels: usize) -> impl Iterator<Item = f32> {
    samples.chunks_exact(channels.max(1)).map(|pixel| match *pixel {
        [_, 0.0] | [_, _, _, 0.0] => 0.0,
        [red, green, blue, ..] => (red + green + blue) / 3.0,
        _ => pixel[0],
    })
}

/// The numbers of 1, 2, 4 or 8 bits in rows of `width`, each of which starts with a byte.
fn unpack(bytes: &[u8], bits: usize, width: usize) -> impl Iterator<Item = f32> {
    bytes.chunks_exact((width * bits).div_ceil(8)).flat_map(move |row| {
        (0..width).map(move |k| f32::from((row[k * bits / 8] << (k * bits % 8)) >> (8 - bits)))
    })
}

fn several(what: &str) -> Fault {
    (format!("it holds several {what}"), "save the one that you want as a plain stack")
}

impl Image {
    /// A file, or a folder of slices. `series` picks among those of a DICOM folder.
    pub fn read(
        path: &Path,
        attached: Option<&[u8]>,
        series: Option<&str>,
    ) -> Result<Image, ShapeError> {
        if path.is_dir() {
            return folder::read(path, series);
        }
        if series.is_some() {
            return Err(files::blame(path, folder::has_no_series()));
        }
        files::take_or_read(attached, path, |bytes| match files::extension(path).as_str() {
            "nii" => nifti::parse(bytes),
            "npy" => numpy::parse(bytes),
            "tif" | "tiff" => tiff::parse(bytes).map(Image::upright),
            "png" => png::parse(bytes).map(Image::upright),
            _ if dicom::is_dicom(bytes) => dicom::parse(bytes),
            _ => Err((
                "it is no NIfTI, DICOM, TIFF, PNG or NumPy file".into(),
                "save it in one of those formats; for a part from CAD, use Mesh(path: …)",
            )),
        })
    }

    fn plain(size: [usize; 3], values: Vec<f32>) -> Image {
        let geometry = Geometry::plain();
        Image { size, values, palette: None, rounding: 0.0, geometry, warnings: Vec::new() }
    }

    /// A single picture has Y going up. In a stack, rows count along Y.
    fn upright(mut self) -> Image {
        if self.size[2] == 1 {
            self.values = self.values.rchunks(self.size[0]).flatten().copied().collect();
        }
        self
    }

    pub fn dim(&self) -> usize {
        if self.size[2] == 1 { 2 } else { 3 }
    }

    /// Turns the indices of a palette into greys, unless a label means an index.
    pub fn resolve_palette(&mut self, pick: Option<Pick>) {
        let Some((greys, has_colours)) = self.palette.take() else { return };
        let shade = |index: f32| greys.get(index as usize).copied().unwrap_or(0.0);
        // Programs that shrink a grey picture give it a palette in any order.
        let means_index = matches!(pick, Some(Pick::Label(label))
            if self.values.contains(&(label as f32))
                && (has_colours || self.values.iter().all(|&it| shade(it) != label as f32)));
        if !means_index {
            self.values.iter_mut().for_each(|value| *value = shade(*value));
        }
    }

    pub fn is_picked(&self, value: f32, pick: Pick) -> bool {
        match pick {
            Pick::Above(threshold) => f64::from(value) >= threshold,
            Pick::Label(label) => (value - label as f32).abs() <= self.rounding,
        }
    }
}
