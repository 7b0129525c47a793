//! A folder with a file for each slice: a DICOM series, or numbered pictures.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::dicom::{self, Header, Stack};
use super::{Geometry, Image, checked_size, png, tiff};
use crate::ShapeError;
use crate::files::{self, Fault};

pub(super) fn has_no_series() -> Fault {
    ("only a folder of DICOM files has a `series`".into(), "leave it out")
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn starts_as_dicom(path: &Path) -> bool {
    let mut start = [0; dicom::SIGNATURE];
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && dicom::is_dicom(&start)
}

pub(super) fn read(folder: &Path, series: Option<&str>) -> Result<Image, ShapeError> {
    let blame = |fault: Fault| files::blame(folder, fault);
    let entries = folder.read_dir().and_then(|all| all.map(|it| Ok(it?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| blame(files::unreadable(error)))?;
    paths.retain(|path| path.is_file() && !name(path).starts_with('.'));
    paths.sort();
    let mut headers = Vec::new();
    for path in paths.iter().filter(|path| files::extension(path) == "dcm" || starts_as_dicom(path))
    {
        headers.extend(files::read(path, Header::parse)?.map(|header| (path.as_path(), header)));
    }
    match (&headers[..], series) {
        ([], None) => pictures(folder, &paths),
        ([], Some(_)) => Err(blame(has_no_series())),
        _ => {
            let chosen = choose(&headers, series).map_err(blame)?;
            let mut stack =
                Stack::new(&chosen.iter().map(|it| &it.1).collect::<Vec<_>>()).map_err(blame)?;
            for (k, (path, _)) in chosen.iter().enumerate() {
                files::read(path, |bytes| stack.fill(k, bytes))?;
            }
            Ok(stack.image)
        }
    }
}

type Slice<'a> = (&'a Path, Header);

/// The files of the only series, or of that with a number or a description.
fn choose<'a>(all: &'a [Slice<'a>], wanted: Option<&str>) -> Result<Vec<&'a Slice<'a>>, Fault> {
    let mut series = BTreeMap::<&str, Vec<&Slice<'_>>>::new();
    all.iter().for_each(|file| series.entry(&file.1.series).or_default().push(file));
    let is_wanted = |files: &&Vec<&Slice<'_>>| {
        wanted.is_none_or(|wanted| files[0].1.names.iter().any(|name| name == wanted))
    };
    if let [only] = series.values().filter(is_wanted).collect::<Vec<_>>()[..] {
        return Ok(only.clone());
    }
    let describe = |files: &Vec<&Slice<'_>>| {
        let [number, description] = &files[0].1.names;
        format!("{number} {description:?} ({} files)", files.len())
    };
    Err((
        format!(
            "it holds the series {}",
            series.values().map(describe).collect::<Vec<_>>().join(", ")
        ),
        "pick one by its number or its description, as in `series: \"2\"`, or give it a folder of its own",
    ))
}

/// The name of a picture around its last number, and that number.
fn numbered(path: &Path) -> Option<([String; 2], u64)> {
    ["png", "tif", "tiff"].contains(&files::extension(path).as_str()).then_some(())?;
    let name = name(path);
    let (through, after) = name.split_at(name.rfind(|c: char| c.is_ascii_digit())? + 1);
    let before = through.trim_end_matches(|c: char| c.is_ascii_digit());
    Some(([before.into(), after.into()], through[before.len()..].parse().ok()?))
}

/// The pictures of the most common pattern of names, in the order of their numbers, and how many others have numbers.
fn sequence(paths: &[PathBuf]) -> Result<(Vec<&Path>, usize), Fault> {
    let mut patterns = BTreeMap::<[String; 2], Vec<(u64, &Path)>>::new();
    for path in paths {
        if let Some((pattern, number)) = numbered(path) {
            patterns.entry(pattern).or_default().push((number, path));
        }
    }
    let mut all: Vec<_> = patterns.into_values().collect();
    all.sort_by_key(Vec::len);
    let Some(mut slices) = all.pop().filter(|slices| slices.len() > 1) else {
        return Err((
            "it holds no DICOM slices and no numbered PNG or TIFF pictures".into(),
            "name the folder that holds the slices themselves",
        ));
    };
    if let Some(rival) = all.last().filter(|rival| 2 * rival.len() > slices.len()) {
        let [one, other] = [&slices, rival].map(|it| name(it[0].1));
        let message = format!("it holds several stacks, like {one} and {other}");
        return Err((message, "give each a folder of its own"));
    }
    slices.sort();
    let step = slices.windows(2).map(|pair| pair[1].0 - pair[0].0).min().unwrap_or(1);
    if let Some(pair) = slices.windows(2).find(|pair| pair[1].0 - pair[0].0 != step.max(1)) {
        let [before, after] = [0, 1].map(|k| name(pair[k].1));
        let message = format!("its numbers are uneven between {before} and {after}");
        return Err((message, "add any slices that are missing"));
    }
    Ok((slices.into_iter().map(|it| it.1).collect(), all.iter().map(Vec::len).sum()))
}

fn pictures(folder: &Path, paths: &[PathBuf]) -> Result<Image, ShapeError> {
    let (slices, others) = sequence(paths).map_err(|fault| files::blame(folder, fault))?;
    let parse = |path: &Path| match files::extension(path).as_str() {
        "png" => files::read(path, png::parse),
        _ => files::read(path, tiff::parse),
    };
    let mut image = parse(slices[0])?;
    let [nx, ny, _] = image.size;
    let size = checked_size([nx, ny, slices.len()].map(|side| side as u64), 2)
        .map_err(|fault| files::blame(folder, fault))?;
    for path in &slices[1..] {
        let mut slice = parse(path)?;
        if slice.size != [nx, ny, 1] || image.size[2] > 1 {
            let message = format!("it is no single slice of {nx} by {ny} pixels");
            return Err(files::blame(path, (message, "move it out of the folder")));
        }
        // Indices mean the same only with one palette.
        if slice.palette != image.palette {
            image.resolve_palette(None);
            slice.resolve_palette(None);
        }
        image.values.append(&mut slice.values);
    }
    if image.geometry.frame != Geometry::plain().frame || image.geometry.unit.is_some() {
        image.geometry = Geometry::flawed("its pictures do not say how far apart they lie");
    }
    if others > 0 {
        let first = name(slices[0]);
        image.warnings.push(format!("{others} picture(s) not named like {first} are left out"));
    }
    Ok(Image { size, ..image })
}
