//! Sets of ghosts with their originals, and the passes that exchange them.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::client::{Client, Home};
use crate::protocol::{Command, Halo, Strip};

/// The passes of an exchange on the ranks.
#[derive(Clone, Copy)]
pub(crate) struct Exchange {
    pub send: usize,
    pub receive: usize,
    /// The bytes that all ranks send.
    pub bytes: u64,
}

#[derive(Default)]
pub(crate) struct Halos {
    /// The ghosts of each, on all ranks.
    sizes: Vec<usize>,
    exchanges: FxHashMap<Vec<Strip>, Exchange>,
    /// The passes of any kind that the ranks have.
    pub passes: usize,
}

impl Halos {
    /// A new halo, from each original and its ghost. There is none if there are no ghosts.
    pub fn add(&mut self, mut pairs: Vec<(Home, Home)>, client: &Client) -> Option<usize> {
        pairs.sort_unstable();
        pairs.dedup();
        let mut sides = BTreeMap::<[usize; 2], (Vec<u32>, Vec<u32>)>::new();
        for (original, ghost) in &pairs {
            sides.entry([original.0, ghost.0]).or_default().extend([(original.1, ghost.1)]);
        }
        let mut halos = vec![Halo::default(); client.ranks];
        for ([from, to], (originals, ghosts)) in sides {
            halos[from].originals.push((to, originals));
            halos[to].ghosts.push((from, ghosts));
        }
        (!pairs.is_empty()).then(|| {
            client.tell_some(halos.into_iter().map(Command::Halo).enumerate());
            self.sizes.push(pairs.len());
            self.sizes.len() - 1
        })
    }

    /// The exchange of some strips, which is declared when it is first needed.
    pub fn exchange(&mut self, strips: Vec<Strip>, client: &Client) -> Exchange {
        *self.exchanges.entry(strips).or_insert_with_key(|strips| {
            client.tell(Command::Exchange(strips.clone()));
            let numbers: usize = strips.iter().map(|it| it.rows.len() * self.sizes[it.halo]).sum();
            tracing::debug!("a new exchange of {numbers} numbers: {strips:?}");
            self.passes += 2;
            Exchange {
                send: self.passes - 2,
                receive: self.passes - 1,
                bytes: (numbers * client.precision.bytes()) as u64,
            }
        })
    }
}
