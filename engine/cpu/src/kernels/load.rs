//! Filling registers from memory.

use piola_core::backend::{Place, Source, Value};
use piola_geometry::{Direction, LANES, Lattice, NO_CHUNK};

use super::memory::{Memory, Storage};
use super::store::masked;
use super::tape::Registers;
use super::{Lanes, collide};
use crate::plan::Rows;
use crate::real::Real;
use crate::tasks::Block;

/// # Safety
/// The contract.
#[inline(always)]
pub(super) unsafe fn load<R: Real, const D: usize>(
    memory: &Memory<R>,
    Source { value, place }: Source,
    rows: &Rows,
    block: &Block,
    registers: Registers<R>,
) {
    let lattice = &*memory.layout.lattice;
    let chunks = block.chunks().iter().map(|&chunk| chunk as usize).enumerate();
    // SAFETY: the caller's. Index tables and link slots are padded to whole chunks with valid entries.
    unsafe {
        macro_rules! fill {
            ($k:expr, |$row:pat_param| $lanes:expr) => {
                for &($row, register) in rows {
                    registers.at(register, $k).write($lanes);
                }
            };
        }
        macro_rules! pick {
            ($k:expr, |$lane:ident| $start:expr) => {{
                let starts: [*mut R; LANES] = std::array::from_fn(|$lane| $start);
                fill!($k, |row| std::array::from_fn(|lane| starts[lane].add(row * LANES).read()));
            }};
        }
        match (value, place) {
            (Value::Moment(law, _), _) => {
                collide::moments::<R, D>(memory, law, rows, block, registers)
            }
            (Value::Field(id, _), Place::Here) => {
                for (k, chunk) in chunks {
                    let start = memory.fields[id].chunk(chunk);
                    fill!(k, |row| start.add(row).read());
                }
            }
            (Value::Field(id, _), Place::Beside(direction, steps)) => {
                let field = &memory.fields[id];
                match (direction.axis() == lattice.lane_axis(), direction.sign() * steps as i32) {
                    (false, _) => {
                        for (k, chunk) in chunks {
                            match walk(lattice, chunk, direction, steps)
                                .map(|next| field.chunk(next))
                            {
                                Some(start) => fill!(k, |row| start.add(row).read()),
                                None => fill!(k, |_| [R::ZERO; LANES]),
                            }
                        }
                    }
                    (true, 1) => slide::<R, 1>(lattice, field, direction, rows, block, registers),
                    (true, 2) => slide::<R, 2>(lattice, field, direction, rows, block, registers),
                    (true, -1) => {
                        slide::<R, { LANES - 1 }>(lattice, field, direction, rows, block, registers)
                    }
                    (true, _) => {
                        slide::<R, { LANES - 2 }>(lattice, field, direction, rows, block, registers)
                    }
                }
            }
            (Value::Field(id, _), Place::Via(index)) => {
                for (k, chunk) in chunks {
                    let elements = &memory.indices[index][chunk * LANES..][..LANES];
                    pick!(k, |lane| memory.fields[id].element(elements[lane] as usize));
                }
            }
            (Value::Outgoing(law, _) | Value::Partner(law, _), _) => {
                let which = usize::from(matches!(value, Value::Partner(..)));
                for (k, chunk) in chunks {
                    let slots = &memory.layout.links[chunk * LANES..][..LANES];
                    pick!(k, |lane| memory.link_population(law, slots[lane][which], false));
                }
            }
            (Value::Inside, Place::Beside(direction, steps)) => {
                for (k, chunk) in chunks {
                    let mask = mask_beside(lattice, chunk, direction, steps);
                    fill!(k, |_| masked([R::ONE; LANES], mask));
                }
            }
            (Value::Coordinate(_), Place::Via(index)) => {
                for (k, chunk) in chunks {
                    let nodes = &memory.indices[index][chunk * LANES..][..LANES];
                    fill!(k, |axis| std::array::from_fn(|lane| R::from_f64(
                        lattice.position(nodes[lane])[axis]
                    )));
                }
            }
            (Value::Coordinate(_), _) => {
                for (k, chunk) in chunks {
                    fill!(k, |axis| coordinates(lattice, chunk, axis));
                }
            }
            (Value::Inside | Value::Uniform(_), _) => {
                unreachable!("the engine never has these loaded")
            }
        }
    }
}

#[inline(always)]
fn walk(lattice: &Lattice, mut chunk: usize, direction: Direction, steps: usize) -> Option<usize> {
    for _ in 0..steps {
        chunk = Some(lattice.chunks()[chunk].neighbours[direction.index()])
            .filter(|&next| next != NO_CHUNK)? as usize;
    }
    Some(chunk)
}

#[inline(always)]
fn mask_beside(lattice: &Lattice, chunk: usize, direction: Direction, steps: usize) -> u8 {
    let mask = |chunk: Option<usize>| chunk.map_or(0, |chunk| lattice.chunks()[chunk].mask);
    if direction.axis() != lattice.lane_axis() {
        return mask(walk(lattice, chunk, direction, steps));
    }
    let (own, next) = (mask(Some(chunk)), mask(walk(lattice, chunk, direction, 1)));
    match direction.sign() {
        1 => own >> steps | next << (LANES - steps),
        _ => own << steps | next >> (LANES - steps),
    }
}

#[inline(always)]
fn coordinates<R: Real>(lattice: &Lattice, chunk: usize, axis: usize) -> Lanes<R> {
    let first = f64::from(lattice.chunks()[chunk].first[axis]) + 0.5;
    let stride = f64::from(axis == lattice.lane_axis());
    std::array::from_fn(|lane| R::from_f64((first + stride * lane as f64) * lattice.spacing()))
}

/// Loads the lanes from `FROM` on of two chunks that follow each other: a chunk and its neighbour.
///
/// # Safety
/// The contract.
#[inline(always)]
unsafe fn slide<R: Real, const FROM: usize>(
    lattice: &Lattice,
    field: &Storage<R>,
    direction: Direction,
    rows: &Rows,
    block: &Block,
    registers: Registers<R>,
) {
    for (k, &chunk) in block.chunks().iter().enumerate() {
        let own = field.chunk(chunk as usize);
        let next = walk(lattice, chunk as usize, direction, 1).map(|next| field.chunk(next));
        for &(row, register) in rows {
            // SAFETY: the caller's.
            unsafe {
                let (own, next) = (
                    own.add(row).read(),
                    next.map_or([R::ZERO; LANES], |next| next.add(row).read()),
                );
                let (low, high) = if FROM < LANES / 2 { (own, next) } else { (next, own) };
                let lane = |lane: usize| {
                    if lane + FROM < LANES { low[lane + FROM] } else { high[lane + FROM - LANES] }
                };
                registers.at(register, k).write(std::array::from_fn(lane));
            }
        }
    }
}
