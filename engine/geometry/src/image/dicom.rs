//! DICOM slices, stacked by their places in the patient's coordinates.

use dicom_core::Tag;
use dicom_dictionary_std::tags;
use dicom_object::{DefaultDicomObject, InMemDicomObject, OpenFileOptions};
use dicom_pixeldata::PixelDecoder;
use glam::{DAffine3, DVec3};

use super::{Geometry, Image, checked_size, damaged, several};
use crate::files::Fault;

const PREAMBLE: usize = 128;
/// The bytes that tell a DICOM file.
pub(super) const SIGNATURE: usize = PREAMBLE + 4;
/// How far a slice may lie from an even stack, as a share of the step. Places are often rounded.
const UNEVENNESS: f64 = 0.1;

pub(super) fn is_dicom(bytes: &[u8]) -> bool {
    bytes.get(PREAMBLE..SIGNATURE) == Some(b"DICM")
}

fn open(bytes: &[u8], options: OpenFileOptions) -> Result<DefaultDicomObject, Fault> {
    options.from_reader(bytes.get(PREAMBLE..).unwrap_or_default()).map_err(damaged)
}

/// What a file says of its series and its slices.
pub(super) struct Header {
    pub series: String,
    /// The number and the description of the series.
    pub names: [String; 2],
    size: [u64; 2],
    /// The centre of each slice's first pixel, and the steps to the next column and the next row.
    slices: Vec<Option<[DVec3; 3]>>,
}

/// An attribute of a frame. A file of many frames has it in a functional group, the frame's own or a shared one.
fn attribute<const N: usize>(
    object: &InMemDicomObject,
    frame: usize,
    [group, tag]: [Tag; 2],
) -> Option<[f64; N]> {
    fn item(object: &InMemDicomObject, tag: Tag, k: usize) -> Option<&InMemDicomObject> {
        object.get(tag)?.items()?.get(k)
    }
    let within = |groups: Tag, k: usize| item(item(object, groups, k)?, group, 0)?.get(tag);
    let element = within(tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE, frame)
        .or_else(|| within(tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE, 0))
        .or_else(|| object.get(tag))?;
    element.to_multi_float64().ok()?.try_into().ok()
}

impl Header {
    /// `None` for a file with no picture, such as a report or a directory.
    pub fn parse(bytes: &[u8]) -> Result<Option<Header>, Fault> {
        let object = open(bytes, OpenFileOptions::new().read_until(tags::PIXEL_DATA))?;
        let count = |tag: Tag| object.get(tag)?.to_int::<u32>().ok().map(u64::from);
        let text = |tag: Tag| {
            object.get(tag).and_then(|it| it.to_str().ok()).unwrap_or_default().trim().to_string()
        };
        let Some((columns, rows)) = count(tags::COLUMNS).zip(count(tags::ROWS)) else {
            return Ok(None);
        };
        let frames = count(tags::NUMBER_OF_FRAMES).unwrap_or(1).max(1);
        if frames > bytes.len() as u64 {
            return Err(damaged("it is cut short"));
        }
        let place = |frame: usize| {
            let position = [tags::PLANE_POSITION_SEQUENCE, tags::IMAGE_POSITION_PATIENT];
            let turn = [tags::PLANE_ORIENTATION_SEQUENCE, tags::IMAGE_ORIENTATION_PATIENT];
            let [between_rows, between_columns] =
                attribute(&object, frame, [tags::PIXEL_MEASURES_SEQUENCE, tags::PIXEL_SPACING])?;
            let cosines: [f64; 6] = attribute(&object, frame, turn)?;
            Some([
                attribute(&object, frame, position)?.into(),
                DVec3::from_slice(&cosines) * between_columns,
                DVec3::from_slice(&cosines[3..]) * between_rows,
            ])
        };
        Ok(Some(Header {
            series: text(tags::SERIES_INSTANCE_UID),
            names: [tags::SERIES_NUMBER, tags::SERIES_DESCRIPTION].map(text),
            size: [columns, rows],
            slices: (0..frames as usize).map(place).collect(),
        }))
    }
}

/// The image that the slices of a series make, still without its values.
pub(super) struct Stack {
    pub image: Image,
    /// For each file, the place in the image of each of its slices.
    places: Vec<Vec<usize>>,
}

/// The frame of slices in order, if they are parallel and evenly spaced.
fn even_frame(slices: &[[DVec3; 3]], normal: DVec3) -> Result<DAffine3, Fault> {
    let ([first, across, down], last) = (slices[0], slices[slices.len() - 1][0]);
    let is_alike = |a: DVec3, b: DVec3| a.distance(b) <= 1e-3 * a.length();
    if !slices.iter().all(|slice| is_alike(across, slice[1]) && is_alike(down, slice[2])) {
        let message = "its slices differ in direction or in the size of their pixels";
        return Err((message.into(), "leave out any localiser"));
    }
    let step = if slices.len() > 1 { (last - first) / (slices.len() - 1) as f64 } else { normal };
    let gaps = || slices.windows(2).map(|pair| (pair[1][0] - pair[0][0]).dot(normal));
    if gaps().any(|gap| gap < 1e-3 * across.length()) {
        return Err(several("slices at one place, as of several times or echoes"));
    }
    let is_even = |(slice, k): (&[DVec3; 3], u32)| {
        slice[0].distance(first + step * f64::from(k)) <= UNEVENNESS * step.length()
    };
    if !slices.iter().zip(0..).all(is_even) {
        let (least, most) = (gaps().fold(f64::MAX, f64::min), gaps().fold(0.0, f64::max));
        return Err((
            format!("its slices are not evenly spaced: they lie {least:.4} to {most:.4} mm apart"),
            "add any that are missing, or resample the series",
        ));
    }
    Ok(DAffine3::from_cols(across, down, step, first))
}

impl Stack {
    /// `headers` must not be empty.
    pub fn new(headers: &[&Header]) -> Result<Stack, Fault> {
        let [columns, rows] = headers[0].size;
        if headers.iter().any(|header| header.size != [columns, rows]) {
            return Err(("its slices differ in size".into(), "leave out any localiser"));
        }
        let slices: Vec<_> = headers.iter().flat_map(|it| it.slices.iter().copied()).collect();
        let size = checked_size([columns, rows, slices.len() as u64], 2)?;
        let mut order: Vec<usize> = (0..slices.len()).collect();
        let geometry = match slices.into_iter().collect::<Option<Vec<_>>>() {
            Some(slices) => {
                let normal = slices[0][1].cross(slices[0][2]).normalize_or(DVec3::Z);
                order.sort_by(|&a, &b| {
                    slices[a][0].dot(normal).total_cmp(&slices[b][0].dot(normal))
                });
                let sorted: Vec<_> = order.iter().map(|&k| slices[k]).collect();
                Geometry::new(even_frame(&sorted, normal)?, Some("mm"))
            }
            None if headers.len() == 1 => {
                Geometry::flawed("it does not give the place and the size of its pixels")
            }
            None => {
                let message = "some slices do not give their place and the size of their pixels";
                return Err((
                    message.into(),
                    "export the series of the scanner, and no screenshots",
                ));
            }
        };
        let mut ranks = vec![0; order.len()];
        order.iter().enumerate().for_each(|(rank, &k)| ranks[k] = rank);
        let places = headers.iter().map(|it| ranks.drain(..it.slices.len()).collect()).collect();
        let values = vec![0.0; size.iter().product()];
        Ok(Stack { image: Image { geometry, ..Image::plain(size, values) }, places })
    }

    /// Puts in the rescaled values of the file that had header number `file`.
    pub fn fill(&mut self, file: usize, bytes: &[u8]) -> Result<(), Fault> {
        let unsupported = |what: String| (what, "export it uncompressed and in grey, or as NIfTI");
        let object = open(bytes, OpenFileOptions::new())?;
        if object.get(tags::MODALITY_LUT_SEQUENCE).is_some() {
            return Err(unsupported("its values go through a lookup table".into()));
        }
        let undecoded = |error| unsupported(format!("its pixels cannot be decoded: {error}"));
        let pixels = object.decode_pixel_data().map_err(undecoded)?;
        if !pixels.photometric_interpretation().is_monochrome() {
            return Err(unsupported("it is in colour".into()));
        }
        let area = self.image.size[0] * self.image.size[1];
        for (&place, frame) in self.places[file].iter().zip(0..) {
            let values: Vec<f32> = pixels.to_vec_frame(frame).map_err(undecoded)?;
            if values.len() != area {
                return Err(damaged("it is cut short"));
            }
            self.image.values[place * area..][..area].copy_from_slice(&values);
        }
        Ok(())
    }
}

/// One file, with one slice or many.
pub(super) fn parse(bytes: &[u8]) -> Result<Image, Fault> {
    let no_picture = || ("it holds no picture".into(), "name the folder that holds the slices");
    let mut stack = Stack::new(&[&Header::parse(bytes)?.ok_or_else(no_picture)?])?;
    stack.fill(0, bytes).map(|()| stack.image)
}
