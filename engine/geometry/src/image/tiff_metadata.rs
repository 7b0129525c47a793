//! What ImageJ, OME and `tifffile` write into the description of a TIFF file.

use glam::DVec3;
use serde::Deserialize;

use super::{Geometry, damaged, plain_frame, several};
use crate::files::{Fault, metres};

/// The tags of the first page.
pub(super) struct Tags {
    pub description: String,
    /// The inverse of the resolution along X and Y.
    pub pixel: [Option<f64>; 2],
    pub resolution_unit: Option<u16>,
    pub samples: usize,
    pub orientation: u16,
}

pub(super) struct Metadata {
    pub geometry: Geometry,
    /// The coefficients of a polynomial that turns stored numbers into values, if they are not those.
    pub calibration: Vec<f64>,
    pub warnings: Vec<String>,
}

pub(super) fn describe(tags: &Tags, size: [usize; 3]) -> Result<Metadata, Fault> {
    let (geometry, calibration) = if tags.description.starts_with("ImageJ=") {
        let entries = ImageJ(&tags.description);
        entries.check_stack(size[2])?;
        (entries.geometry(tags), entries.calibration()?)
    } else if tags.description.contains("<OME") || tags.description.contains(":OME") {
        (ome(tags, size)?, Vec::new())
    } else {
        check_array(tags)?;
        (Geometry { ignored: resolution(tags), ..Geometry::plain() }, Vec::new())
    };
    let turned = "it asks to be shown turned or mirrored, and is taken as it is stored";
    let warnings = (tags.orientation != 1).then(|| turned.into()).into_iter().collect();
    Ok(Metadata { geometry, calibration, warnings })
}

/// Outside ImageJ a resolution is mostly meant for printers, so it is only mentioned.
fn resolution(tags: &Tags) -> Option<String> {
    let unit = match tags.resolution_unit {
        Some(2) => "in",
        Some(3) => "cm",
        _ => return None,
    };
    let is_default = |side: &f64| [1.0, 72.0, 96.0].iter().any(|it| (it * side - 1.0).abs() < 1e-3);
    let side = tags.pixel[0].filter(|side| !is_default(side))?;
    Some(format!("its resolution, which would make a pixel {side:.4e} {unit} wide"))
}

/// Voxels whose sides each have a unit, in that of the first.
fn voxels(sides: [f64; 3], units: [Option<&str>; 3]) -> Geometry {
    let mut voxel = DVec3::from(sides);
    for axis in (1..3).filter(|&axis| units[axis] != units[0]) {
        let [first, own] = [0, axis].map(|axis| units[axis].unwrap_or("pixel"));
        let Some((to, from)) = metres(first).zip(metres(own)) else {
            return Geometry::flawed(format!("its axes are in `{first}` and in `{own}`"));
        };
        voxel[axis] *= from / to;
    }
    Geometry::new(plain_frame(voxel), units[0])
}

/// Lines of `key=value`.
struct ImageJ<'a>(&'a str);

impl ImageJ<'_> {
    fn text(&self, key: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).map(str::trim)
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.text(key).map(|text| text.parse().unwrap_or(f64::NAN))
    }

    fn check_stack(&self, pages: usize) -> Result<(), Fault> {
        for key in ["channels", "frames"] {
            if let Some(count) = self.text(key).filter(|&count| count != "1") {
                let help = "save one as a plain stack; if they are slices, say so in ImageJ's Image > Properties";
                return Err((format!("it holds {count} {key}"), help));
            }
        }
        match self.number("images").filter(|&count| count != pages as f64) {
            Some(count) => Err(damaged(format!("it announces {count} pages but lists {pages}"))),
            None => Ok(()),
        }
    }

    fn geometry(&self, tags: &Tags) -> Geometry {
        let [across, down] = [tags.pixel[0], tags.pixel[1].or(tags.pixel[0])];
        let sides = [across, down, self.number("spacing").map(f64::abs)];
        let unit = |key: &str| {
            self.text(key).or(self.text("unit")).filter(|it| !["", "pixel", "pixels"].contains(it))
        };
        let is_shifted = ["xorigin", "yorigin", "zorigin"]
            .iter()
            .any(|key| self.number(key).unwrap_or(0.0) != 0.0);
        Geometry {
            ignored: is_shifted.then(|| "its origin".into()),
            ..voxels(sides.map(|side| side.unwrap_or(1.0)), ["unit", "yunit", "zunit"].map(unit))
        }
    }

    /// Functions 0 to 3 are polynomials of the first to the fourth degree.
    fn calibration(&self) -> Result<Vec<f64>, Fault> {
        let Some(function) = self.text("cf") else { return Ok(Vec::new()) };
        let degree = function.parse().ok().filter(|&it: &usize| it < 4).map(|it| it + 1);
        let coefficient = |k: usize| self.number(&format!("c{k}")).filter(|it| it.is_finite());
        degree.and_then(|degree| (0..=degree).map(coefficient).collect()).ok_or_else(|| {
            (
                format!(
                    "its calibration (function {function}) is no polynomial with all its terms"
                ),
                "in ImageJ, convert it to 32-bit and save it again",
            )
        })
    }
}

#[derive(Deserialize)]
struct Ome {
    #[serde(rename = "Image", default)]
    images: Vec<OmeImage>,
}

#[derive(Deserialize)]
struct OmeImage {
    #[serde(rename = "Pixels")]
    pixels: Pixels,
}

#[derive(Deserialize)]
struct Pixels {
    #[serde(rename = "@SizeZ")]
    slices: usize,
    #[serde(rename = "@SizeC")]
    channels: usize,
    #[serde(rename = "@SizeT")]
    frames: usize,
    #[serde(rename = "@PhysicalSizeX")]
    x: Option<f64>,
    #[serde(rename = "@PhysicalSizeY")]
    y: Option<f64>,
    #[serde(rename = "@PhysicalSizeZ")]
    z: Option<f64>,
    #[serde(rename = "@PhysicalSizeXUnit")]
    x_unit: Option<String>,
    #[serde(rename = "@PhysicalSizeYUnit")]
    y_unit: Option<String>,
    #[serde(rename = "@PhysicalSizeZUnit")]
    z_unit: Option<String>,
}

fn ome(tags: &Tags, size: [usize; 3]) -> Result<Geometry, Fault> {
    let Ome { images } = quick_xml::de::from_str(&tags.description).map_err(damaged)?;
    let pixels = match &images[..] {
        [] => return Ok(Geometry::flawed("its OME metadata are in another file")),
        [only] => &only.pixels,
        _ => return Err(several("images")),
    };
    if pixels.frames > 1 || pixels.channels > tags.samples {
        return Err(several(if pixels.frames > 1 { "frames" } else { "channels" }));
    }
    if pixels.slices != size[2] {
        let message = format!("it announces {} slices but holds {}", pixels.slices, size[2]);
        return Err((message, "save them all in one file"));
    }
    let units = [&pixels.x_unit, &pixels.y_unit, &pixels.z_unit]
        .map(|unit| Some(unit.as_deref().unwrap_or("µm")).filter(|&it| it != "pixel"));
    Ok(match (pixels.x, pixels.y, pixels.z) {
        (None, None, None) => Geometry::plain(),
        (Some(x), Some(y), _) if size[2] == 1 => voxels([x, y, x], [units[0], units[1], units[0]]),
        (Some(x), Some(y), Some(z)) => voxels([x, y, z], units),
        _ => Geometry::flawed("it gives the size of a voxel along some axes only"),
    })
}

/// The array that `tifffile` has flattened into pages.
#[derive(Deserialize)]
struct Array {
    shape: Vec<usize>,
    #[serde(default)]
    axes: String,
}

fn check_array(tags: &Tags) -> Result<(), Fault> {
    let Ok(Array { shape, axes }) = serde_json::from_str(&tags.description) else { return Ok(()) };
    let has = |name: char| axes.chars().zip(&shape).any(|(axis, &side)| axis == name && side > 1);
    let sides = shape.iter().filter(|&&side| side > 1).count();
    match sides > 3 + usize::from(tags.samples > 1) || has('T') || (has('C') && tags.samples == 1) {
        true => Err(several(&format!("frames or channels, as an array of the shape {shape:?}"))),
        false => Ok(()),
    }
}
