//! Writing registers to memory.

use piola_core::backend::Target;
use piola_geometry::LANES;

use super::Lanes;
use super::memory::Memory;
use super::tape::Registers;
use crate::plan::Rows;
use crate::real::Real;
use crate::tasks::Block;

#[inline(always)]
fn blend<R: Real>(values: Lanes<R>, others: Lanes<R>, mask: u8) -> Lanes<R> {
    std::array::from_fn(
        |lane| if u32::from(mask) & 1 << lane != 0 { values[lane] } else { others[lane] },
    )
}

/// The values, with zero in the lanes whose bit is clear.
#[inline(always)]
pub(super) fn masked<R: Real>(values: Lanes<R>, mask: u8) -> Lanes<R> {
    blend(values, [R::ZERO; LANES], mask)
}

/// # Safety
/// The contract.
#[inline(always)]
pub(super) unsafe fn store<R: Real>(
    memory: &Memory<R>,
    target: Target,
    rows: &Rows,
    block: &Block,
    registers: Registers<R>,
) {
    if block.interior && matches!(target, Target::NearSurface(..)) {
        return;
    }
    for (k, &chunk) in block.chunks().iter().enumerate() {
        let (chunk, mask) = (chunk as usize, block.masks[k]);
        // SAFETY: the caller's. Only lanes that hold an element are scattered.
        unsafe {
            macro_rules! scatter {
                (|$element:ident| $start:expr) => {
                    for lane in 0..mask.count_ones() as usize {
                        let $element = chunk * LANES + lane;
                        let start = $start;
                        for &(row, register) in rows {
                            start
                                .add(row * LANES)
                                .write(registers.at(register, k).cast::<R>().add(lane).read());
                        }
                    }
                };
            }
            match target {
                Target::Field(id, _) | Target::NearSurface(id, _) => {
                    let start = memory.fields[id].chunk(chunk);
                    for &(row, register) in rows {
                        let (to, values) = (start.add(row), registers.lanes(register, k));
                        // Lanes with no element keep what they have, which outside the body is zero.
                        to.write(if mask == u8::MAX {
                            values
                        } else {
                            blend(values, to.read(), mask)
                        });
                    }
                }
                Target::Scatter(id, _, index) => {
                    scatter!(|element| memory.fields[id]
                        .element(memory.indices[index][element] as usize));
                }
                Target::Incoming(law, _) => {
                    scatter!(|element| memory.link_population(
                        law,
                        memory.layout.links[element][0],
                        true
                    ));
                }
                Target::Population(law, _, direction) => {
                    let bonds = memory.bonds(law, chunk, direction.axis());
                    let along_lanes = direction.axis() == memory.layout.lattice.lane_axis();
                    for &(row, register) in rows {
                        let values = masked(registers.lanes(register, k), mask);
                        // What moves up has come in through the low bond.
                        match direction.sign() {
                            1 => bonds.set_low(row, along_lanes, values),
                            _ => bonds.high.add(row).write(values),
                        }
                    }
                }
            }
        }
    }
}
