//! The smooth surface through an image, in the indices of its voxels.

use glam::DVec3;

use super::{Image, Pick};
use crate::Bounds;
use crate::region::{Face, Plane, Region};

/// Voxels kept around the solid ones, for the filter and the interpolation.
const MARGIN: usize = 4;

/// Where a cubic interpolation of some levels is not negative.
pub(crate) struct Voxels {
    first: [usize; 3],
    size: [usize; 3],
    levels: Vec<f32>,
}

impl Voxels {
    /// Fails with the range of the image's values if no voxel is solid.
    pub fn new(image: &Image, pick: Pick) -> Result<Voxels, [f32; 2]> {
        let solid = |value: f32| image.is_picked(value, pick);
        let finite = || image.values.iter().copied().filter(|value| value.is_finite());
        let range = [finite().fold(f32::MAX, f32::min), finite().fold(f32::MIN, f32::max)];
        let ([nx, ny, _], mut low, mut high) = (image.size, [usize::MAX; 3], [0; 3]);
        for k in (0..image.values.len()).filter(|&k| solid(image.values[k])) {
            for (axis, at) in [k % nx, k / nx % ny, k / (nx * ny)].into_iter().enumerate() {
                (low[axis], high[axis]) = (low[axis].min(at), high[axis].max(at));
            }
        }
        if low[0] == usize::MAX {
            return Err(range);
        }
        let first = low.map(|at| at.saturating_sub(MARGIN));
        let size: [usize; 3] = std::array::from_fn(|axis| {
            (high[axis] + MARGIN + 1).min(image.size[axis]) - first[axis]
        });
        let rows = (0..size[1] * size[2]).map(|row| {
            ((first[2] + row / size[1]) * ny + first[1] + row % size[1]) * nx + first[0]
        });
        let cropped = rows.flat_map(|start| image.values[start..][..size[0]].iter().copied());
        let mut voxels = Voxels { first, size, levels: Vec::new() };
        voxels.levels = match pick {
            Pick::Above(threshold) if finite().any(|value| !range.contains(&value)) => {
                let (threshold, width) = (threshold as f32, range[1] - range[0]);
                let level = |value: f32| ((value - threshold) / width).clamp(-1.0, 1.0);
                voxels.fill_gaps(cropped.map(level).collect())
            }
            _ => voxels
                .smooth_mask(cropped.map(|value| if solid(value) { 1.0 } else { -1.0 }).collect()),
        };
        Ok(voxels)
    }

    /// The voxels before and after one along an axis. At an edge it is its own neighbour.
    fn neighbours(&self, k: usize, axis: usize) -> [usize; 2] {
        let stride: usize = self.size[..axis].iter().product();
        let at = k / stride % self.size[axis];
        [k - stride * usize::from(at > 0), k + stride * usize::from(at + 1 < self.size[axis])]
    }

    /// Gives each voxel with no value a level that puts the surface half way to its solid neighbours.
    fn fill_gaps(&self, mut levels: Vec<f32>) -> Vec<f32> {
        let mut gaps: Vec<usize> = (0..levels.len()).filter(|&k| levels[k].is_nan()).collect();
        // The interpolation also reads the layers beyond, which go on at the same level.
        for layer in 0..MARGIN {
            let fill = |&k: &usize| {
                let around = (0..3).flat_map(|axis| self.neighbours(k, axis)).map(|k| levels[k]);
                let known =
                    around.filter(|&level| if layer == 0 { level > 0.0 } else { level < 0.0 });
                Some((k, -known.map(f32::abs).reduce(f32::max)?))
            };
            let filled: Vec<_> = gaps.iter().filter_map(fill).collect();
            filled.into_iter().for_each(|(k, level)| levels[k] = level);
            gaps.retain(|&k| levels[k].is_nan());
        }
        gaps.into_iter().for_each(|k| levels[k] = -1.0);
        levels
    }

    /// Takes the steps out of a mask. Twice the blur less the blurred blur does not shrink round
    /// shapes as one blur would, and each voxel's centre stays on its own side.
    fn smooth_mask(&self, mask: Vec<f32>) -> Vec<f32> {
        let blur = |values: &[f32]| {
            (0..3).fold(values.to_vec(), |values, axis| {
                let mean = |k: usize| {
                    let [before, after] = self.neighbours(k, axis);
                    0.5 * values[k] + 0.25 * (values[before] + values[after])
                };
                (0..values.len()).map(mean).collect()
            })
        };
        let once = blur(&mask);
        let twice = blur(&once);
        (0..mask.len())
            .map(|k| mask[k] * (mask[k] * (2.0 * once[k] - twice[k])).max(0.05))
            .collect()
    }

    /// The Catmull-Rom interpolation and its gradient. Beyond the image, its edge continues.
    fn level(&self, x: DVec3) -> (f64, DVec3) {
        let taps = [0, 1, 2].map(|axis| {
            let along =
                (x[axis] - self.first[axis] as f64).clamp(-2.0, self.size[axis] as f64 + 1.0);
            let (cell, t) = (along.floor(), along - along.floor());
            let weights = [
                t * (t * (2.0 - t) - 1.0),
                t * t * (3.0 * t - 5.0) + 2.0,
                t * (t * (4.0 - 3.0 * t) + 1.0),
                t * t * (t - 1.0),
            ];
            let slopes = [
                t * (4.0 - 3.0 * t) - 1.0,
                t * (9.0 * t - 10.0),
                t * (8.0 - 9.0 * t) + 1.0,
                t * (3.0 * t - 2.0),
            ];
            let index = |k: usize| ((cell + k as f64 - 1.0) as usize).min(self.size[axis] - 1);
            [0, 1, 2, 3].map(|k| (index(k), 0.5 * weights[k], 0.5 * slopes[k]))
        });
        let (mut value, mut gradient) = (0.0, DVec3::ZERO);
        for (k, wz, sz) in taps[2] {
            for (j, wy, sy) in taps[1] {
                let row = &self.levels[(k * self.size[1] + j) * self.size[0]..];
                let (sum, slope) = taps[0].iter().fold((0.0, 0.0), |all, &(i, w, s)| {
                    (all.0 + w * f64::from(row[i]), all.1 + s * f64::from(row[i]))
                });
                value += wz * wy * sum;
                gradient += DVec3::new(wz * wy * slope, wz * sy * sum, sz * wy * sum);
            }
        }
        (value, if self.size[2] == 1 { gradient.with_z(0.0) } else { gradient })
    }
}

impl Region for Voxels {
    fn contains(&self, x: DVec3) -> bool {
        self.level(x).0 >= 0.0
    }

    fn bounds(&self) -> Bounds {
        let [first, size] =
            [self.first, self.size].map(|sides| DVec3::from(sides.map(|side| side as f64)));
        Bounds { min: first - 0.5, max: first + size - 0.5 }
    }

    fn face_count(&self) -> Face {
        1
    }

    fn plane(&self, _: Face, x: DVec3) -> Plane {
        let (value, gradient) = self.level(x);
        Plane::of_level(value, gradient)
    }
}
