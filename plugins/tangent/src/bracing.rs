//! Bracing the spots that would fold, where a body in contact is pressed hard.
//!
//! A crease is finer than any box. So the curvature of the displacement gets a penalty where the compression is greatest, which
//! leaves a turn and a uniform strain alone. Its work counts as an error.

use glam::DMat3;

use crate::model::SplineModel;

/// What the penalty rises by at the worst spot, over the shear modulus, and what that grows by with each further attempt.
const RISE: [f64; 2] = [0.02, 2.5];
/// A leaf with less than this share of the greatest compression is left alone.
const LEAST_SHARE: f64 = 0.2;
/// Nothing folds below this, which is a shortening by about a tenth.
const LEAST_COMPRESSION: f64 = 0.03;

impl SplineModel {
    /// For each element of each body, how far it is compressed.
    fn compressions(&self) -> Vec<Vec<f64>> {
        let of_body = |(body, member): (&SplineModel, crate::member::Member<'_>)| {
            let mut all = vec![0.0; member.space().elements.len()];
            for &leaf in &member.space().leaves {
                let inverse =
                    (DMat3::IDENTITY + body.in_middle(leaf, member.state.unknowns).1).inverse();
                let square = inverse.to_cols_array().iter().map(|it| it * it).sum::<f64>() / 3.0;
                all[leaf] = square.ln().clamp(0.0, 1.0);
            }
            all
        };
        self.bodies().zip(self.joint().members).map(of_body).collect()
    }

    /// That of each body.
    pub(crate) fn bracings(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        [&mut self.progress.bracing]
            .into_iter()
            .chain(self.others.iter_mut().map(|it| &mut it.progress.bracing))
    }

    /// Raises the penalty, for some `attempt` in a row, unless nothing is compressed far enough to fold.
    pub(crate) fn brace(&mut self, attempt: usize) -> bool {
        let all = self.compressions();
        let most = all.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
        if most < LEAST_COMPRESSION {
            return false;
        }
        let rise = RISE[0] * RISE[1].powi(attempt as i32 - 1);
        tracing::debug!(rise, compression = most, "bracing");
        for (bracing, own) in self.bracings().zip(all) {
            bracing.resize(own.len(), 0.0);
            for (sum, share) in bracing.iter_mut().zip(own.iter().map(|it| it / most)) {
                *sum += if share > LEAST_SHARE { rise * share } else { 0.0 };
            }
        }
        true
    }
}
