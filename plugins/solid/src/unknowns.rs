//! The strains that a node solves for by itself, with one Newton step at each projection.

use piola_core::Index;
use piola_core::prelude::*;
use piola_expr::gradient;

/// The most that one Newton step may change a stretch.
const LONGEST_STEP: f64 = 0.15;

/// Up to three unknowns of each node, and what they must make zero.
pub(crate) struct Unknowns<'a> {
    pub symbols: &'a [Expr],
    pub residuals: Vec<Expr>,
    /// The same with no further flow, whose slopes lead there safely.
    pub elastic: Vec<Expr>,
    /// The strain that a unit of each one makes.
    pub scales: Vec<Expr>,
}

impl Unknowns<'_> {
    /// Their values as functions of `inputs`, and the passes of [`relax`](crate::constitutive::Constitutive::relax), on some
    /// nodes or on all.
    pub fn declare(
        &self,
        inputs: &[Expr],
        stored: Field,
        nodes: Option<Vec<u32>>,
        engine: &mut Engine,
    ) -> (Vec<Expr>, [PassId; 2]) {
        let (count, width) = (self.symbols.len(), 1 + inputs.len());
        let field = engine.field("relaxed strains", Domain::NODES, count * width);
        let along = |slopes: &[Expr]| {
            slopes.iter().zip(inputs).map(|(&slope, &input)| slope * input).sum::<Expr>()
        };
        let values: Vec<Expr> =
            field.rows().chunks(width).map(|row| row[0] + along(&row[1..])).collect();

        let slopes: Vec<Vec<Expr>> = self
            .elastic
            .iter()
            .map(|&residual| gradient(residual, &[self.symbols, inputs].concat()))
            .collect();
        let inverse = Matrix::from_fn(3, |i, k| {
            if i.max(k) < count { slopes[i][k] } else { f64::from(i == k).into() }
        })
        .inverse();
        let step = -(inverse * Vector::from_slice(&self.residuals));
        let length = (0..count)
            .map(|i| (step[i] * self.scales[i]).abs())
            .fold(LONGEST_STEP.into(), Expr::max);
        let rates: Vec<Vector> = (0..inputs.len())
            .map(|m| -(inverse * Vector::from_fn(count, |i| slopes[i][count + m])))
            .collect();
        let row = |i: usize| {
            let rates: Vec<Expr> = rates.iter().map(|rate| rate[i]).collect();
            [vec![self.symbols[i] + step[i] * (LONGEST_STEP / length) - along(&rates)], rates]
                .concat()
        };
        let renewed =
            Expr::replace_all(&(0..count).flat_map(row).collect::<Vec<_>>(), self.symbols, &values);
        let renewed = Expr::replace_all(&renewed, inputs, &stored.rows());

        let list: Option<(Domain, Index)> = nodes.map(|nodes| {
            let domain = engine.list(nodes.len());
            (domain, engine.index(domain, Domain::NODES, nodes))
        });
        let passes = [vec![Expr::zero(); renewed.len()], renewed].map(|values| {
            engine.declare(match list {
                Some((domain, node)) => {
                    Pass::new("relax", domain).scatter(node, field, &node.read_all(&values))
                }
                None => Pass::new("relax", Domain::NODES).store(field, &values),
            })
        });
        (values, passes)
    }
}
