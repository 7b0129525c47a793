//! A table of values against time.

use std::sync::Arc;

/// Straight lines between values at rising times, and constant beyond them.
#[derive(Clone, Debug)]
pub struct Polyline(Arc<[(f64, f64)]>);

impl Polyline {
    /// The value at a time.
    pub fn at(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|row| row.0 <= time);
        let [(t0, a), (t1, b)] =
            [next.saturating_sub(1), next.min(self.0.len() - 1)].map(|k| self.0[k]);
        if t1 > t0 { a + (b - a) * (time - t0) / (t1 - t0) } else { a }
    }

    /// The same, started later.
    pub fn delayed(&self, delay: f64) -> Polyline {
        self.0.iter().map(|row| (row.0 + delay, row.1)).collect()
    }
}

impl FromIterator<(f64, f64)> for Polyline {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(rows: I) -> Polyline {
        Polyline(rows.into_iter().collect())
    }
}
