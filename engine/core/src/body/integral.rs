//! Integrals over the true volume of the body.

use piola_expr::Expr;

use crate::{Discretization, Domain, Engine, Links, Pass, PassId, Result, inputs};

/// Integrals of node expressions over the cells and the cut cells around them.
#[derive(Clone, Copy, Debug)]
pub struct Integral {
    passes: [PassId; 2],
    cell_volume: f64,
}

impl Integral {
    /// Declares the passes. The integrands may read node fields, but no neighbours.
    pub fn new(
        name: &str,
        integrands: &[Expr],
        mesh: &Discretization,
        links: &Links,
        engine: &mut Engine,
    ) -> Integral {
        let weight = mesh.weight_at(inputs::position());
        let integrands: &Vec<Expr> = &integrands.iter().map(|&value| value * weight).collect();
        let cut: Vec<Expr> =
            links.node.read_all(integrands).into_iter().map(|value| value * links.volume).collect();
        let passes = [
            Pass::new(name, Domain::NODES).sum(integrands),
            Pass::new(name, Domain::LINKS).sum(&cut),
        ];
        Integral {
            passes: passes.map(|pass| engine.declare(pass)),
            cell_volume: mesh.cell_volume(),
        }
    }

    /// The integrals over the undeformed body, in the scene's unit of volume.
    pub fn measure(&self, engine: &mut Engine) -> Result<Vec<f64>> {
        engine.record_all(&self.passes);
        let (cells, cut) = (engine.totals(self.passes[0])?, engine.totals(self.passes[1])?);
        Ok(cells.iter().zip(&cut).map(|(a, b)| (a.value + b.value) * self.cell_volume).collect())
    }
}
