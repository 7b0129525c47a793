use piola_core::prelude::*;
use serde::Deserialize;

use super::rubber::{first_invariant, second_invariant};

/// A strain energy per undeformed volume, typed as a formula.
///
/// It can use `J`, the invariants `I1`, `I2` and `I3` of `C = FᵀF`, their isochoric forms `I1bar`
/// and `I2bar`, and the entries `F11` to `F33`, `C11` to `C33` and, of the Green strain, `E11` to `E33`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Energy(pub Number);

impl super::Material for Energy {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let (c, j) = (f.transpose() * f, f.determinant());
        let tensors = [("F", f), ("C", c), ("E", (c - Matrix::identity()) * 0.5)];
        let entry = |(letter, tensor): (&'static str, Matrix)| {
            (0..9)
                .map(move |k| (format!("{letter}{}{}", k / 3 + 1, k % 3 + 1), tensor[k / 3][k % 3]))
        };
        let entries: Vec<(String, Expr)> = tensors.into_iter().flat_map(entry).collect();
        let mut names = vec![
            ("J", j),
            ("I1", f.contract(f)),
            ("I2", f.cofactor().contract(f.cofactor())),
            ("I3", j * j),
            ("I1bar", first_invariant(f)),
            ("I2bar", second_invariant(f)),
        ];
        names.extend(entries.iter().map(|(name, value)| (name.as_str(), *value)));
        names.extend(reader.offered());
        reader.expression_in(&self.0, Dimension::STRESS, Variables::Position, &names)
    }
}
