//! What a back end implements. Plugins do not need this module, and a new kind of pass may change it.
//!
//! A back end owns its memory. It gets declarations and batches of launches, and gives data back
//! only when asked. A field's number is at `(element / LANES * rows + row) * LANES + element % LANES`.

use std::sync::Arc;

use bevy_ecs::prelude::*;

pub use crate::bonds::{Layout, Slot, slot};
pub use crate::kept::{Fetch, Kept, Task, TaskStore, Ticket};
pub use crate::kernel::{Kernel, Program};
pub use crate::pass::{Reduction, Target};
pub use crate::source::{Place, Source, Value, can_reach};
pub use crate::transfer::{Buffer, Excerpt, Port, Transfer};
use crate::{Options, Total};
use piola_base::{Error, Result};

/// Something to allocate or compile. Fields, indices, laws and passes are each numbered in order.
///
/// The engine has checked that every access is in bounds and that no two elements of a pass race.
#[derive(Debug)]
#[non_exhaustive]
pub enum Declaration {
    /// A field of zeros. Its length is a multiple of the lanes. If one of the nodes is longer than the lattice, the
    /// next chunk must stay zero.
    Field {
        /// What it is for.
        name: String,
        /// The number of elements.
        length: usize,
        /// The numbers of each.
        rows: usize,
    },
    /// An index table, padded to a multiple of the lanes.
    Index(Vec<u32>),
    /// The populations of a law with this many rows, all zero.
    Law(usize),
    /// A pass.
    Kernel(Box<Kernel>),
    /// A pass of weighted sums.
    Gather(Sums),
    /// A pass that exchanges halos with other ranks.
    Transfer(Transfer),
}

/// A checked [`Gather`](crate::Gather).
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Sums {
    /// The name of the pass.
    pub name: String,
    /// The field that is read.
    pub from: usize,
    /// The field that is written.
    pub to: usize,
    /// Where the terms of each sum start, and the last one ends.
    pub starts: Vec<u32>,
    /// The element of each term.
    pub elements: Vec<u32>,
    /// The weights of each term.
    pub weights: Vec<f64>,
}

/// Passes to run in order, each with the uniforms as they stood when it was recorded.
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Batch {
    pub(crate) launches: Vec<(usize, usize)>,
    pub(crate) uniforms: Vec<f64>,
    pub(crate) cuts: Vec<usize>,
}

impl Batch {
    /// The launches before which a cycle of steps begins or ends. What lies between two will come again.
    pub fn cuts(&self) -> &[usize] {
        &self.cuts
    }

    /// The number of each pass, and its uniforms.
    pub fn launches(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.launches.iter().map(|&(pass, start)| (pass, &self.uniforms[start..]))
    }

    /// Another pass for each launch, with further passes `between` them: some before each, and some after the last.
    /// Those get no uniforms.
    pub fn translated(&self, passes: &[usize], between: &[Vec<usize>]) -> Batch {
        let mut new = Batch { uniforms: self.uniforms.clone(), ..Batch::default() };
        for (k, further) in between.iter().enumerate() {
            new.cuts.extend(self.cuts.contains(&k).then_some(new.launches.len()));
            new.launches.extend(further.iter().map(|&pass| (pass, 0)));
            new.launches.extend(self.launches.get(k).map(|launch| (passes[k], launch.1)));
        }
        new
    }
}

/// What the passes of one name have cost.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// The name.
    pub name: String,
    /// How many dispatches they took.
    pub launches: u64,
    /// The bytes that they loaded and stored, if the back end counts them.
    pub bytes: u64,
    /// The time that they took, if the back end can tell.
    pub seconds: Option<f64>,
    /// The launches that ran as machine code of their own on the processor.
    pub compiled: u64,
    /// The launches that ran tile by tile.
    pub tiled: u64,
    /// The launches that took no dispatch of their own, but joined that of the pass before.
    pub fused: u64,
}

impl Cost {
    /// The cost of a pass that has not run yet.
    pub fn new(name: &str) -> Cost {
        Cost { name: name.to_string(), ..Cost::default() }
    }
}

/// A copy of a buffer that is on its way. Calling it waits, and then does as [`Backend::read`].
pub type Reading = Box<dyn FnOnce(&mut dyn FnMut(&[f64])) -> Result + Send + Sync>;

/// A device that runs passes.
pub trait Backend: Send + Sync {
    /// `cpu` or `gpu`.
    fn name(&self) -> &'static str;

    /// The device, in a few words.
    fn describe(&self) -> String;

    /// Whether its coordinates count from the lattice's [origin](piola_geometry::Lattice::origin), and not from zero.
    fn counts_from_origin(&self) -> bool {
        false
    }

    /// Allocates or compiles something.
    fn declare(&mut self, declaration: Declaration) -> Result;

    /// The same, for a back end that must know the domains. `domains` are those of the elements and of what an index
    /// points to, and `lengths` has the length of each domain so far.
    fn declare_on(
        &mut self,
        declaration: Declaration,
        _domains: [usize; 2],
        _lengths: &[usize],
    ) -> Result {
        self.declare(declaration)
    }

    /// Starts a batch. It need not be finished on return.
    fn run(&mut self, batch: &Batch) -> Result;

    /// Waits for everything that was started.
    fn wait(&mut self) -> Result;

    /// The reductions of the latest launch of a pass.
    fn totals(&mut self, pass: usize) -> Result<Vec<Total>>;

    /// Hands all numbers of a buffer to `take`, in order and in pieces of whole chunks.
    fn read(&mut self, buffer: Buffer, take: &mut dyn FnMut(&[f64])) -> Result;

    /// Starts to read a buffer as the batches so far leave it. Later ones need not wait for that.
    fn read_later(&mut self, buffer: Buffer) -> Result<Reading> {
        let mut all = Vec::new();
        self.read(buffer, &mut |piece| all.extend(piece))?;
        Ok(Box::new(move |take| {
            take(&all);
            Ok(())
        }))
    }

    /// Takes the place of [`Backend::read_later`] for a field that lies on several ranks.
    fn keep(&mut self, _field: usize) -> Option<Arc<dyn Kept>> {
        None
    }

    /// Replaces the numbers of a buffer from number `first` on.
    fn write(&mut self, buffer: Buffer, first: usize, values: &[f64]) -> Result;

    /// The numbers of an excerpt of a field, element by element.
    fn read_excerpt(&mut self, _excerpt: &Excerpt) -> Result<Vec<f64>> {
        Err(lacks_excerpts())
    }

    /// Replaces them.
    fn write_excerpt(&mut self, _excerpt: &Excerpt, _values: &[f64]) -> Result {
        Err(lacks_excerpts())
    }

    /// Packs an excerpt into `bytes`, which has just the room for it.
    fn pack(&mut self, _excerpt: &Excerpt, _bytes: &mut [u8]) -> Result {
        Err(lacks_excerpts())
    }

    /// Replaces the numbers of an excerpt.
    fn unpack(&mut self, _excerpt: &Excerpt, _bytes: &[u8]) -> Result {
        Err(lacks_excerpts())
    }

    /// The ranks that it runs on, and the bytes of all halos that they have sent each other.
    fn exchanged(&self) -> (usize, u64) {
        (1, 0)
    }

    /// From now on finds the time of each pass for its costs, even if that slows the run.
    fn time_passes(&mut self) {}

    /// For each law, whether it has collided an odd number of times.
    fn parities(&mut self) -> &mut [bool];

    /// Frees a buffer. No pass that uses it runs again.
    fn release(&mut self, buffer: Buffer);

    /// The bytes that its buffers take.
    fn bytes(&self) -> usize;

    /// What each pass has cost so far.
    fn costs(&self) -> Vec<Cost>;

    /// The least time in which the device reads and writes this many numbers once, in place.
    fn sweep_seconds(&mut self, numbers: usize) -> Result<f64>;
}

fn lacks_excerpts() -> Error {
    Error::input(
        "this back end cannot reach single elements, as ranks and moving walls need",
        "use a built-in one",
    )
}

/// The function that chooses and opens a back end. Its last argument is the bytes needed.
#[derive(Resource, Clone, Copy)]
pub struct OpenBackend(pub fn(Arc<Layout>, &Options, usize) -> Result<Box<dyn Backend>>);

/// The share of a body's fields that this machine will hold, where ranks on other machines hold the rest.
#[derive(Resource, Clone, Copy, Debug)]
pub struct MachineShare(pub f64);

impl Total {
    /// A result of a reduction.
    pub fn new(value: f64, element: u32) -> Total {
        Total { value, element }
    }
}

impl Reduction {
    /// The total of no elements.
    pub fn identity(self) -> Total {
        Total::new(if self == Reduction::Sum { 0.0 } else { f64::NEG_INFINITY }, 0)
    }

    /// The total of two parts.
    #[inline]
    pub fn combine(self, a: Total, b: Total) -> Total {
        let value = if b.value.is_nan() { f64::INFINITY } else { b.value };
        match self {
            Reduction::Sum => Total::new(a.value + b.value, 0),
            Reduction::Max if value > a.value || (value == a.value && b.element < a.element) => {
                Total::new(value, b.element)
            }
            Reduction::Max => a,
        }
    }
}
