//! A vector for some of the cells in and around a lattice.

use glam::{IVec3, Vec3};
use piola_geometry::Lattice;

use crate::basis::ones;

/// The cells of a brick, and the bits of a cell's place in it along each axis, in 2D and 3D.
const BRICK: usize = 64;
const BITS: [IVec3; 2] = [IVec3::new(3, 3, 0), IVec3::splat(2)];

/// Cells are stored in bricks, and only those bricks exist that have a vector.
#[derive(Debug)]
pub(crate) struct Cells {
    low: IVec3,
    bits: IVec3,
    /// The bricks along each axis.
    counts: IVec3,
    /// The number of each brick of the box. Brick 0 stays empty.
    numbers: Vec<u32>,
    /// Cells that have no vector hold no number.
    bricks: Vec<[Vec3; BRICK]>,
}

impl Cells {
    /// With room for some cells and for those within a `margin` of them.
    pub fn around(cells: impl Iterator<Item = IVec3>, margin: i32, dim: usize) -> Cells {
        let (low, high) = cells
            .map(|it| (it, it))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or_default();
        let (low, bits) = (low - margin * ones(dim), BITS[dim - 2]);
        let counts = ((high + margin * ones(dim) - low) >> bits) + 1;
        let numbers = vec![0; counts.as_usizevec3().element_product()];
        Cells { low, bits, counts, numbers, bricks: vec![[Vec3::NAN; BRICK]] }
    }

    /// The place of a cell's brick in the box, and the cell's own in that.
    #[inline(always)]
    fn split(&self, cell: IVec3) -> Option<(usize, usize)> {
        let (cell, bits) = (cell - self.low, self.bits);
        let (brick, counts) = ((cell >> bits).as_uvec3(), self.counts.as_uvec3());
        let within = cell - (brick.as_ivec3() << bits);
        brick.cmplt(counts).all().then(|| {
            let (brick, counts) = (brick.as_usizevec3(), counts.as_usizevec3());
            let within = within.x | (within.y | within.z << bits.y) << bits.x;
            (brick.x + counts.x * (brick.y + counts.y * brick.z), within as usize % BRICK)
        })
    }

    #[inline(always)]
    fn get(&self, cell: IVec3) -> Option<Vec3> {
        let (place, within) = self.split(cell)?;
        Some(self.bricks[self.numbers[place] as usize][within]).filter(|it| !it.is_nan())
    }

    /// That of a cell, or of the node which it stands for in a periodic body.
    #[inline(always)]
    pub fn at(&self, cell: IVec3, lattice: &Lattice) -> Option<Vec3> {
        self.get(cell).or_else(|| self.image(cell, lattice))
    }

    #[inline(always)]
    fn image(&self, cell: IVec3, lattice: &Lattice) -> Option<Vec3> {
        let node = (lattice.period() != IVec3::ZERO).then(|| lattice.image(cell))??;
        self.get(lattice.cell(node))
    }

    /// Calls `take` with that of each of so many cells along the first axis, or with zero.
    #[inline(always)]
    pub fn along(&self, first: IVec3, count: i32, lattice: &Lattice, mut take: impl FnMut(Vec3)) {
        let (mut cell, side) = (first, 1 << self.bits.x);
        while cell.x < first.x + count {
            let length =
                (side - ((cell.x - self.low.x) & (side - 1))).min(first.x + count - cell.x);
            let (brick, within) =
                self.split(cell).map_or((0, 0), |it| (self.numbers[it.0] as usize, it.1));
            for &value in &self.bricks[brick][within..][..length as usize] {
                take(if value.x.is_nan() {
                    self.image(cell, lattice).unwrap_or_default()
                } else {
                    value
                });
                cell.x += 1;
            }
        }
    }

    /// Gives a cell a vector, if there is room for it.
    pub fn set(&mut self, cell: IVec3, value: Vec3) {
        let Some((place, within)) = self.split(cell) else { return };
        if self.numbers[place] == 0 {
            self.numbers[place] = self.bricks.len() as u32;
            self.bricks.push([Vec3::NAN; BRICK]);
        }
        self.bricks[self.numbers[place] as usize][within] = value;
    }
}
