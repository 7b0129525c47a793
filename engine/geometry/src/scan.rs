//! The grey values of an image, where a shape places them.

use glam::{DAffine3, DVec3};

use crate::image::{Image, Pick};

/// The most samples along each side of a cell.
const MOST_SAMPLES: f64 = 6.0;

/// The values of the image in a [`Shape::Voxels`](crate::Shape::Voxels), at points of the scene.
pub struct Scan {
    image: Image,
    pick: Option<Pick>,
    /// From a point to the indices of the voxels.
    indices: DAffine3,
    pub(crate) warnings: Vec<String>,
}

impl Scan {
    pub(crate) fn of_image(image: Image, pick: Option<Pick>, frame: DAffine3) -> Scan {
        Scan { image, pick, indices: frame.inverse(), warnings: Vec::new() }
    }

    pub(crate) fn place(&mut self, frame: DAffine3) {
        self.indices *= frame.inverse();
    }

    /// What is doubtful in its files.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The voxels along each axis of the image.
    pub fn size(&self) -> [usize; 3] {
        self.image.size
    }

    /// The value of each voxel, with the first axis running fastest.
    pub fn values(&self) -> &[f32] {
        &self.image.values
    }

    /// The voxels around a point that have a value, with the weights of a linear interpolation.
    fn around(&self, x: DVec3) -> impl Iterator<Item = (usize, f64)> {
        let size = DVec3::from(self.image.size.map(|side| side as f64));
        let mut at = self.indices.transform_point3(x);
        if self.image.dim() == 2 {
            at.z = 0.0;
        }
        let is_within = at.cmpge(DVec3::splat(-0.501)).all() && at.cmple(size - 0.499).all();
        let at = at.clamp(DVec3::ZERO, size - 1.0);
        (0..8 * u8::from(is_within)).filter_map(move |k| {
            let corner = at.floor() + DVec3::from([1, 2, 4].map(|bit| f64::from(k & bit != 0)));
            let weight = (1.0 - (at - corner).abs()).element_product();
            let voxel = ((corner.z * size.y + corner.y) * size.x + corner.x) as usize;
            (weight > 1e-9 && self.image.values[voxel].is_finite()).then_some((voxel, weight))
        })
    }

    /// The weights of the voxels in the mean over a square or a cube; none beyond the image. Where the shape picks any of
    /// them only those count, so that the background does not soften the surface.
    pub fn weights(&self, center: DVec3, side: f64, dim: usize) -> Vec<(usize, f64)> {
        let voxels = DVec3::AXES.map(|axis| self.indices.transform_vector3(axis).length() * side);
        let counts: [usize; 3] = std::array::from_fn(|axis| match axis < dim {
            true => (voxels[axis] - 1e-6).ceil().clamp(1.0, MOST_SAMPLES) as usize,
            false => 1,
        });
        let sample = |k: usize| {
            let steps = [k % counts[0], k / counts[0] % counts[1], k / (counts[0] * counts[1])];
            let shift = |axis: usize| (steps[axis] as f64 + 0.5) / counts[axis] as f64 - 0.5;
            center + side * DVec3::from([0, 1, 2].map(shift))
        };
        let mut weights: Vec<_> =
            (0..counts.iter().product()).flat_map(|k| self.around(sample(k))).collect();
        let is_picked = |&(voxel, _): &(usize, f64)| {
            self.pick.is_some_and(|pick| self.image.is_picked(self.image.values[voxel], pick))
        };
        if weights.iter().any(is_picked) {
            weights.retain(is_picked);
        }
        let sum: f64 = weights.iter().map(|it| it.1).sum();
        weights.iter_mut().for_each(|it| it.1 /= sum);
        weights
    }
}
