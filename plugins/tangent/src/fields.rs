//! The uniforms and the node fields that terms read, on the host.

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Symbol;
use piola_geometry::{Direction, Lattice};
use rayon::prelude::*;

use crate::element::Grid;
use crate::problem::{Problem, SYMBOLS};
use crate::terms::input_rows;

/// What a checkpoint holds of [`Fields`].
pub(crate) type FieldValues = (Vec<f64>, Vec<(f64, [f32; 3])>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Fields {
    uniforms: Vec<(Symbol, f64)>,
    /// The node fields, and after so many the internal variables.
    pub symbols: Vec<Expr>,
    pub nodal: usize,
    /// For each place in storage and each node field, the value and the slopes.
    values: std::sync::Arc<[(f64, [f32; 3])]>,
}

/// The monotonised central slope, which does not overshoot where a field jumps.
fn limited(behind: Option<f64>, ahead: Option<f64>) -> f64 {
    match (behind, ahead) {
        (Some(a), Some(b)) if a * b > 0.0 => {
            (0.5 * (a + b).abs()).min(2.0 * a.abs().min(b.abs())).copysign(a)
        }
        (Some(only), None) | (None, Some(only)) => only,
        _ => 0.0,
    }
}

impl Fields {
    pub fn new(problem: &Problem) -> Fields {
        let variables = problem.variables();
        let own = [&SYMBOLS.areas, SYMBOLS.frozen.as_flattened(), &SYMBOLS.parameters];
        let own = [&own.concat()[..], &variables, &[SYMBOLS.interval]].concat();
        let (known, mut fields) = (input_rows(&own), Fields::default());
        for symbol in piola_expr::symbols(&problem.expressions()) {
            match known.contains_key(&Expr::symbol(symbol)) {
                true => {}
                false if inputs::is_uniform(symbol) => fields.uniforms.push((symbol, 0.0)),
                false => fields.symbols.push(Expr::symbol(symbol)),
            }
        }
        fields.nodal = fields.symbols.len();
        fields.symbols.extend(variables);
        fields
    }

    /// Some node fields alone.
    pub fn of_nodes(symbols: Vec<Expr>) -> Fields {
        Fields { nodal: symbols.len(), symbols, ..Fields::default() }
    }

    pub fn are_read(&self) -> bool {
        self.nodal == 0 || !self.values.is_empty()
    }

    pub fn is_zero(&self) -> bool {
        self.values.iter().all(|it| it.0 == 0.0)
    }

    /// Takes their present values.
    pub fn read(&mut self, lattice: &Lattice, engine: &mut Engine) -> Result {
        self.uniforms.iter_mut().for_each(|it| it.1 = engine.value_of(it.0));
        let (values, count) =
            (engine.evaluate(&self.symbols[..self.nodal], |value| value)?, self.nodal);
        let entry = |k: usize| {
            let rise = |axis: usize, is_ahead: bool| {
                let (node, way) = ((k / count) as u32, Direction::new(axis, is_ahead));
                let next = (axis < lattice.dim() && lattice.is_inside(node))
                    .then(|| lattice.neighbour(node, way))??;
                Some(
                    (values[next as usize * count + k % count] - values[k]) * f64::from(way.sign()),
                )
            };
            (values[k], [0, 1, 2].map(|axis| limited(rise(axis, false), rise(axis, true)) as f32))
        };
        self.values = (0..values.len()).into_par_iter().map(entry).collect::<Vec<_>>().into();
        Ok(())
    }

    pub fn store(&self) -> FieldValues {
        (self.uniforms.iter().map(|it| it.1).collect(), self.values.to_vec())
    }

    /// The same symbols with stored values. `None` if those do not fit them.
    pub fn restore(&self, (uniforms, values): FieldValues, lattice: &Lattice) -> Option<Fields> {
        let fits = values.len() == self.nodal * lattice.capacity();
        let uniforms = self.uniforms.iter().map(|it| it.0).zip(uniforms).collect();
        fits.then(|| Fields { uniforms, values: values.into(), ..self.clone() })
    }

    /// The same with another value of a uniform or a parameter.
    pub fn with(&self, uniform: Expr, value: f64) -> Fields {
        let own = piola_expr::symbols(&[uniform]).into_iter().map(|symbol| (symbol, value));
        Fields { uniforms: own.chain(self.uniforms.iter().copied()).collect(), ..self.clone() }
    }

    pub fn uniform(&self, symbol: Symbol) -> f64 {
        self.uniforms.iter().find(|it| it.0 == symbol).map_or(0.0, |it| it.1)
    }

    /// The node fields at a point.
    pub fn at(&self, point: DVec3, grid: &Grid, lattice: &Lattice) -> impl Iterator<Item = f64> {
        let node = lattice.nearest_node(grid.in_scene(point));
        let node = node.or_else(|| lattice.nodes().next()).unwrap_or_default();
        let offset = (point - grid.node(lattice.cell(node))).clamp_length_max(1.5).as_vec3();
        let own = &self.values[node as usize * self.nodal..][..self.nodal];
        own.iter().map(move |&(value, slopes)| value + f64::from(offset.dot(slopes.into())))
    }
}
