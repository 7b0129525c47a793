//! Filling registers from memory.

use fearless_simd::prelude::*;
use piola_compute::backend::{Place, Source, Value};
use piola_geometry::{Direction, LANES, Lattice};

use super::memory::Storage;
use super::plan::Rows;
use super::streams::Streams;
use super::{Row, Work};
use crate::real::Real;

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// The contract.
    #[inline(always)]
    pub(super) unsafe fn load<const D: usize>(self, Source { value, place }: Source, rows: &Rows) {
        let (memory, registers) = (self.memory, self.registers);
        let lattice = &*memory.layout.lattice;
        // SAFETY: the caller's. Index tables and link slots are padded to whole chunks with valid entries.
        unsafe {
            macro_rules! fill {
                (|$chunk:ident| $start:expr, |$shared:pat_param, $row:pat_param| $lanes:expr) => {
                    for (k, $chunk) in
                        self.block.chunks().iter().map(|&chunk| chunk as usize).enumerate()
                    {
                        let $shared = $start;
                        for &($row, register) in rows {
                            self.write(registers.at(register, k), $lanes);
                        }
                    }
                };
            }
            match (value, place) {
                (Value::Moment(law, _), _) => {
                    let mut streams = Streams::<R, D>::empty();
                    streams.aim(memory, law, self.parities[law], self.block);
                    self.moments(rows, &streams, None);
                }
                (Value::Field(id, _), Place::Here) => {
                    let field = &memory.fields[id];
                    fill!(|chunk| field.chunk(chunk), |start, row| self
                        .read_ahead(field, start.add(row)));
                }
                (Value::Field(id, _), Place::Beside(direction, steps)) => {
                    let field = &memory.fields[id];
                    match lattice.split(direction).1 * steps as i32 {
                        0 => fill!(
                            |chunk| field.chunk_or_zeros(walk(lattice, chunk, direction, steps)),
                            |start, row| self.read_ahead(field, start.add(row))
                        ),
                        1 => self.slide::<1>(field, direction, rows),
                        2 => self.slide::<2>(field, direction, rows),
                        -1 => self.slide::<{ LANES - 1 }>(field, direction, rows),
                        _ => self.slide::<{ LANES - 2 }>(field, direction, rows),
                    }
                }
                (Value::Field(id, _), Place::Via(index)) => {
                    self.pick(memory.indexed(id, index), rows)
                }
                (Value::Outgoing(law, _) | Value::Partner(law, _), _) => {
                    let which = usize::from(matches!(value, Value::Partner(..)));
                    self.pick(memory.at_links(law, which, !self.parities[law]), rows);
                }
                (Value::Inside, Place::Beside(direction, steps)) => {
                    fill!(|chunk| mask_beside(lattice, chunk, direction, steps), |mask, _| self
                        .blend(mask, self.splat(R::ONE), self.splat(R::ZERO)))
                }
                (Value::Coordinate(_), _) => {
                    let index = if let Place::Via(index) = place {
                        Some(&memory.indices[index])
                    } else {
                        None
                    };
                    fill!(|chunk| chunk, |own, axis| self
                        .read(&coordinates(lattice, index, own, axis)));
                }
                (Value::Inside | Value::Uniform(_), _) => {
                    unreachable!("the engine never has these loaded")
                }
            }
        }
    }

    /// Reads a row, and asks for the one that a later block is likely to want.
    ///
    /// # Safety
    /// `from` can be read.
    #[inline(always)]
    unsafe fn read_ahead(self, field: &Storage<R>, from: *const Row<R>) -> R::Lanes<S> {
        field.prefetch_after(from);
        // SAFETY: the caller's.
        unsafe { self.read(from) }
    }

    /// Loads the lanes from `FROM` on of two chunks that follow each other: a chunk and its neighbour.
    ///
    /// # Safety
    /// The contract.
    #[inline(always)]
    unsafe fn slide<const FROM: usize>(
        self,
        field: &Storage<R>,
        direction: Direction,
        rows: &Rows,
    ) {
        for (k, &chunk) in self.block.chunks().iter().enumerate() {
            let [own, next] = straddled(&self.memory.layout.lattice, chunk as usize, direction)
                .map(|chunk| field.chunk_or_zeros(chunk));
            let (low, high) = if FROM < LANES / 2 { (own, next) } else { (next, own) };
            for &(row, register) in rows {
                // SAFETY: the caller's.
                unsafe {
                    let values = self.read(low.add(row)).slide::<FROM>(self.read(high.add(row)));
                    self.write(self.registers.at(register, k), values);
                }
            }
        }
    }
}

#[inline(always)]
pub(crate) fn walk(
    lattice: &Lattice,
    chunk: usize,
    direction: Direction,
    steps: usize,
) -> Option<usize> {
    let next = lattice.next_chunk(chunk, direction)?;
    if steps == 2 { lattice.next_chunk(next, direction) } else { Some(next) }
}

/// The two chunks that hold the neighbours in a direction with a step along the lanes: the one with most of them first.
#[inline(always)]
fn straddled(lattice: &Lattice, chunk: usize, direction: Direction) -> [Option<usize>; 2] {
    let level =
        lattice.split(direction).0.map_or(Some(chunk), |across| lattice.next_chunk(chunk, across));
    [level, lattice.next_chunk(chunk, direction)]
}

#[inline(always)]
pub(crate) fn mask_beside(
    lattice: &Lattice,
    chunk: usize,
    direction: Direction,
    steps: usize,
) -> u8 {
    let mask = |chunk: Option<usize>| chunk.map_or(0, |chunk| lattice.chunks()[chunk].mask);
    let along = lattice.split(direction).1;
    if along == 0 {
        return mask(walk(lattice, chunk, direction, steps));
    }
    let [own, next] = straddled(lattice, chunk, direction).map(mask);
    match along {
        1 => own >> steps | next << (LANES - steps),
        _ => own << steps | next >> (LANES - steps),
    }
}

/// A coordinate of the nodes of a chunk, or of those that an index gives for it.
fn coordinates<R: Real>(
    lattice: &Lattice,
    index: Option<&Vec<u32>>,
    chunk: usize,
    axis: usize,
) -> [R; LANES] {
    let origin = lattice.origin();
    std::array::from_fn(|lane| {
        let element = chunk * LANES + lane;
        let cell = lattice.cell(index.map_or(element as u32, |index| index[element]));
        R::from_f64((f64::from(cell[axis] - origin[axis]) + 0.5) * lattice.spacing())
    })
}
