//! Packing excerpts of buffers into bytes, and back.

use piola_compute::backend::{Buffer, Excerpt};
use piola_geometry::LANES;

use super::Memory;
use crate::real::Real;

/// Calls `copy` with the address and the bytes of each number.
#[inline(always)]
fn each<R: Real, B>(
    memory: &Memory<R>,
    excerpt: &Excerpt,
    mut numbers: impl Iterator<Item = B>,
    copy: impl Fn(*mut R, B),
) {
    let find = match excerpt.buffer {
        Buffer::Field(id) => memory.fields[id].elements(),
        Buffer::Law(id) => memory.laws[id].elements(),
    };
    for &element in excerpt.elements.iter() {
        let start = find(element as usize);
        for (&row, bytes) in excerpt.rows.iter().zip(numbers.by_ref()) {
            copy(start.wrapping_add(row * LANES), bytes);
        }
    }
}

/// Copies the numbers of an excerpt that has passed the contract.
pub(crate) fn pack<R: Real>(memory: &Memory<R>, excerpt: &Excerpt, bytes: &mut [u8]) {
    each(memory, excerpt, bytes.chunks_exact_mut(size_of::<R>()), |from, bytes| {
        // SAFETY: the contract.
        bytes.copy_from_slice(bytemuck::bytes_of(&unsafe { from.read() }))
    });
}

/// Replaces them.
pub(crate) fn unpack<R: Real>(memory: &Memory<R>, excerpt: &Excerpt, bytes: &[u8]) {
    each(memory, excerpt, bytes.chunks_exact(size_of::<R>()), |to, bytes| {
        // SAFETY: the contract. A transfer is one task.
        unsafe { to.write(bytemuck::pod_read_unaligned(bytes)) }
    });
}
