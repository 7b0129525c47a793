//! Shapes that come from files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use glam::{DAffine3, DVec3};
use piola_expr::{Dimension, Number, Reading, suggest};

use super::placement::placed;
use super::{Builder, Built, intersect};
use crate::image::{Image, Pick, Voxels, flattened, plain_frame};
use crate::mesh::{Mesh, Soup};
use crate::region::Block;
use crate::{Bounds, Scan, ShapeError, files};

/// The fields of [`Shape::Voxels`](crate::Shape::Voxels) beside its path.
pub(super) struct ImageOptions<'a> {
    pub series: &'a Option<String>,
    pub threshold: &'a Option<Number>,
    pub label: &'a Option<Number>,
    pub voxel: &'a Option<Vec<Number>>,
    pub origin: &'a Option<Vec<Number>>,
    pub unit: &'a Option<String>,
}

impl Builder<'_> {
    fn path(&self, text: &str) -> Result<PathBuf, ShapeError> {
        Ok(self.scope.reading(Reading::Discrete).path(text)?)
    }

    /// The size in the scene's unit of length of one that the scene names, or else of one in metres.
    fn unit(&self, name: Option<&str>, metres: Option<f64>) -> Result<f64, ShapeError> {
        let Some(name) = name else {
            return metres.map_or(Ok(1.0), |metres| Ok(metres * self.unit(Some("m"), None)?));
        };
        match self.scope.units.unit(name) {
            Some((size, Dimension::LENGTH)) => Ok(size),
            _ => Err(ShapeError::invalid(
                name,
                format!("`{name}` is not a unit of length"),
                "give one such as \"mm\" or \"in\"",
            )),
        }
    }

    fn warn(&mut self, path: &Path, warnings: impl IntoIterator<Item = String>) {
        self.warnings.extend(warnings.into_iter().map(|it| format!("{}: {it}", path.display())));
    }

    pub(super) fn mesh(
        &mut self,
        path: &str,
        unit: &Option<String>,
        solid: &Option<String>,
        frame: DAffine3,
    ) -> Built {
        self.require(3, "Mesh")?;
        let (attached, path) = (self.scope.attached(path), self.path(path)?);
        let given = self.unit(unit.as_deref(), None)?;
        let mut soup = Soup::read(&path, attached)?;
        let size = soup.metres.map_or(Ok(given), |metres| self.unit(None, Some(metres)))?;
        if unit.is_some() && (size / given - 1.0).abs() > 1e-9 {
            soup.warnings.push("it states its own unit, so `unit` has no effect; use Scale".into());
        }
        if let Some(name) = solid.as_ref().filter(|name| !soup.keep_named(name)) {
            let known: BTreeSet<&str> = soup.names().map(String::as_str).collect();
            let message = format!("{} has no solid named `{name}`", path.display());
            return Err(ShapeError::invalid(name, message, suggest(name, known)));
        }
        soup.points.iter_mut().for_each(|point| *point *= size);
        soup.gap *= size;
        soup.place(frame);
        self.names.extend(soup.names().cloned().collect::<BTreeSet<_>>());
        self.warn(&path, std::mem::take(&mut soup.warnings));
        let (mesh, warnings) = Mesh::new(soup, &path.display().to_string())?;
        self.warnings.extend(warnings);
        Ok(Box::new(mesh))
    }

    pub(super) fn voxels(&mut self, path: &str, options: ImageOptions<'_>) -> Built {
        let scope = self.scope.reading(Reading::Discrete);
        let constant = |number: &Number| scope.constant(number, Dimension::NONE);
        let pick = match (options.threshold, options.label) {
            (Some(threshold), None) => Some(Pick::Above(constant(threshold)?)),
            (None, Some(label)) => Some(Pick::Label(constant(label)?)),
            (None, None) if self.scans.is_some() => None,
            _ => {
                let message = "an image needs either `threshold` or `label`";
                return Err(ShapeError::invalid("Voxels", message, "give one of them"));
            }
        };
        let (attached, path) = (self.scope.attached(path), self.path(path)?);
        let mut image = Image::read(&path, attached, options.series.as_deref())?;
        image.resolve_palette(pick);
        self.require(image.dim(), "Voxels")?;
        let frame = self.image_frame(&image, &path, &options)?;
        let gaps = image.values.iter().filter(|value| value.is_nan()).count();
        let gaps = (gaps > 0).then(|| format!("{gaps} voxel(s) are NaN, and count as empty"));
        self.warn(&path, image.warnings.drain(..).chain(gaps));

        let size = DVec3::from(image.size.map(|side| side as f64));
        let bounds = Bounds { min: DVec3::splat(-0.5), max: size - 0.5 };
        let whole = Box::new(Block { bounds, dim: image.dim() });
        let (Some(pick), None) = (pick, &self.scans) else {
            self.scans.get_or_insert_default().push(Scan::of_image(image, pick, frame));
            return Ok(placed(whole, frame));
        };
        let voxels = Voxels::new(&image, pick).map_err(|[least, most]| {
            let message = format!(
                "no voxel of {} is picked; its values run from {least} to {most}",
                path.display()
            );
            ShapeError::invalid("Voxels", message, "change `threshold` or `label`")
        })?;
        Ok(placed(intersect(whole, Box::new(voxels)), frame))
    }

    /// The frame that a file states, in the scene's unit.
    fn stated_frame(
        &mut self,
        image: &Image,
        path: &Path,
        unit: Option<&str>,
    ) -> Result<DAffine3, ShapeError> {
        let geometry = &image.geometry;
        if let Some(flaw) = &geometry.flaw {
            return Err(files::blame(path, (flaw.clone(), "give `voxel: […]`")));
        }
        let stated = geometry.unit.as_deref().filter(|_| unit.is_none()).map(|name| {
            let unknown =
                (format!("its unit `{name}` is not known"), "give `unit`, or `voxel: […]`");
            files::metres(name).ok_or_else(|| files::blame(path, unknown))
        });
        let size = self.unit(unit, stated.transpose()?)?;
        let ignored = geometry.ignored.iter();
        self.warn(path, ignored.map(|it| format!("{it} is not used; give `voxel` and `origin`")));
        Ok(DAffine3::from_scale(DVec3::splat(size)) * geometry.frame)
    }

    fn image_frame(
        &mut self,
        image: &Image,
        path: &Path,
        options: &ImageOptions<'_>,
    ) -> Result<DAffine3, ShapeError> {
        let mut frame = match options.voxel {
            Some(voxel) => plain_frame(self.point("voxel", voxel)?),
            None => self.stated_frame(image, path, options.unit.as_deref())?,
        };
        if image.dim() == 2 {
            frame = flattened(frame);
        }
        if let Some(origin) = options.origin {
            let corner = DVec3::new(-0.5, -0.5, if image.dim() == 2 { 0.0 } else { -0.5 });
            frame.translation += self.point("origin", origin)? - frame.transform_point3(corner);
        }
        if !frame.is_finite() || !frame.inverse().is_finite() {
            let message = format!("the voxels of {} have no size", path.display());
            return Err(ShapeError::invalid(
                "Voxels",
                message,
                "give `voxel: […]` with positive sides",
            ));
        }
        Ok(frame)
    }
}
