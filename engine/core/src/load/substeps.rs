//! The length of the substeps into which a slow process cuts a load step.

/// The least and the most that one substep may be of the last.
const GROWTH: [f64; 2] = [0.1, 3.0];
/// The share of the length at which the error would just be tolerable.
const SAFETY: f64 = 0.8;
/// A load step that has been solved this often goes to its end at once.
const MOST_TRIES: u32 = 200;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Substeps {
    /// The length to try next.
    stride: f64,
    /// The solves so far in this load step.
    tries: u32,
    /// The largest error that this sync has been told of, over its tolerance.
    pub error: f64,
    /// Whether the present substep has converged, and must be shortened.
    pub is_rejected: bool,
}

impl Default for Substeps {
    fn default() -> Substeps {
        Substeps { stride: f64::MAX, tries: 0, error: 0.0, is_rejected: false }
    }
}

impl Substeps {
    /// Whether the present substep stands whatever its error.
    pub fn has_given_up(&self) -> bool {
        self.tries > MOST_TRIES
    }

    /// Judges a substep that has converged. Its error goes with the cube of its length.
    pub fn judge(&mut self, length: f64) {
        tracing::debug!(length, error = self.error, "substep");
        self.is_rejected = self.error > 1.0 && !self.has_given_up();
        if length > 0.0 {
            let least = if self.is_rejected { GROWTH[0] } else { 1.0 };
            self.stride = length * (SAFETY / self.error.cbrt()).clamp(least, GROWTH[1]);
        }
    }

    /// The end of the next substep, of those that share what is left of a load step evenly.
    pub fn next(&mut self, [from, end]: [f64; 2], is_first: bool) -> f64 {
        (self.tries, self.is_rejected) = (if is_first { 1 } else { self.tries + 1 }, false);
        let count = ((end - from) / self.stride * (1.0 - 1e-9)).ceil();
        if count > 1.0 && !self.has_given_up() { from + (end - from) / count } else { end }
    }
}
