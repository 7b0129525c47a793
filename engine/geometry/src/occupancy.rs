//! One bit for each cell of a solid's box.

use glam::{DVec3, IVec3};
use rayon::prelude::*;

use crate::{ShapeError, Solid};

/// The nodes in a [`Chunk`](crate::Chunk).
pub const LANES: usize = 8;

/// The most cells that a box may have.
const MOST_CELLS: f64 = 1.6e10;

/// Which cells of a box have their node inside a solid.
pub struct Occupancy {
    pub(crate) dim: usize,
    pub(crate) spacing: f64,
    low: IVec3,
    size: IVec3,
    /// Each row along X starts on a new word.
    words: Vec<u64>,
}

/// The position of a cell's node.
pub(crate) fn center(cell: IVec3, spacing: f64, dim: usize) -> DVec3 {
    let point = (cell.as_dvec3() + 0.5) * spacing;
    if dim == 2 { point.with_z(0.0) } else { point }
}

impl Occupancy {
    /// Tests each node, at `(i + 1/2) * spacing`, against the solid.
    pub fn new(solid: &Solid, spacing: f64) -> Result<Occupancy, ShapeError> {
        let (bounds, dim) = (solid.bounds(), solid.dim());
        let (low, high) = ((bounds.min / spacing).floor(), (bounds.max / spacing).floor());
        if low.abs().max(high.abs()).max_element() > 1e7 {
            let message = "the body lies more than ten million cells from the origin";
            return Err(ShapeError::invalid(
                "shape",
                message,
                "move it nearer, or raise the spacing",
            ));
        }
        if (high - low + 1.0).element_product() > MOST_CELLS {
            let message = format!("the box around the body has more than {MOST_CELLS:e} cells");
            return Err(ShapeError::invalid("shape", message, "raise the spacing"));
        }
        let (low, size) = (low.as_ivec3(), (high - low).as_ivec3() + 1);
        let row_words = (size.x as usize).div_ceil(64);
        let mut words = vec![0; row_words * size.y as usize * size.z as usize];
        words.par_chunks_mut(row_words).enumerate().for_each(|(row, words)| {
            let (y, z) = (row % size.y as usize, row / size.y as usize);
            for x in 0..size.x as usize {
                let cell = low + IVec3::new(x as i32, y as i32, z as i32);
                words[x / 64] |= u64::from(solid.contains(center(cell, spacing, dim))) << (x % 64);
            }
        });
        Ok(Occupancy { dim, spacing, low, size, words })
    }

    /// The number of nodes inside.
    pub fn count(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Takes a cell's node out.
    pub fn remove(&mut self, cell: IVec3) {
        if let Some((word, bit)) = self.place(cell) {
            self.words[word] &= !bit;
        }
    }

    fn row_words(&self) -> usize {
        (self.size.x as usize).div_ceil(64)
    }

    fn place(&self, cell: IVec3) -> Option<(usize, u64)> {
        let local = cell - self.low;
        (local.cmpge(IVec3::ZERO).all() && local.cmplt(self.size).all()).then(|| {
            let row = local.z as usize * self.size.y as usize + local.y as usize;
            (row * self.row_words() + local.x as usize / 64, 1 << (local.x % 64))
        })
    }

    /// The bits of the [`LANES`] cells from `first` along an axis.
    pub(crate) fn lanes(&self, first: IVec3, axis: usize) -> u8 {
        let inside = |lane: usize| {
            let place = self.place(first + IVec3::AXES[axis] * lane as i32);
            place.is_some_and(|(word, bit)| self.words[word] & bit != 0)
        };
        (0..LANES).map(|lane| u8::from(inside(lane)) << lane).sum()
    }

    /// The lowest cell and the size of the smallest box around the nodes.
    pub(crate) fn extent(&self) -> (IVec3, IVec3) {
        let (mut min, mut max) = (self.size, IVec3::splat(-1));
        for (k, word) in self.words.iter().enumerate().filter(|(_, word)| **word != 0) {
            let (row, x) = (k / self.row_words(), 64 * (k % self.row_words()) as i32);
            let (y, z) = ((row % self.size.y as usize) as i32, (row / self.size.y as usize) as i32);
            min = min.min(IVec3::new(x + word.trailing_zeros() as i32, y, z));
            max = max.max(IVec3::new(x + word.ilog2() as i32, y, z));
        }
        (self.low + min, (max - min + 1).max(IVec3::ZERO))
    }
}
