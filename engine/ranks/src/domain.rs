//! Where the elements of a domain lie on the ranks.

use std::ops::Range;
use std::sync::Arc;

use piola_geometry::LANES;
use rustc_hash::FxHashMap;

use crate::client::Home;

/// The owner of each element and its number there. On a rank, elements keep their order.
pub(crate) struct Placement {
    /// The elements of the whole domain.
    pub length: usize,
    /// Nodes are placed by whole chunks, and other elements one by one. This is the logarithm of that count.
    shift: u32,
    /// The rank and the number there of each such group.
    homes: Vec<[u32; 2]>,
    /// For each rank, its groups. Those of the nodes include the ghost chunks.
    pub groups: Vec<Vec<u32>>,
}

impl Placement {
    pub fn of_list(owners: impl Iterator<Item = usize>, ranks: usize) -> Placement {
        let mut groups = vec![Vec::new(); ranks];
        let place = |(rank, element): (usize, u32)| {
            groups[rank].push(element);
            [rank as u32, groups[rank].len() as u32 - 1]
        };
        let homes: Vec<_> = owners.zip(0..).map(place).collect();
        Placement { length: homes.len(), shift: 0, homes, groups }
    }

    /// From the owner of each chunk, and each rank's ghost chunks.
    pub fn of_nodes(owners: &[u32], ghosts: impl Iterator<Item = Vec<u32>>) -> Placement {
        let mut groups: Vec<Vec<u32>> = ghosts.collect();
        owners.iter().zip(0..).for_each(|(&rank, chunk)| groups[rank as usize].push(chunk));
        let mut homes = vec![[0; 2]; owners.len()];
        for (chunks, rank) in groups.iter_mut().zip(0..) {
            chunks.sort_unstable();
            chunks.shrink_to_fit();
            for (&chunk, number) in
                chunks.iter().zip(0..).filter(|it| owners[*it.0 as usize] == rank)
            {
                homes[chunk as usize] = [rank, number];
            }
        }
        Placement { length: owners.len() * LANES, shift: LANES.ilog2(), homes, groups }
    }

    /// The elements of a group.
    pub fn group_size(&self) -> u32 {
        1 << self.shift
    }

    fn with_lane(&self, group: u32, element: u32) -> u32 {
        group << self.shift | element & ((1 << self.shift) - 1)
    }

    pub fn home(&self, element: u32) -> Home {
        let [rank, group] = self.homes[(element >> self.shift) as usize];
        (rank as usize, self.with_lane(group, element))
    }

    /// None for the padding after the last element.
    pub fn any_home(&self, element: usize) -> Option<Home> {
        (element < self.length).then(|| self.home(element as u32))
    }

    /// The number of an element on a rank that owns it or has its chunk.
    pub fn on_rank(&self, element: u32, rank: usize) -> Option<u32> {
        let (owner, own) = self.home(element);
        let copy = || self.groups[rank].binary_search(&(element >> self.shift)).ok();
        if owner == rank {
            Some(own)
        } else {
            copy().map(|group| self.with_lane(group as u32, element))
        }
    }

    /// The reverse.
    pub fn in_body(&self, rank: usize, own: u32) -> u32 {
        self.groups[rank]
            .get((own >> self.shift) as usize)
            .map_or(0, |&group| self.with_lane(group, own))
    }

    /// A rank's elements within part of a list.
    pub fn range(&self, range: &Range<usize>, rank: usize) -> Range<usize> {
        let [start, end] = [range.start, range.end]
            .map(|limit| self.groups[rank].partition_point(|&it| (it as usize) < limit));
        if start < end { start..end } else { 0..0 }
    }

    /// The first place on a rank for further ghosts. A chunk of zeros comes before, which stands for the outside of the body.
    fn end(&self, rank: usize) -> usize {
        (self.groups[rank].len() << self.shift).next_multiple_of(LANES) + LANES
    }
}

/// A domain, with the ghosts that indices and sums have needed so far.
pub(crate) struct Domain {
    pub placement: Arc<Placement>,
    /// Whether its placement is final. A list starts with any, and follows the first index or sum that ties it to another domain.
    pub is_settled: bool,
    /// For each rank, the places of the ghosts that follow its elements.
    far: Vec<FxHashMap<u32, u32>>,
    /// The places for those that its fields have.
    room: usize,
    /// Counts the changes after which its fields must move.
    pub version: u64,
}

impl Domain {
    pub fn new(placement: Placement, is_settled: bool) -> Domain {
        let ranks = placement.groups.len();
        let room = (placement.length / ranks / 256).next_multiple_of(LANES);
        Domain {
            placement: placement.into(),
            is_settled,
            far: vec![FxHashMap::default(); ranks],
            room,
            version: 0,
        }
    }

    /// Gives a list its final owners, unless it has them.
    pub fn settle(&mut self, owner: impl Fn(usize) -> usize) {
        if !std::mem::replace(&mut self.is_settled, true) {
            let Placement { length, groups, .. } = &*self.placement;
            self.placement = Placement::of_list((0..*length).map(owner), groups.len()).into();
            self.version += 1;
        }
    }

    /// The length of its fields on a rank.
    pub fn length(&self, rank: usize) -> usize {
        self.placement.end(rank) + self.room
    }

    /// The place of an element or of its ghost on a rank, and whether that is beyond the rank's lattice or list.
    pub fn place(&mut self, element: u32, rank: usize) -> (u32, bool) {
        if let Some(place) = self.placement.on_rank(element, rank) {
            return (place, false);
        }
        let next = (self.placement.end(rank) + self.far[rank].len()) as u32;
        let place = *self.far[rank].entry(element).or_insert(next);
        if self.far[rank].len() > self.room {
            (self.room, self.version) = (2 * self.room + 8 * LANES, self.version + 1);
        }
        (place, true)
    }
}
