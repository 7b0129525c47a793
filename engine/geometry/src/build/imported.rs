//! Shapes that come from files.

use std::path::PathBuf;

use glam::{DAffine3, DVec3};
use piola_expr::{Dimension, Number};

use super::placement::placed;
use super::{Builder, Built, intersect};
use crate::image::{Image, Pick, Voxels, plain_frame};
use crate::mesh::{Mesh, Soup};
use crate::region::Block;
use crate::{Bounds, ShapeError};

/// The fields of [`Shape::Voxels`](crate::Shape::Voxels) beside its path.
pub(super) struct ImageOptions<'a> {
    pub threshold: &'a Option<Number>,
    pub label: &'a Option<Number>,
    pub voxel: &'a Option<Vec<Number>>,
    pub origin: &'a Option<Vec<Number>>,
    pub unit: &'a Option<String>,
}

impl Builder<'_> {
    fn path(&self, text: &str) -> Result<PathBuf, ShapeError> {
        Ok(self.scope.path(text)?)
    }

    /// The size of a unit of length in the scene's.
    fn unit(&self, name: Option<&str>) -> Result<f64, ShapeError> {
        name.map_or(Ok(1.0), |name| match self.scope.units.unit(name) {
            Some((size, Dimension::LENGTH)) => Ok(size),
            _ => Err(ShapeError::invalid(
                name,
                format!("`{name}` is not a unit of length"),
                "give one such as \"mm\" or \"in\"",
            )),
        })
    }

    pub(super) fn mesh(&mut self, path: &str, unit: &Option<String>, frame: DAffine3) -> Built {
        self.require(3, "Mesh")?;
        let (path, unit) = (self.path(path)?, self.unit(unit.as_deref())?);
        let mut soup = Soup::read(&path)?;
        soup.points.iter_mut().for_each(|point| *point = frame.transform_point3(*point * unit));
        self.names.extend(soup.names().cloned().collect::<std::collections::BTreeSet<_>>());
        let (mesh, warnings) = Mesh::new(soup, &path.display().to_string())?;
        self.warnings.extend(warnings);
        Ok(Box::new(mesh))
    }

    pub(super) fn voxels(&mut self, path: &str, options: ImageOptions<'_>) -> Built {
        let pick = match (options.threshold, options.label) {
            (Some(threshold), None) => {
                Pick::Above(self.scope.constant(threshold, Dimension::NONE)?)
            }
            (None, Some(label)) => Pick::Label(self.scope.constant(label, Dimension::NONE)?),
            _ => {
                return Err(ShapeError::invalid(
                    "Voxels",
                    "an image needs either `threshold` or `label`",
                    "give one of them",
                ));
            }
        };
        let path = self.path(path)?;
        let image = Image::read(&path)?;
        self.require(image.dim(), "Voxels")?;
        let frame = self.image_frame(&image, &options)?;
        let voxels = Voxels::new(&image, pick).map_err(|[least, most]| {
            let message = format!(
                "no voxel of {} is picked; its values run from {least} to {most}",
                path.display()
            );
            ShapeError::invalid("Voxels", message, "change `threshold` or `label`")
        })?;
        let size = DVec3::from(image.size.map(|side| side as f64));
        let whole =
            Block { bounds: Bounds { min: DVec3::splat(-0.5), max: size - 0.5 }, dim: image.dim() };
        Ok(placed(intersect(Box::new(whole), Box::new(voxels)), frame))
    }

    fn image_frame(
        &mut self,
        image: &Image,
        options: &ImageOptions<'_>,
    ) -> Result<DAffine3, ShapeError> {
        let mut frame =
            DAffine3::from_scale(DVec3::splat(self.unit(options.unit.as_deref().or(image.unit))?))
                * image.frame;
        if let Some(voxel) = options.voxel {
            frame = plain_frame(self.point("voxel", voxel)?);
        }
        if let Some(origin) = options.origin {
            frame.translation +=
                self.point("origin", origin)? - frame.transform_point3(DVec3::splat(-0.5));
        }
        if image.dim() == 2 {
            let [x, y, shift] =
                [frame.x_axis, frame.y_axis, frame.translation].map(|column| column.with_z(0.0));
            frame = DAffine3::from_cols(x, y, DVec3::Z * x.length(), shift);
        }
        match frame.is_finite() && frame.inverse().is_finite() {
            true => Ok(frame),
            false => Err(ShapeError::invalid(
                "Voxels",
                "the voxels have no size",
                "give `voxel: […]` with positive sides",
            )),
        }
    }
}
