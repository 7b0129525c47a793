//! Loops that threads share.

use rayon::prelude::*;

/// Maps some items in order, with scratch space for each thread. A thread takes at least so many. If only one
/// would have work, that is the caller, since waking another costs as much as a small loop.
pub(crate) fn map<'a, T: Sync, S: Default, R: Send>(
    items: &'a [T],
    least: usize,
    each: impl Fn(&mut S, &'a T) -> R + Sync + Send,
) -> Vec<R> {
    if rayon::current_num_threads() == 1 || items.len() < 2 * least {
        let mut scratch = S::default();
        return items.iter().map(|item| each(&mut scratch, item)).collect();
    }
    items.par_iter().with_min_len(least).map_init(S::default, each).collect()
}
