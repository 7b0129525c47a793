//! Everything on the device that changes during a run, as a stream of numbers.

use std::io::{self, Read, Write};

use piola_geometry::LANES;
use serde::{Deserialize, Serialize};

use super::Engine;
use crate::backend::Buffer;
use piola_base::Result;

/// The numbers that are read at a time.
const PIECE: usize = 1 << 20;

/// Each buffer with its name and its count of numbers, and the numbers of the uniforms.
#[derive(Debug, Default)]
pub(super) struct State {
    buffers: Vec<(Buffer, (String, u64))>,
    uniforms: Vec<usize>,
}

/// What the stream holds, and the small parts of the state.
#[derive(Debug, Serialize, Deserialize)]
pub struct Contents {
    /// The bytes of a number: 4 or 8.
    width: u8,
    buffers: Vec<(String, u64)>,
    parities: Vec<bool>,
    uniforms: Vec<f64>,
}

/// Moves the state of an [`Engine`] into a checkpoint, and out of one.
pub trait Snapshot {
    /// Decides what the state is. What is declared later serves only output, or is kept by its owner.
    fn settle_state(&mut self);

    /// What [`Snapshot::dump`] will write, with `width` bytes for each number.
    fn contents(&mut self, width: usize) -> Result<Contents>;

    /// Writes the numbers.
    fn dump(&mut self, contents: &Contents, out: &mut dyn Write) -> io::Result<()>;

    /// Reads them. The fields named in `optional` may be missing.
    fn refill(
        &mut self,
        contents: &Contents,
        optional: &[&str],
        from: &mut dyn Read,
    ) -> io::Result<()>;
}

impl Engine {
    /// The buffer for each one of a stream, if that comes from a run like this one. They are matched
    /// by name and size, so that the order in which plugins declare theirs is no part of the format.
    /// What an earlier release stored and is now scratch gets none.
    fn matching(
        &self,
        contents: &Contents,
        optional: &[&str],
    ) -> Option<Vec<(Option<Buffer>, u64)>> {
        let mut left: Vec<_> = self.state.buffers.iter().collect();
        let take = |stored: &(String, u64)| {
            let own = left.iter().position(|own| own.1 == *stored).map(|it| left.remove(it).0);
            let is_scratch =
                || self.catalog.fields.iter().any(|it| it.is_scratch && it.name == stored.0);
            (own.is_some() || is_scratch()).then_some((own, stored.1))
        };
        let matched = contents.buffers.iter().map(take).collect::<Option<Vec<_>>>()?;
        let is_added =
            |buffer| matches!(buffer, Buffer::Field(id) if self.catalog.fields[id].is_added);
        let is_whole =
            left.iter().all(|own| is_added(own.0) || optional.contains(&own.1.0.as_str()))
                && [4, 8].contains(&contents.width)
                && (contents.uniforms.len(), contents.parities.len())
                    == (self.state.uniforms.len(), self.catalog.laws.len());
        is_whole.then_some(matched)
    }
}

impl Snapshot for Engine {
    fn settle_state(&mut self) {
        let catalog = &self.catalog;
        let is_state = |id: &&usize| !catalog.fields[**id].is_scratch;
        let fields = self.stored.iter().filter(is_state).map(|&id| {
            let field = &catalog.fields[id];
            (
                Buffer::Field(id),
                (
                    field.name.clone(),
                    (catalog.domains[field.domain.0].next_multiple_of(LANES) * field.rows) as u64,
                ),
            )
        });
        let laws = catalog.laws.iter().enumerate().map(|(id, rows)| {
            (Buffer::Law(id), ("populations".to_string(), (self.bonds * rows) as u64))
        });
        let uniforms = (0..self.uniforms.len()).filter(|k| !self.scratch_uniforms.contains(k));
        self.state = State { buffers: fields.chain(laws).collect(), uniforms: uniforms.collect() };
    }

    fn contents(&mut self, width: usize) -> Result<Contents> {
        self.wait()?;
        Ok(Contents {
            width: width as u8,
            buffers: self.state.buffers.iter().map(|buffer| buffer.1.clone()).collect(),
            parities: self.backend.parities().to_vec(),
            uniforms: self.state.uniforms.iter().map(|&k| self.uniforms[k]).collect(),
        })
    }

    fn dump(&mut self, contents: &Contents, out: &mut dyn Write) -> io::Result<()> {
        let (mut written, mut bytes) = (Ok(()), Vec::new());
        for (buffer, _) in &self.state.buffers {
            let mut take = |values: &[f64]| {
                bytes.clear();
                match contents.width {
                    4 => {
                        bytes.extend(values.iter().flat_map(|&value| (value as f32).to_le_bytes()))
                    }
                    _ => bytes.extend(values.iter().flat_map(|value| value.to_le_bytes())),
                }
                written =
                    std::mem::replace(&mut written, Ok(())).and_then(|()| out.write_all(&bytes));
            };
            self.backend.read(*buffer, &mut take).map_err(io::Error::other)?;
        }
        written
    }

    fn refill(
        &mut self,
        contents: &Contents,
        optional: &[&str],
        from: &mut dyn Read,
    ) -> io::Result<()> {
        let buffers = self.matching(contents, optional).ok_or_else(|| {
            io::Error::other("it holds other fields than this run has, as with other plugins")
        })?;
        self.wait().map_err(io::Error::other)?;
        for (buffer, count) in buffers {
            for first in (0..count as usize).step_by(PIECE) {
                let mut bytes =
                    vec![0; PIECE.min(count as usize - first) * usize::from(contents.width)];
                from.read_exact(&mut bytes)?;
                let Some(buffer) = buffer else { continue };
                let values: Vec<f64> = match contents.width {
                    4 => bytes
                        .as_chunks()
                        .0
                        .iter()
                        .map(|&word| f32::from_le_bytes(word).into())
                        .collect(),
                    _ => bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect(),
                };
                self.backend.write(buffer, first, &values).map_err(io::Error::other)?;
            }
        }
        self.backend.parities().copy_from_slice(&contents.parities);
        for (&k, &value) in self.state.uniforms.iter().zip(&contents.uniforms) {
            self.uniforms[k] = value;
        }
        self.uniforms_changed = true;
        Ok(())
    }
}
