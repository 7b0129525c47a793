//! PNG pictures, with their rows from the top down.

use std::io::Cursor;

use png::{ColorType, Decoder, Transformations};

use super::{Encoding, Image, checked_size, damaged, grey, several, unpack};
use crate::files::Fault;

pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let mut decoder = Decoder::new(Cursor::new(bytes));
    let is_indexed = decoder.read_header_info().map_err(damaged)?.color_type == ColorType::Indexed;
    if !is_indexed {
        decoder.set_transformations(Transformations::EXPAND);
    }
    let mut reader = decoder.read_info().map_err(damaged)?;
    if reader.info().animation_control.is_some_and(|it| it.num_frames > 1) {
        return Err(several("frames"));
    }
    let (colour, depth) = reader.output_color_type();
    let (channels, width) = (colour.samples(), (depth as usize).div_ceil(8));
    let size = checked_size(
        [reader.info().width.into(), reader.info().height.into(), 1],
        (channels * width) as u64,
    )?;
    let mut data = vec![0; reader.output_buffer_size().unwrap_or(0)];
    reader.next_frame(&mut data).map_err(damaged)?;
    if !is_indexed {
        let samples = Encoding('u', width, true).decode(&data, size[0] * size[1] * channels)?;
        return Ok(Image::plain(size, grey(&samples, channels).collect()));
    }
    let colours = reader.info().palette.as_deref().unwrap_or_default().as_chunks::<3>().0;
    let opacities = reader.info().trns.as_deref().unwrap_or_default();
    let opacities = opacities.iter().copied().chain(std::iter::repeat(u8::MAX));
    let entries: Vec<f32> = colours
        .iter()
        .zip(opacities)
        .flat_map(|(&[red, green, blue], opacity)| [red, green, blue, opacity].map(f32::from))
        .collect();
    let has_colours = colours.iter().any(|&[red, green, blue]| red != green || green != blue);
    Ok(Image {
        palette: Some((grey(&entries, 4).collect(), has_colours)),
        ..Image::plain(size, unpack(&data, depth as usize, size[0]).collect())
    })
}
