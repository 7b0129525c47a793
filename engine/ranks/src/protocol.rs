//! What rank 0 tells a rank to do. All numbers of fields, passes, nodes and elements are that rank's own.

use std::ffi::OsString;
use std::ops::Range;

use piola_compute::Options;
use piola_compute::backend::{Batch, Buffer, Excerpt, Kernel, Sums};
use piola_geometry::{Direction, Node, Subset};
use serde::{Deserialize, Serialize};

use crate::network::Tag;

/// A rank's part of a body.
#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    /// Its own chunks, and the ghost chunks within two steps of them.
    pub lattice: Subset,
    pub is_owned: Vec<bool>,
    /// For each link, who leaves its outgoing and its partner population, and in which direction.
    pub links: Vec<[(Node, Direction); 2]>,
    pub link_ranges: Vec<Range<usize>>,
}

/// The back end that a rank has opened.
#[derive(Serialize, Deserialize)]
pub(crate) struct Opened {
    pub is_gpu: bool,
    pub description: String,
    pub counts_from_origin: bool,
}

/// The tables of a rank's layout that say where its populations lie.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tables {
    pub below: Vec<[u32; 3]>,
    pub stride: usize,
    pub entries: usize,
}

/// For each other rank, the elements that it has ghosts of, and the ghosts of its elements.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Halo {
    pub originals: Vec<(usize, Vec<u32>)>,
    pub ghosts: Vec<(usize, Vec<u32>)>,
}

/// Some rows of a buffer, on one halo.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Strip {
    pub buffer: Buffer,
    pub rows: Vec<usize>,
    pub halo: usize,
    /// Whether the numbers go from the ghosts to their originals, as after a scatter.
    pub is_reversed: bool,
}

/// An [`Excerpt`] in a message.
#[derive(Serialize, Deserialize)]
pub(crate) struct Wanted(pub Buffer, pub Range<usize>, pub Vec<u32>);

impl From<Wanted> for Excerpt {
    fn from(Wanted(buffer, rows, elements): Wanted) -> Excerpt {
        Excerpt { buffer, rows: rows.collect(), elements: elements.into() }
    }
}

/// A command for one body. Those that say what they give are answered under their own tag.
#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    /// Gives [`Opened`]. The number is the bytes that will be needed.
    Open(Box<Block>, Options, usize),
    /// Gives [`Tables`].
    Tables,
    Field(String, usize, usize),
    Index(Vec<u32>),
    Law(usize),
    Kernel(Box<Kernel>),
    Gather(Sums),
    Halo(Halo),
    /// Declares two passes, which send and receive these under the command's tag.
    Exchange(Vec<Strip>),
    /// Runs a batch from these parities, and gives nothing.
    Run(Batch, Vec<bool>),
    /// Gives nothing, once all is done.
    Wait,
    /// Gives the totals of a pass.
    Totals(usize),
    /// Gives the packed numbers.
    Pack(Wanted),
    /// Gives nothing.
    Unpack(Wanted, Vec<u8>),
    /// Keeps a copy of a field with this many rows, and hands it out under the command's tag.
    Keep(usize, usize),
    /// Does a task beside all else, and gives its answer or its failure. What it fetches comes under this tag.
    Task(Vec<u8>, Tag),
    Release(Buffer),
    /// Gives the bytes of the buffers.
    Bytes,
    /// Gives the costs of the passes.
    Costs,
    /// Gives the seconds of a sweep over this many numbers.
    Sweep(usize),
    Close,
    /// Runs a process with these arguments beside all else, and gives its failure, if any.
    Process(Vec<OsString>),
    Quit,
}
