//! Threads that take tiles through their launches, each tile a little behind the one before.
//!
//! A thread keeps to its own tile, whose memory is then in its cache, and helps with another, or opens
//! one, only when it would have to wait. None has to take part.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::team::{Counter, Patience};

/// The tiles under way at a time. The longest launch is about this share of a tile's work, so more
/// would only wait.
pub(crate) const ABREAST: usize = 4;

/// For one tile, the number of tasks up to the end of each launch. Each has at least one.
pub(crate) type Ends = Vec<usize>;

pub(crate) struct Relay<'a> {
    tiles: Vec<&'a [usize]>,
    /// For each tile, the tasks that have been taken, and those that are done.
    counts: Vec<[Counter; 2]>,
    /// The tiles that have been opened.
    opened: AtomicUsize,
    abandoned: AtomicBool,
}

/// Lets the other threads go if one panics.
struct Release<'a>(&'a AtomicBool);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), Ordering::Relaxed);
    }
}

impl<'a> Relay<'a> {
    /// It goes through the first `launches` only.
    pub fn new(tiles: &'a [Ends], launches: usize) -> Relay<'a> {
        let tiles: Vec<_> = tiles.iter().map(|ends| &ends[..launches]).collect();
        let counts = tiles.iter().map(|_| Default::default()).collect();
        Relay { tiles, counts, opened: AtomicUsize::new(0), abandoned: AtomicBool::new(false) }
    }

    fn done(&self, tile: usize) -> usize {
        self.counts[tile][1].0.load(Ordering::Acquire)
    }

    fn is_over(&self, tile: usize) -> bool {
        self.tiles[tile].last().is_none_or(|&end| self.done(tile) == end)
    }

    /// Does the next task of a tile, if the launch before is over there, and its own in the tile before.
    fn advance(
        &self,
        tile: usize,
        is_ready: &dyn Fn(usize) -> bool,
        work: &impl Fn(usize, usize, usize),
    ) -> bool {
        let (ends, [taken, done]) = (self.tiles[tile], &self.counts[tile]);
        let launch_of = |task: usize| ends.partition_point(|&end| end <= task);
        let next = |task: usize| {
            let launch = launch_of(task);
            let may_start = launch < ends.len()
                && (launch == 0 || self.done(tile) >= ends[launch - 1])
                && (tile == 0 || self.done(tile - 1) >= self.tiles[tile - 1][launch])
                && (tile > 0 || is_ready(launch));
            may_start.then_some(task + 1)
        };
        let Ok(task) = taken.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next) else {
            return false;
        };
        work(tile, launch_of(task), task);
        done.0.fetch_add(1, Ordering::Release);
        true
    }

    /// Does `work(tile, launch, task)` as one of the threads, until all is done. A launch of the first tile that
    /// is not ready would block, so it is left until there is nothing else to do.
    pub fn join(&self, is_ready: &dyn Fn(usize) -> bool, work: &impl Fn(usize, usize, usize)) {
        let (_release, mut patience) = (Release(&self.abandoned), Patience::default());
        let (mut own, mut oldest) = (None, 0);
        while oldest < self.tiles.len() && !self.abandoned.load(Ordering::Relaxed) {
            if self.is_over(oldest) {
                oldest += 1;
                continue;
            }
            let open = || {
                let next = |tile: usize| {
                    (tile < self.tiles.len().min(oldest + ABREAST)).then_some(tile + 1)
                };
                self.opened.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next).ok()
            };
            if own.is_none_or(|tile| self.is_over(tile)) {
                own = open();
            }
            let mut under_way = own.into_iter().chain(oldest..self.opened.load(Ordering::Relaxed));
            let has_worked = under_way.any(|tile| self.advance(tile, is_ready, work));
            match has_worked
                || open().is_some()
                || (oldest == 0 && self.advance(0, &|_| true, work))
            {
                true => patience = Patience::default(),
                false => patience.wait(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::{Ends, Relay};

    #[test]
    fn every_task_runs_once_and_after_the_earlier_launches_of_its_own_and_all_earlier_tiles() {
        let ends = |tile: usize| {
            (1..=7).map(|launches| (0..launches).map(|k| 1 + (tile + k) % 3).sum()).collect()
        };
        let tiles: Vec<Ends> = (0..30).map(ends).collect();
        let (relay, seen) = (Relay::new(&tiles, 6), Mutex::new(Vec::new()));
        let work = |tile, launch, task| {
            seen.lock().unwrap().push((tile, launch, task));
            std::thread::yield_now();
        };
        std::thread::scope(|scope| {
            (0..6).for_each(|_| _ = scope.spawn(|| relay.join(&|launch| launch != 2, &work)))
        });
        let mut seen = seen.into_inner().unwrap();
        for (k, early) in seen.iter().enumerate() {
            assert!(seen[k..].iter().all(|late| late.0 > early.0
                || late.1 > early.1
                || (late.0, late.1) == (early.0, early.1)));
        }
        seen.sort();
        let all = tiles
            .iter()
            .enumerate()
            .flat_map(|(tile, ends)| (0..ends[5]).map(move |task| (tile, task)));
        assert!(seen.iter().map(|found| (found.0, found.2)).eq(all));
    }
}
