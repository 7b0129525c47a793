//! The pages of a TIFF file. Columns, rows and pages count along X, Y and Z.

use std::borrow::Cow;
use std::io::Cursor;

use tiff::ColorType;
use tiff::decoder::{DecodingResult, Limits, ifd};
use tiff::tags::Tag;

use super::tiff_metadata::{Tags, describe};
use super::{Image, checked_size, damaged, grey, several, unpack};
use crate::files::Fault;

type Decoder<'a> = tiff::decoder::Decoder<Cursor<&'a [u8]>>;

/// The photometric interpretations that only say how to show a number: white is zero, and a palette.
const SHOWN_OTHERWISE: [u16; 2] = [0, 3];
const BLACK_IS_ZERO: u8 = 1;

fn open(bytes: &[u8]) -> Result<Decoder<'_>, Fault> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = crate::files::MAX_BYTES as usize;
    limits.intermediate_buffer_size = limits.decoding_buffer_size;
    Ok(Decoder::new(Cursor::new(bytes)).map_err(damaged)?.with_limits(limits))
}

fn number(decoder: &mut Decoder<'_>, tag: Tag) -> Option<u16> {
    decoder.find_tag_unsigned(tag).ok().flatten()
}

/// Makes the directory at an offset say that black is zero. Programs for scans give the stored numbers,
/// where the decoder would invert them or refuse a palette.
fn mark_as_plain(bytes: &mut [u8], directory: usize) {
    let (is_big_endian, is_big_tiff) = (bytes[0] == b'M', bytes[2..4].contains(&43));
    let (count, entry, value) = if is_big_tiff { (8, 20, 12) } else { (2, 12, 8) };
    let tag = Tag::PhotometricInterpretation.to_u16();
    let tag = if is_big_endian { tag.to_be_bytes() } else { tag.to_le_bytes() };
    let entries = bytes.get_mut(directory + count..).unwrap_or_default();
    if let Some(found) = entries.chunks_exact_mut(entry).find(|it| it.starts_with(&tag)) {
        found[value + usize::from(is_big_endian)] = BLACK_IS_ZERO;
    }
}

fn read_page(decoder: &mut Decoder<'_>, width: usize) -> Result<Vec<f32>, Fault> {
    let has_alpha = matches!(number(decoder, Tag::ExtraSamples), Some(1 | 2));
    let (bits, channels) = match decoder.colortype().map_err(damaged)? {
        ColorType::Gray(bits) => (bits, 1),
        _ if number(decoder, Tag::PlanarConfiguration) == Some(2) => Err(several("channels"))?,
        ColorType::Multiband { bit_depth, num_samples: 2 } if has_alpha => (bit_depth, 2),
        ColorType::RGB(bits) => (bits, 3),
        ColorType::RGBA(bits) => (bits, 4),
        _ => Err(several("channels"))?,
    };
    macro_rules! numbers {
        ($($Kind:ident)*) => {
            match decoder.read_image().map_err(damaged)? {
                DecodingResult::U8(bytes) if [1, 2, 4].contains(&bits) => {
                    unpack(&bytes, bits.into(), width * channels).collect()
                }
                _ if !bits.is_power_of_two() => Err(damaged(format!("it has {bits} bits a pixel")))?,
                $(DecodingResult::$Kind(samples) => samples.into_iter().map(|sample| sample as f32).collect(),)*
                DecodingResult::F16(samples) => samples.into_iter().map(f32::from).collect(),
                DecodingResult::F32(samples) => samples,
            }
        };
    }
    let samples: Vec<f32> = numbers!(U8 U16 U32 U64 I8 I16 I32 I64 F64);
    Ok(grey(&samples, channels).collect())
}

fn tags(decoder: &mut Decoder<'_>) -> Tags {
    let resolution = [Tag::XResolution, Tag::YResolution].map(|tag| match decoder.get_tag(tag) {
        Ok(ifd::Value::Rational(pixels, length)) => Some(f64::from(length) / f64::from(pixels)),
        _ => None,
    });
    // The decoder's own text must be UTF-8, and ImageJ's units are not always.
    let description = decoder.image_ifd().find_entry(Tag::ImageDescription).map(|entry| {
        let mut text = vec![0; entry.count().min(1 << 26) as usize];
        _ = decoder.image_ifd().find_tag_bytes(Tag::ImageDescription, &mut text, 0);
        String::from_utf8_lossy(&text).trim_end_matches('\0').to_string()
    });
    Tags {
        description: description.unwrap_or_default(),
        pixel: resolution,
        resolution_unit: number(decoder, Tag::ResolutionUnit),
        samples: number(decoder, Tag::SamplesPerPixel).unwrap_or(1).into(),
        orientation: number(decoder, Tag::Orientation).unwrap_or(1),
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let (mut decoder, mut plain) = (open(bytes)?, Cow::from(bytes));
    let (page, tags) = (decoder.dimensions().map_err(damaged)?, tags(&mut decoder));
    // All pages are counted before any is expanded.
    let (mut pages, mut size) = (Vec::new(), [0; 3]);
    for k in 0.. {
        let is_thumbnail = number(&mut decoder, Tag::NewSubfileType).is_some_and(|it| it & 1 == 1);
        if k == 0 || !is_thumbnail {
            pages.push(k);
            size = checked_size([page.0.into(), page.1.into(), pages.len() as u64], 2)?;
            if decoder.dimensions().map_err(damaged)? != page {
                return Err(damaged(format!("page {} has another size than the first", k + 1)));
            }
        }
        if number(&mut decoder, Tag::PhotometricInterpretation)
            .is_some_and(|it| SHOWN_OTHERWISE.contains(&it))
            && let Some(directory) = decoder.ifd_pointer()
        {
            mark_as_plain(plain.to_mut(), directory.0 as usize);
        }
        if !decoder.more_images() {
            break;
        }
        decoder.next_image().map_err(damaged)?;
    }
    let metadata = describe(&tags, size)?;
    let (mut decoder, mut values) = (open(&plain)?, Vec::new());
    for (count, k) in (1..).zip(pages) {
        decoder.seek_to_image(k).map_err(damaged)?;
        values.extend(read_page(&mut decoder, size[0])?);
        if values.len() != count * size[0] * size[1] {
            return Err(damaged(format!("page {} is cut short", k + 1)));
        }
    }
    if !metadata.calibration.is_empty() {
        let calibrated = |raw: f64| metadata.calibration.iter().rfold(0.0, |sum, c| sum * raw + c);
        values.iter_mut().for_each(|value| *value = calibrated((*value).into()) as f32);
    }
    Ok(Image {
        geometry: metadata.geometry,
        warnings: metadata.warnings,
        ..Image::plain(size, values)
    })
}
