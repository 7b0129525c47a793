//! Values that stay on the ranks that have computed them, so that those can write them to files.

use std::any::Any;
use std::sync::OnceLock;

use piola_base::Result;
use serde::{Deserialize, Serialize};

/// A copy of a field, which the ranks keep until this is dropped.
pub trait Kept: Send + Sync {
    /// How many ranks there are.
    fn ranks(&self) -> usize;

    /// The rank of an element.
    fn owner(&self, element: u32) -> usize;

    /// Does as [`Backend::read`](crate::backend::Backend::read).
    fn read(&self, take: &mut dyn FnMut(&[f64])) -> Result;

    /// What lets any rank fetch some chunks of the nodes, or some elements of a list.
    fn address(&self, wanted: &[u32]) -> Vec<u8>;

    /// Hands a task to a rank's [`Task`]. The result waits for its answer.
    fn start(&self, rank: usize, task: Vec<u8>) -> Box<dyn FnOnce() -> Result<Vec<u8>>>;
}

/// Gives the numbers at an [address](Kept::address), element by element.
pub type Fetch<'a> = &'a dyn Fn(&[u8]) -> Result<Vec<f32>>;

/// What the tasks of one body leave on a rank for later ones.
pub type TaskStore = OnceLock<Box<dyn Any + Send + Sync>>;

/// What a rank does with a task, beside its steps. It gives its answer.
pub type Task = fn(&[u8], Fetch<'_>, &TaskStore) -> Result<Vec<u8>>;

/// Lets a rank fetch part of an [`Evaluation`](crate::Evaluation).
#[derive(Debug, Serialize, Deserialize)]
pub struct Ticket {
    /// Those of the copies, which each have so many rows.
    pub(crate) addresses: Vec<Vec<u8>>,
    pub(crate) rows: usize,
    pub(crate) components: usize,
}

impl Ticket {
    /// The values side by side for each element that was wanted.
    pub fn fetch(&self, fetch: Fetch<'_>) -> Result<Vec<f32>> {
        let mut values = Vec::new();
        for (first, address) in (0..).step_by(self.rows).zip(&self.addresses) {
            let numbers = fetch(address)?;
            values.resize(numbers.len() / self.rows * self.components, 0.0);
            for (to, from) in values.chunks_mut(self.components).zip(numbers.chunks(self.rows)) {
                to[first..].iter_mut().zip(from).for_each(|(to, from)| *to = *from);
            }
        }
        Ok(values)
    }
}
