//! The fastest that this machine can pass over memory, as a yardstick for a step.

use std::time::Instant;

use fearless_simd::{Level, dispatch};
use piola_base::Result;
use rayon::prelude::*;

use crate::kernels::Storage;

/// The best time in which some threads read and write this many bytes once, in place.
pub(crate) fn sweep_seconds(bytes: usize, threads: usize) -> Result<f64> {
    let mut storage = Storage::<f32>::new("the sweep", bytes / size_of::<f32>(), 1)?;
    let (values, level) = (storage.values(), Level::new());
    let share = values.len().div_ceil(threads).max(1);
    let mut sweep = |_| {
        let started = Instant::now();
        values.par_chunks_mut(share).for_each(|part| {
            dispatch!(level, _ => part.iter_mut().for_each(|value| *value = 0.5 * *value + 1.0));
        });
        started.elapsed().as_secs_f64()
    };
    Ok((0..12).map(&mut sweep).fold(f64::INFINITY, f64::min))
}
