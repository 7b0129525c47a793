//! Arrays on the device. Small ones share a buffer, and large ones are split over several.

use piola_base::Result;
use wgpu::BufferUsages;

use crate::device::Device;

/// What an array holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Word {
    Real,
    Index,
}

/// Part of an array: a buffer of the heap, and the word at which the part starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub buffer: usize,
    pub start: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Array {
    pub word: Word,
    pub length: u64,
    /// The words of each segment but the last.
    pub span: u64,
    pub segments: Vec<Segment>,
}

pub(crate) struct Slab {
    pub buffer: wgpu::Buffer,
    /// For a shared buffer, what it holds and the words that are taken.
    shared: Option<(Word, u64)>,
    freed: bool,
}

pub(crate) struct Heap {
    pub slabs: Vec<Slab>,
    /// The bytes of a shared buffer. Sharing keeps the bindings of a pass few.
    shared_bytes: u64,
}

impl Word {
    pub fn bytes(self, device: &Device) -> u64 {
        if self == Word::Real { device.precision.bytes() as u64 } else { 4 }
    }
}

impl Heap {
    pub fn new(device: &Device, shared_bytes: u64) -> Heap {
        Heap {
            slabs: Vec::new(),
            shared_bytes: shared_bytes.next_multiple_of(256).min(device.binding_bytes),
        }
    }

    fn add_slab(&mut self, device: &Device, bytes: u64, shared: Option<(Word, u64)>) -> usize {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        self.slabs.push(Slab { buffer: device.buffer(bytes, usage), shared, freed: false });
        self.slabs.len() - 1
    }

    /// An array of zeros.
    pub fn allocate(&mut self, device: &Device, word: Word, length: u64) -> Result<Array> {
        self.allocate_rows(device, word, length, 1)
    }

    /// The same with some rows for each element, all of which lie in one segment.
    pub fn allocate_rows(
        &mut self,
        device: &Device,
        word: Word,
        elements: u64,
        rows: u64,
    ) -> Result<Array> {
        let (size, length, unit) = (word.bytes(device), elements * rows, 32 * rows.max(1));
        let span = (device.binding_bytes / size / unit).max(1) * unit;
        // Aligned, so that a warp's reads do not straddle memory transactions.
        let taken = length.max(1).next_multiple_of(32);
        let segments = if 2 * taken * size <= self.shared_bytes && taken <= span {
            let has_room = |slab: &Slab| {
                slab.shared.is_some_and(|(held, used)| {
                    held == word && (used + taken) * size <= self.shared_bytes
                })
            };
            let found = self.slabs.iter().rposition(has_room);
            let buffer =
                found.unwrap_or_else(|| self.add_slab(device, self.shared_bytes, Some((word, 0))));
            let (_, used) = self.slabs[buffer].shared.get_or_insert((word, 0));
            vec![Segment { buffer, start: std::mem::replace(used, *used + taken) }]
        } else {
            let sizes =
                (0..taken).step_by(span as usize).map(|first| span.min(taken - first) * size);
            sizes
                .map(|bytes| Segment { buffer: self.add_slab(device, bytes, None), start: 0 })
                .collect()
        };
        device.status()?;
        Ok(Array { word, length, span, segments })
    }

    /// The buffer and the bytes of each part of an array, in order.
    pub fn ranges<'a>(
        &'a self,
        device: &Device,
        array: &'a Array,
    ) -> impl Iterator<Item = (&'a wgpu::Buffer, std::ops::Range<u64>)> + use<'a> {
        let size = array.word.bytes(device);
        array.segments.iter().zip(0..).map(move |(segment, k)| {
            let words = array.span.min(array.length.saturating_sub(k * array.span));
            (
                &self.slabs[segment.buffer].buffer,
                segment.start * size..(segment.start + words) * size,
            )
        })
    }

    /// Writes from the word `first` on.
    pub fn write(&self, device: &Device, array: &Array, first: u64, mut bytes: &[u8]) {
        let mut skip = first * array.word.bytes(device);
        for (buffer, range) in self.ranges(device, array) {
            let start = range.end.min(range.start + skip);
            let (part, rest) = bytes.split_at(bytes.len().min((range.end - start) as usize));
            device.queue.write_buffer(buffer, start, part);
            (bytes, skip) = (rest, skip - (start - range.start));
        }
    }

    pub fn indices(&mut self, device: &Device, words: &[u32]) -> Result<Array> {
        let array = self.allocate(device, Word::Index, words.len() as u64)?;
        self.write(device, &array, 0, bytemuck::cast_slice(words));
        Ok(array)
    }

    /// Frees an array that has buffers of its own.
    pub fn release(&mut self, array: &Array) {
        for segment in &array.segments {
            let slab = &mut self.slabs[segment.buffer];
            if slab.shared.is_none() {
                slab.buffer.destroy();
                slab.freed = true;
            }
        }
    }

    pub fn bytes(&self) -> u64 {
        self.slabs.iter().filter(|slab| !slab.freed).map(|slab| slab.buffer.size()).sum()
    }
}
