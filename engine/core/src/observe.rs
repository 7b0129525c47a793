//! The fields that users see, at the nodes or at any point.

use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::{Dimension, Expr, Vector, suggest};

use crate::{Discretization, Domain, Engine, Error, Field, Pass, PassId, Result};

/// A field that users see, as expressions in node fields and in the scene's units.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observable {
    /// Its name in result files.
    pub name: String,
    /// Its physical dimension.
    pub dimension: Dimension,
    /// The name and the value of each component.
    pub components: Vec<(String, Expr)>,
    /// The gradient of each component, if known, which makes samples more accurate.
    pub gradients: Vec<Vector>,
    /// Whether probes put it in histories.
    pub in_histories: bool,
    /// Whether files of whole fields have it unasked.
    pub in_files: bool,
}

impl Observable {
    /// A field with these named components.
    pub fn new<S: Into<String>>(
        name: &str,
        dimension: Dimension,
        components: impl IntoIterator<Item = (S, Expr)>,
    ) -> Observable {
        let components = components.into_iter().map(|(name, value)| (name.into(), value)).collect();
        Observable {
            name: name.into(),
            dimension,
            components,
            gradients: Vec::new(),
            in_histories: false,
            in_files: true,
        }
    }

    /// The values of the components.
    pub fn values(&self) -> Vec<Expr> {
        self.components.iter().map(|component| component.1).collect()
    }

    /// The names of the components.
    pub fn columns(&self) -> Vec<&str> {
        self.components.iter().map(|component| component.0.as_str()).collect()
    }
}

/// The fields that users see. Plugins add theirs up to [`SetupSet::Compose`](crate::SetupSet).
#[derive(Resource, Clone, Debug, Default)]
pub struct Observables {
    list: Vec<Observable>,
    refresh: Vec<PassId>,
    fresh: bool,
}

impl Observables {
    /// Adds a field.
    pub fn add(&mut self, observable: Observable) -> Result {
        if self.get(&observable.name).is_ok() {
            let message = format!("two plugins add a field named `{}`", observable.name);
            return Err(Error::input(message, "rename one of them"));
        }
        self.list.push(observable);
        Ok(())
    }

    /// Adds a pass that brings the node fields behind the observables up to date.
    pub fn refresh_with(&mut self, pass: PassId) {
        self.refresh.push(pass);
    }

    /// The fields, in the order in which they were added.
    pub fn list(&self) -> &[Observable] {
        &self.list
    }

    /// The field of this name.
    pub fn get(&self, name: &str) -> Result<&Observable> {
        self.list.iter().find(|observable| observable.name == name).ok_or_else(|| {
            let help = suggest(name, self.list.iter().map(|observable| observable.name.as_str()));
            Error::input(format!("there is no field `{name}`"), help).near(name)
        })
    }

    /// The dimension and the value of a component, or of a field: its magnitude if it has several.
    pub fn scalar(&self, name: &str) -> Result<(Dimension, Expr)> {
        for observable in &self.list {
            if let Some((_, value)) =
                observable.components.iter().find(|component| component.0 == name)
            {
                return Ok((observable.dimension, *value));
            }
            if observable.name == name {
                return Ok((
                    observable.dimension,
                    match &observable.values()[..] {
                        [only] => *only,
                        values => values.iter().map(|&value| value * value).sum::<Expr>().sqrt(),
                    },
                ));
            }
        }
        let names = self.list.iter().flat_map(|observable| {
            observable.columns().into_iter().chain([observable.name.as_str()])
        });
        Err(Error::input(format!("there is no field `{name}`"), suggest(name, names)).near(name))
    }

    pub(crate) fn invalidate(&mut self) {
        self.fresh = false;
    }

    pub(crate) fn refresh(&mut self, engine: &mut Engine) {
        if !std::mem::replace(&mut self.fresh, true) {
            engine.record_all(&self.refresh);
        }
    }
}

/// A field at every node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeValues {
    /// The undeformed position of each node.
    pub positions: Vec<[f64; 3]>,
    /// The number of components.
    pub components: usize,
    /// The components, node by node.
    pub values: Vec<f64>,
}

/// One node of the stencil of a point.
#[derive(Clone, Copy, Debug)]
struct Term {
    weight: f64,
    /// From the node to the point.
    offset: DVec3,
}

/// Reads every [`Observable`] at some points, to second order up to and on the surface.
#[derive(Clone, Debug)]
pub struct Sampler {
    stencils: Vec<Vec<Term>>,
    /// For each component, the row of its value and that of its gradient.
    rows: Vec<(usize, Option<usize>)>,
    dim: usize,
    field: Field,
    pass: PassId,
}

impl Sampler {
    /// Finds the nodes around each point. The error gives the number of a point that has none.
    pub fn new(
        points: &[DVec3],
        observables: &Observables,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Sampler, (usize, Error)> {
        let (mut stencils, mut nodes) = (Vec::new(), Vec::new());
        for (k, &point) in points.iter().enumerate() {
            let taps =
                mesh.lattice.interpolation(point, nearest_node(point, mesh).map_err(|e| (k, e))?);
            nodes.extend(taps.iter().map(|tap| tap.node));
            let term = |tap: &piola_geometry::Tap| Term {
                weight: tap.value,
                offset: point - mesh.lattice.position(tap.node),
            };
            stencils.push(taps.iter().map(term).collect());
        }
        let (mut exprs, mut rows) = (Vec::new(), Vec::new());
        for observable in observables.list() {
            for (k, value) in observable.values().into_iter().enumerate() {
                let gradient = observable.gradients.get(k);
                rows.push((exprs.len(), gradient.map(|_| exprs.len() + 1)));
                exprs.push(value);
                exprs.extend(gradient.iter().flat_map(|gradient| gradient.entries(mesh.dim())));
            }
        }
        let domain = engine.list(nodes.len());
        let index = engine.index(domain, Domain::NODES, nodes);
        let field = engine.field("samples", domain, exprs.len());
        let pass =
            engine.declare(Pass::new("sample", domain).store(field, &index.read_all(&exprs)));
        Ok(Sampler { stencils, rows, dim: mesh.dim(), field, pass })
    }

    /// For each point, the components of all observables in order.
    pub fn read(&self, engine: &mut Engine) -> Result<Vec<Vec<f64>>> {
        engine.record(self.pass);
        let values = engine.read(self.field)?;
        let mut nodes = values.chunks(self.field.rows.max(1));
        let point = |stencil: &Vec<Term>| {
            let terms: Vec<(&Term, &[f64])> = stencil.iter().zip(nodes.by_ref()).collect();
            self.rows
                .iter()
                .map(|&(value, gradient)| self.combine(&terms, value, gradient))
                .collect()
        };
        Ok(self.stencils.iter().map(point).collect())
    }

    /// With a gradient, each node's value is carried to the point by the trapezoidal rule.
    fn combine(&self, terms: &[(&Term, &[f64])], value: usize, gradient: Option<usize>) -> f64 {
        let slope = |node: &[f64]| {
            let entry = |axis: usize| {
                gradient.filter(|_| axis < self.dim).map_or(0.0, |row| node[row + axis])
            };
            DVec3::from(std::array::from_fn(entry))
        };
        let there: DVec3 = terms.iter().map(|(term, node)| term.weight * slope(node)).sum();
        let carried = |(term, node): &(&Term, &[f64])| {
            node[value] + 0.5 * (slope(node) + there).dot(term.offset)
        };
        terms.iter().map(|term| term.0.weight * carried(term)).sum()
    }
}

fn nearest_node(point: DVec3, mesh: &Discretization) -> Result<u32> {
    // Rounded coordinates of a point on the surface may fall a little outside.
    let (spacing, place) = (mesh.spacing(), || mesh.describe(point));
    if !mesh.solid.contains(point) && mesh.solid.foot(point, 0.25 * spacing, spacing).is_empty() {
        let help = "give a point inside the undeformed body or on its surface";
        return Err(Error::input(format!("the point {} lies outside the body", place()), help));
    }
    mesh.lattice.nearest_node(point).ok_or_else(|| {
        Error::input(
            format!("the body is too thin at {} to hold a node", place()),
            "lower the spacing",
        )
    })
}
