//! PNG masks and TIFF stacks. A single picture stands upright, with Y going up. In a stack, columns,
//! rows and pages count along X, Y and Z.

use std::io::Cursor;

use glam::DVec3;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use super::{Encoding, Image, checked_size, damaged, plain_frame};
use crate::files::Fault;

/// One number for each pixel: the mean of its colours, and nothing where it is transparent.
fn grey(samples: &[f32], channels: usize) -> impl Iterator<Item = f32> {
    samples.chunks_exact(channels.max(1)).map(|pixel| match *pixel {
        [_, 0.0] | [_, _, _, 0.0] => 0.0,
        [red, green, blue, ..] => (red + green + blue) / 3.0,
        _ => pixel[0],
    })
}

fn picture(size: [usize; 3], values: Vec<f32>) -> Image {
    Image::plain(
        size,
        if size[2] == 1 { values.rchunks(size[0]).flatten().copied().collect() } else { values },
    )
}

pub(super) fn parse_png(bytes: &[u8]) -> Result<Image, Fault> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(damaged)?;
    let (colour, depth) = reader.output_color_type();
    let (channels, width) = (colour.samples(), depth as usize / 8);
    let size = checked_size(
        [reader.info().width.into(), reader.info().height.into(), 1],
        (channels * width) as u64,
    )?;
    let mut data = vec![0; size[0] * size[1] * channels * width];
    reader.next_frame(&mut data).map_err(damaged)?;
    let samples = Encoding('u', width, true).decode(&data, size[0] * size[1] * channels)?;
    Ok(picture(size, grey(&samples, channels).collect()))
}

pub(super) fn parse_tiff(bytes: &[u8]) -> Result<Image, Fault> {
    let mut decoder = Decoder::new(Cursor::new(bytes)).map_err(damaged)?;
    let (page, description) = (
        decoder.dimensions().map_err(damaged)?,
        decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default(),
    );
    let [across, down] =
        [Tag::XResolution, Tag::YResolution].map(|tag| match decoder.get_tag(tag) {
            Ok(tiff::decoder::ifd::Value::Rational(pixels, length)) if pixels > 0 && length > 0 => {
                f64::from(length) / f64::from(pixels)
            }
            _ => 1.0,
        });
    // All pages are counted before any is expanded.
    let mut size = checked_size([page.0.into(), page.1.into(), 1], 2)?;
    while decoder.more_images() {
        decoder.next_image().map_err(damaged)?;
        size = checked_size([page.0.into(), page.1.into(), size[2] as u64 + 1], 2)?;
        if decoder.dimensions().map_err(damaged)? != page {
            return Err(damaged(format!("page {} has another size than the first", size[2])));
        }
    }
    let mut values = Vec::new();
    for number in 0..size[2] {
        decoder.seek_to_image(number).map_err(damaged)?;
        macro_rules! numbers {
            ($($Kind:ident)*) => {
                match decoder.read_image().map_err(damaged)? {
                    $(DecodingResult::$Kind(samples) => samples.into_iter().map(|sample| sample as f32).collect(),)*
                    DecodingResult::F32(samples) => samples,
                    _ => Vec::new(),
                }
            };
        }
        let samples: Vec<f32> = numbers!(U8 U16 U32 U64 I8 I16 I32 I64 F64);
        if samples.is_empty() || !samples.len().is_multiple_of(size[0] * size[1]) {
            return Err(damaged("its pixels are not whole numbers of 8 bits or more"));
        }
        values.extend(grey(&samples, samples.len() / (size[0] * size[1])));
    }
    let mut image = picture(size, values);
    // Only ImageJ's resolution is a size of voxels; that of other programs is meant for printers.
    let entry = |key: &str| description.lines().find_map(|line| line.strip_prefix(key));
    if entry("ImageJ=").is_some() {
        if entry("images=")
            .and_then(|count| count.parse().ok())
            .is_some_and(|count: usize| count != size[2])
            || entry("channels=").is_some_and(|count| count != "1")
        {
            return Err((
                "it is a hyperstack, or does not list all its pages".into(),
                "save one channel as a plain stack",
            ));
        }
        let depth = entry("spacing=").and_then(|text| text.parse().ok()).unwrap_or(across);
        image.frame = plain_frame(DVec3::new(across, down, depth));
        image.unit = entry("unit=").and_then(|unit| match unit {
            "micron" | "microns" | "\\u00B5m" | "µm" => Some("um"),
            "inch" => Some("in"),
            _ => ["m", "cm", "mm", "um", "nm"].into_iter().find(|&known| known == unit),
        });
    }
    Ok(image)
}
