//! Threads that go through the launches of a batch together.
//!
//! A launch can be as short as the time that a sleeping thread takes to wake, so these wait by
//! spinning. Each starts on the same share of every launch, whose memory is then in its cache, and
//! takes from the other shares when it is done. None has to take part.

use std::sync::atomic::{AtomicUsize, Ordering};

/// How often a waiting thread looks before it lets others have its core.
const SPINS: u32 = 400;

/// A count with a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Counter(pub AtomicUsize);

/// The looks that a waiting thread has taken.
#[derive(Default)]
pub(crate) struct Patience(u32);

impl Patience {
    pub fn wait(&mut self) {
        self.0 = SPINS.min(self.0 + 1);
        if self.0 < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
    }
}

/// Runs `lead` on this thread, and `help` for each member after the first on a pool or on the global one.
pub(crate) fn together(
    members: usize,
    pool: Option<&rayon::ThreadPool>,
    help: &(impl Fn(usize) + Sync),
    lead: impl FnOnce(),
) {
    fn start<'s>(
        scope: &rayon::Scope<'s>,
        members: usize,
        help: &'s (impl Fn(usize) + Sync),
        lead: impl FnOnce(),
    ) {
        (1..members).for_each(|member| scope.spawn(move |_| help(member)));
        lead();
    }
    match pool {
        _ if members == 1 => lead(),
        Some(pool) => pool.in_place_scope(|scope| start(scope, members, help, lead)),
        None => rayon::in_place_scope(|scope| start(scope, members, help, lead)),
    }
}

/// The tasks of a launch, and how many threads gain from sharing them.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    pub tasks: usize,
    pub threads: usize,
}

pub(crate) struct Team<'a> {
    rounds: &'a [Round],
    /// For each share, the tasks that have been taken from it in all rounds.
    taken: Vec<Counter>,
    done: Counter,
}

/// Added to the count of finished tasks when a thread panics.
const ABANDONED: usize = usize::MAX / 4096;

/// Lets the other threads go if one panics.
struct Release<'a>(&'a AtomicUsize);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fetch_add(ABANDONED, Ordering::Release);
        }
    }
}

impl<'a> Team<'a> {
    pub fn new(rounds: &'a [Round]) -> Team<'a> {
        let size = rounds.iter().map(|round| round.threads).max().unwrap_or(1);
        Team {
            rounds,
            taken: (0..size).map(|_| Counter::default()).collect(),
            done: Counter::default(),
        }
    }

    /// Leads the team on this thread, with helpers from a pool or from the global one.
    pub fn run(
        &self,
        pool: Option<&rayon::ThreadPool>,
        work: &(impl Fn(usize, usize) + Sync),
        over: impl FnMut(usize),
    ) {
        together(self.taken.len(), pool, &|member| self.join(member, work, |_| {}), || {
            self.join(0, work, over)
        });
    }

    /// Does `work(round, task)` as one member. A round starts when the one before is over, which
    /// `over` is told.
    fn join(&self, member: usize, work: &impl Fn(usize, usize), mut over: impl FnMut(usize)) {
        let (_release, mut before, mut total) =
            (Release(&self.done.0), vec![0; self.taken.len()], 0);
        for (number, &Round { tasks, threads }) in self.rounds.iter().enumerate() {
            let mut count = 0;
            for share in (0..threads).map(|k| (member + k) % threads) {
                let [start, end] = [share, share + 1].map(|k| k * tasks / threads);
                let first = before[share];
                before[share] += end - start;
                let next =
                    |taken: usize| (member < threads && taken < before[share]).then_some(taken + 1);
                while let Ok(taken) =
                    self.taken[share].0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, next)
                {
                    work(number, start + taken - first);
                    count += 1;
                }
            }
            if count > 0 {
                self.done.0.fetch_add(count, Ordering::Release);
            }
            total += tasks;
            let mut patience = Patience::default();
            while self.done.0.load(Ordering::Acquire) < total {
                patience.wait();
            }
            if self.done.0.load(Ordering::Relaxed) >= ABANDONED {
                return;
            }
            over(number);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::{Round, Team};

    #[test]
    fn every_task_runs_once_and_rounds_keep_their_order_with_members_missing() {
        let rounds: Vec<Round> =
            (0..200).map(|k| Round { tasks: k % 11, threads: 1 + k % 4 }).collect();
        let (team, seen) = (Team::new(&rounds), Mutex::new(Vec::new()));
        let work = |round, task| seen.lock().unwrap().push((round, task));
        std::thread::scope(|scope| {
            scope.spawn(|| team.join(2, &work, |_| {}));
            team.join(0, &work, |_| {});
        });
        let mut seen = seen.into_inner().unwrap();
        assert!(seen.is_sorted_by_key(|found| found.0));
        seen.sort();
        let all: Vec<_> = (0..200).flat_map(|k| (0..k % 11).map(move |task| (k, task))).collect();
        assert_eq!(seen, all);
    }
}
