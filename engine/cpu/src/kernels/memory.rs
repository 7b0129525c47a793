//! Buffers, and pointers into them that threads can share.

use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::MmapMut;
use piola_base::{Error, Result};
use piola_compute::backend::{Buffer, Layout, Slot};
use piola_geometry::LANES;

use super::Row;
use super::scattered::Scattered;
use crate::real::Real;

/// The bytes from which a storage has pages of its own. Faults on those would slow a short run.
const WORTH_PAGES: usize = 1 << 20;

/// The numbers of a field or a law: aligned to a cache line, and zero until first written.
pub(crate) struct Storage<R> {
    /// Owns what `start` points to.
    _owner: Owner,
    start: NonNull<R>,
    count: usize,
    pub rows: usize,
}

enum Owner {
    Heap { _lines: Vec<CacheLine> },
    Pages { _map: MmapMut },
}

/// The unit of aligned room on the heap.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct CacheLine([u8; 64]);

impl CacheLine {
    pub const ZERO: CacheLine = CacheLine([0; 64]);
}

// SAFETY: the storage owns its memory, which holds plain numbers.
unsafe impl<R: Real> Send for Storage<R> {}
// SAFETY: a shared reference gives only raw pointers, which kernels use under the contract.
unsafe impl<R: Real> Sync for Storage<R> {}

impl<R> Storage<R> {
    pub fn bytes(&self) -> usize {
        self.count * size_of::<R>()
    }
}

impl<R: Real> Storage<R> {
    pub fn empty() -> Storage<R> {
        Storage {
            _owner: Owner::Heap { _lines: Vec::new() },
            start: NonNull::dangling(),
            count: 0,
            rows: 0,
        }
    }

    pub fn new(name: &str, length: usize, rows: usize) -> Result<Storage<R>> {
        const PAGE: usize = 4096;
        // A size that overflows becomes one that no system grants.
        let count = length.next_multiple_of(LANES).saturating_mul(rows);
        let bytes = count.saturating_mul(size_of::<R>());
        // One chunk more, which stays zero and stands for those outside the body.
        let whole = bytes.saturating_add(PAGE.max(rows.saturating_mul(size_of::<Row<R>>())));
        if whole < WORTH_PAGES {
            let mut lines = vec![CacheLine::ZERO; whole.div_ceil(size_of::<CacheLine>())];
            let start = NonNull::new(lines.as_mut_ptr()).unwrap_or(NonNull::dangling()).cast();
            return Ok(Storage { _owner: Owner::Heap { _lines: lines }, start, count, rows });
        }
        let mut map = MmapMut::map_anon(whole).map_err(|error| {
            Error::run(
                format!("no memory for {bytes} bytes of {name}: {error}"),
                "raise the spacing",
            )
        })?;
        // Only a hint: large pages spare the translation buffer when a dozen streams are open.
        #[cfg(target_os = "linux")]
        if bytes >= 4 << 20 {
            _ = map.advise(memmap2::Advice::HugePage);
        }
        let start = NonNull::from(&mut map[..]).cast();
        Ok(Storage { _owner: Owner::Pages { _map: map }, start, count, rows })
    }

    pub fn values(&mut self) -> &mut [R] {
        // SAFETY: `start` is aligned, points to `count` initialised numbers, and is borrowed uniquely.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.count) }
    }

    /// Row 0 of a chunk. Its other rows follow.
    #[inline(always)]
    pub(super) fn chunk(&self, chunk: usize) -> *mut Row<R> {
        debug_assert!(chunk * self.rows * LANES < self.count);
        self.start.as_ptr().cast::<Row<R>>().wrapping_add(chunk * self.rows)
    }

    /// Row 0 of a chunk of the nodes, or of one that holds zeros.
    #[inline(always)]
    pub(super) fn chunk_or_zeros(&self, chunk: Option<usize>) -> *mut Row<R> {
        chunk.map_or(self.start.as_ptr().wrapping_add(self.count).cast(), |chunk| self.chunk(chunk))
    }

    /// Asks for the same row a few blocks on.
    #[inline(always)]
    pub(super) fn prefetch_after(&self, row: *const Row<R>) {
        super::streams::prefetch_line(
            row.wrapping_add(3 * crate::tasks::CHUNKS * self.rows).cast(),
        );
    }

    /// Finds row 0 of any element. Its other rows follow at steps of `LANES`.
    #[inline(always)]
    pub(super) fn elements(&self) -> impl Fn(usize) -> *mut R + use<R> {
        let (start, further) = (self.start.as_ptr(), self.rows.wrapping_sub(1));
        move |element| {
            start
                .wrapping_add(element.wrapping_add((element / LANES * LANES).wrapping_mul(further)))
        }
    }

    /// The address of the first number.
    pub(super) fn address(&self) -> usize {
        self.start.as_ptr().expose_provenance()
    }
}

/// Everything that passes load and store.
pub(crate) struct Memory<R> {
    pub layout: Arc<Layout>,
    pub fields: Vec<Storage<R>>,
    pub indices: Vec<Vec<u32>>,
    pub laws: Vec<Storage<R>>,
}

impl<R> Memory<R> {
    /// The chunks of a field, or the entries of a law.
    pub fn places(&self, buffer: Buffer) -> usize {
        match buffer {
            Buffer::Field(id) => self.fields[id].count / (self.fields[id].rows * LANES).max(1),
            Buffer::Law(_) => self.layout.entries,
        }
    }
}

impl<R: Real> Memory<R> {
    pub fn new(layout: Arc<Layout>) -> Memory<R> {
        Memory { layout, fields: Vec::new(), indices: Vec::new(), laws: Vec::new() }
    }

    pub fn storage(&mut self, buffer: Buffer) -> &mut Storage<R> {
        match buffer {
            Buffer::Field(id) => &mut self.fields[id],
            Buffer::Law(id) => &mut self.laws[id],
        }
    }

    /// A field at the elements of an index.
    #[inline(always)]
    pub(super) fn indexed(
        &self,
        field: usize,
        index: usize,
    ) -> Scattered<'_, u32, impl Fn(u32) -> *mut R> {
        let element = self.fields[field].elements();
        Scattered { table: &self.indices[index], find: move |number| element(number as usize) }
    }

    /// One of the two populations of each cut link or, with `flip`, that in the other slot of its bond.
    #[inline(always)]
    pub(super) fn at_links(
        &self,
        law: usize,
        which: usize,
        flip: bool,
    ) -> Scattered<'_, [Slot; 2], impl Fn([Slot; 2]) -> *mut R> {
        let (element, side) = (self.laws[law].elements(), self.layout.entries * LANES);
        let find = move |slots: [Slot; 2]| {
            let slot = slots[which & 1] as usize;
            element(((slot ^ usize::from(flip)) & 1) * side + (slot >> 1))
        };
        Scattered { table: &self.layout.links, find }
    }
}
