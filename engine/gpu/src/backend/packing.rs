//! Packing excerpts of buffers on the device, so that only they pass through the host.

use std::collections::HashMap;

use piola_base::Result;
use piola_compute::backend::{Buffer, Excerpt};

use super::Gpu;
use crate::heap::{Array, Word};
use crate::shader::WORKGROUP;

/// The numbers that are packed at a time.
const PIECE: usize = 1 << 18;

#[derive(Default)]
pub(super) struct Packing {
    /// The addresses of a piece, and its numbers.
    arrays: Option<[Array; 2]>,
    /// The pipeline that packs a buffer, and the one that unpacks it.
    pipelines: HashMap<(Buffer, &'static str), usize>,
}

impl Gpu {
    fn piece(&self) -> usize {
        PIECE.min(self.device.binding_bytes as usize / 8)
    }

    fn packing_arrays(&mut self) -> Result<[Array; 2]> {
        if let Some(arrays) = &self.packing.arrays {
            return Ok(arrays.clone());
        }
        let length = self.piece() as u64;
        let [addresses, numbers] =
            [Word::Index, Word::Real].map(|word| self.heap.allocate(&self.device, word, length));
        Ok(self.packing.arrays.insert([addresses?, numbers?]).clone())
    }

    fn packing_pipeline(&mut self, buffer: Buffer, function: &'static str) -> Result<usize> {
        if let Some(&known) = self.packing.pipelines.get(&(buffer, function)) {
            return Ok(known);
        }
        let (mut shader, [addresses, numbers]) =
            (self.shader(0..self.piece()), self.packing_arrays()?);
        shader.array("addresses", &addresses);
        shader.array("packed", &numbers);
        shader.array("scattered", &self.storage.table(buffer).array);
        shader.include(piola_shaders::PACK);
        let text = shader
            .finish("wanted < u32(launch[0])", &format!("    if live {{ {function}(element); }}"));
        let pipeline = self.compile(&shader, text, 1, 0)?;
        let number = self.add_pipeline(pipeline);
        self.packing.pipelines.insert((buffer, function), number);
        Ok(number)
    }

    /// Launches a function of `pack.wgsl` for the next piece of some addresses, and gives the array of its numbers.
    fn launch_packing(
        &mut self,
        (buffer, function): (Buffer, &'static str),
        addresses: impl Iterator<Item = usize>,
        bytes: &[u8],
    ) -> Result<Array> {
        let addresses: Vec<u32> = addresses.take(self.piece()).map(|at| at as u32).collect();
        let (pipeline, [table, numbers]) =
            (self.packing_pipeline(buffer, function)?, self.packing_arrays()?);
        self.queue.flush(&self.device, &self.pipelines);
        self.heap.write(&self.device, &table, 0, bytemuck::cast_slice(&addresses));
        self.heap.write(&self.device, &numbers, 0, bytes);
        let (groups, width) =
            ((addresses.len() as u32).div_ceil(WORKGROUP), self.device.dispatch_width);
        self.pipelines[pipeline].dispatches[0].1 = [groups.min(width), groups.div_ceil(width)];
        let count = self.device.precision.encode(&[addresses.len() as f64]);
        self.queue.push(&self.device, &self.pipelines, pipeline, &count, 0)?;
        Ok(Array { length: addresses.len() as u64, ..numbers })
    }

    pub(super) fn pack_excerpt(&mut self, excerpt: &Excerpt, bytes: &mut [u8]) -> Result {
        let mut addresses = excerpt.addresses(self.storage.table(excerpt.buffer).rows);
        for piece in bytes.chunks_mut(self.piece() * self.device.precision.bytes()) {
            let numbers = self.launch_packing((excerpt.buffer, "pack"), addresses.by_ref(), &[])?;
            let ranges = self.heap.ranges(&self.device, &numbers);
            for copy in self.queue.copy(&self.device, &self.pipelines, ranges) {
                copy.finish(&self.device, |bytes| piece.copy_from_slice(bytes))?;
            }
        }
        Ok(())
    }

    pub(super) fn unpack_excerpt(&mut self, excerpt: &Excerpt, bytes: &[u8]) -> Result {
        let mut addresses = excerpt.addresses(self.storage.table(excerpt.buffer).rows);
        for piece in bytes.chunks(self.piece() * self.device.precision.bytes()) {
            self.launch_packing((excerpt.buffer, "unpack"), addresses.by_ref(), piece)?;
        }
        Ok(())
    }
}
