//! Buffers, and pointers into them that threads can share.

use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::MmapMut;
use piola_core::backend::{Layout, Slot};
use piola_core::{Error, Result};
use piola_geometry::LANES;

use super::Lanes;
use crate::real::Real;

/// The numbers of a field or a law: page aligned, and zero until first written.
pub(crate) struct Storage<R> {
    /// Owns what `start` points to.
    _map: Option<MmapMut>,
    start: NonNull<R>,
    count: usize,
    pub rows: usize,
}

// SAFETY: the storage owns its memory, which holds plain numbers.
unsafe impl<R: Real> Send for Storage<R> {}
// SAFETY: a shared reference gives only raw pointers, which kernels use under the contract.
unsafe impl<R: Real> Sync for Storage<R> {}

impl<R: Real> Storage<R> {
    pub fn empty() -> Storage<R> {
        Storage { _map: None, start: NonNull::dangling(), count: 0, rows: 0 }
    }

    pub fn new(name: &str, length: usize, rows: usize) -> Result<Storage<R>> {
        const PAGE: usize = 4096;
        let (count, bytes) = (length * rows, length * rows * size_of::<R>());
        let mut map = MmapMut::map_anon(bytes.max(PAGE)).map_err(|error| {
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
        Ok(Storage { _map: Some(map), start, count, rows })
    }

    pub fn bytes(&self) -> usize {
        self.count * size_of::<R>()
    }

    pub fn values(&mut self) -> &mut [R] {
        // SAFETY: `start` is aligned, points to `count` initialised numbers, and is borrowed uniquely.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.count) }
    }

    /// Row 0 of a chunk. Its other rows follow.
    #[inline(always)]
    pub(super) fn chunk(&self, chunk: usize) -> *mut Lanes<R> {
        debug_assert!(chunk * self.rows * LANES < self.count);
        self.start.as_ptr().cast::<Lanes<R>>().wrapping_add(chunk * self.rows)
    }

    /// Row 0 of an element. Its other rows follow at steps of `LANES`.
    #[inline(always)]
    pub(super) fn element(&self, element: usize) -> *mut R {
        self.chunk(element / LANES).cast::<R>().wrapping_add(element % LANES)
    }
}

/// Everything that passes load and store.
pub(crate) struct Memory<R> {
    pub layout: Arc<Layout>,
    pub fields: Vec<Storage<R>>,
    pub indices: Vec<Vec<u32>>,
    pub laws: Vec<Storage<R>>,
    /// For each law, the parity of its next collision.
    pub parities: Vec<usize>,
}

impl<R: Real> Memory<R> {
    pub fn new(layout: Arc<Layout>) -> Memory<R> {
        Memory {
            layout,
            fields: Vec::new(),
            indices: Vec::new(),
            laws: Vec::new(),
            parities: Vec::new(),
        }
    }

    /// Row 0 of a population at a cut link, as the latest collision left it, or of the one in the
    /// other slot of its bond.
    #[inline(always)]
    pub(super) fn link_population(&self, law: usize, slot: Slot, other: bool) -> *mut R {
        let side = (slot as usize ^ self.parities[law] ^ usize::from(!other)) & 1;
        self.laws[law].element(side * self.layout.entries * LANES + (slot >> 1) as usize)
    }

    /// The slots that a chunk's nodes own in their bonds along an axis.
    #[inline(always)]
    pub(super) fn bonds(&self, law: usize, chunk: usize, axis: usize) -> Bonds<R> {
        let (layout, parity) = (&*self.layout, self.parities[law]);
        let entry = |slot: usize, entry: usize| self.laws[law].chunk(slot * layout.entries + entry);
        let own = axis * layout.below.len() + chunk;
        Bonds {
            high: entry(parity, own),
            below: entry(1 - parity, layout.below[chunk][axis] as usize),
            beside: entry(1 - parity, own),
        }
    }
}

/// Row 0 of the slots that a chunk owns along one axis.
#[derive(Clone, Copy)]
pub(super) struct Bonds<R> {
    /// Its high bonds.
    pub high: *mut Lanes<R>,
    /// Its low bonds; along the lane axis, only that of lane 0, in the last lane here.
    pub below: *mut Lanes<R>,
    /// Along the lane axis, the low bonds of the other lanes, each one lane down.
    pub beside: *mut Lanes<R>,
}

impl<R: Real> Bonds<R> {
    /// # Safety
    /// The contract, for a row of the law.
    #[inline(always)]
    pub unsafe fn low(self, row: usize, along_lanes: bool) -> Lanes<R> {
        // SAFETY: the caller's.
        unsafe {
            let below = self.below.add(row).read();
            if !along_lanes {
                return below;
            }
            let beside = self.beside.add(row).read();
            std::array::from_fn(|lane| if lane == 0 { below[LANES - 1] } else { beside[lane - 1] })
        }
    }

    /// # Safety
    /// The contract, for a row of the law.
    #[inline(always)]
    pub unsafe fn set_low(self, row: usize, along_lanes: bool, values: Lanes<R>) {
        // SAFETY: the caller's. The last lane beside belongs to the next chunk, which is in this task.
        unsafe {
            if !along_lanes {
                return self.below.add(row).write(values);
            }
            let kept = self.beside.add(row).read();
            let shifted =
                std::array::from_fn(
                    |lane| if lane + 1 < LANES { values[lane + 1] } else { kept[lane] },
                );
            self.beside.add(row).write(shifted);
            (*self.below.add(row))[LANES - 1] = values[0];
        }
    }
}
