//! The fields that users see, at points between the nodes.

use glam::DVec3;
use indexmap::IndexSet;
use piola_expr::Expr;
use piola_geometry::Tap;
use rustc_hash::FxBuildHasher;

use crate::{
    Discretization, Domain, Engine, Error, Field, Observable, Observables, Pass, PassId, Result,
};

/// One node of the stencil of a point.
#[derive(Clone, Copy, Debug)]
struct Term {
    /// The number of the node among those that are read.
    element: usize,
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
    ranges: Vec<[f64; 2]>,
    dim: usize,
    field: Field,
    pass: PassId,
    surface: Option<OnSurface>,
}

/// What the points on the surface take from its own state.
#[derive(Clone, Debug)]
struct OnSurface {
    /// For each point, the weights of its elements of `field`.
    weights: Vec<Vec<f64>>,
    /// The component that each row of `field` belongs to.
    components: Vec<usize>,
    field: Field,
    passes: Vec<PassId>,
}

impl OnSurface {
    fn new(
        points: &[DVec3],
        observables: &Observables,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Option<OnSurface> {
        let state = observables.surface()?;
        let stencils = state.stencils(points, mesh);
        let links: Vec<u32> = stencils.iter().flatten().map(|term| term.0 as u32).collect();
        let nodes = links.iter().map(|&k| mesh.link(k as usize).node).collect();
        let domain = (!links.is_empty()).then(|| engine.list(links.len()))?;
        let (link, node) = (
            engine.index(domain, Domain::LINKS, links),
            engine.index(domain, Domain::NODES, nodes),
        );
        let all = observables.list().iter().flat_map(Observable::values).enumerate();
        let (components, values): (Vec<usize>, Vec<Expr>) =
            all.filter_map(|(k, value)| Some((k, state.value(value, link, node)?))).unzip();
        let field = (!values.is_empty())
            .then(|| engine.scratch_field("surface samples", domain, values.len()))?;
        let pass = engine.declare(Pass::new("sample", domain).store(field, &values));
        let weights = stencils.iter().map(|terms| terms.iter().map(|term| term.1).collect());
        Some(OnSurface {
            weights: weights.collect(),
            components,
            field,
            passes: [state.passes(), &[pass]].concat(),
        })
    }

    fn correct(&self, points: &mut [Vec<f64>], engine: &mut Engine) -> Result {
        engine.record_all(&self.passes);
        let values = engine.read(self.field)?;
        let mut links = values.chunks(self.components.len());
        for (point, weights) in points.iter_mut().zip(&self.weights) {
            let terms: Vec<_> = weights.iter().zip(links.by_ref()).collect();
            for (row, &component) in self.components.iter().enumerate() {
                let inner = point[component];
                point[component] +=
                    terms.iter().map(|(weight, link)| *weight * (link[row] - inner)).sum::<f64>();
            }
        }
        Ok(())
    }
}

impl Sampler {
    /// Finds the nodes around each point. The error gives the number of a point that has none.
    pub fn new(
        points: &[DVec3],
        observables: &Observables,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result<Sampler, (usize, Error)> {
        let (mut stencils, mut nodes) = (Vec::new(), IndexSet::<u32, FxBuildHasher>::default());
        for (k, &point) in points.iter().enumerate() {
            let taps =
                mesh.lattice.interpolation(point, nearest_node(point, mesh).map_err(|e| (k, e))?);
            let term = |tap: &Tap| Term {
                element: nodes.insert_full(tap.node).0,
                weight: tap.value,
                offset: point - mesh.lattice.position(tap.node),
            };
            stencils.push(taps.iter().map(term).collect());
        }
        let (exprs, rows) = with_gradients(observables.list(), mesh.dim());
        let domain = engine.list(nodes.len());
        let index = engine.index(domain, Domain::NODES, nodes.into_iter().collect());
        let field = engine.scratch_field("samples", domain, exprs.len());
        let pass =
            engine.declare(Pass::new("sample", domain).store(field, &index.read_all(&exprs)));
        let surface = OnSurface::new(points, observables, mesh, engine);
        let ranges =
            observables.list().iter().flat_map(|it| vec![it.range; it.components.len()]).collect();
        Ok(Sampler { stencils, rows, ranges, dim: mesh.dim(), field, pass, surface })
    }

    /// For each point, the components of all observables in order.
    pub fn read(&self, engine: &mut Engine) -> Result<Vec<Vec<f64>>> {
        engine.record(self.pass);
        let values = engine.read(self.field)?;
        let rows = self.field.row_count();
        let point = |stencil: &Vec<Term>| {
            let terms: Vec<(&Term, &[f64])> =
                stencil.iter().map(|term| (term, &values[rows * term.element..][..rows])).collect();
            self.rows
                .iter()
                .map(|&(value, gradient)| combine(&terms, value, gradient, self.dim))
                .collect()
        };
        let mut points: Vec<Vec<f64>> = self.stencils.iter().map(point).collect();
        self.surface.iter().try_for_each(|surface| surface.correct(&mut points, engine))?;
        for (value, &[least, most]) in
            points.iter_mut().flat_map(|it| it.iter_mut().zip(&self.ranges))
        {
            *value = if *value < least {
                least
            } else if *value > most {
                most
            } else {
                *value
            };
        }
        Ok(points)
    }
}

/// With a gradient, each node's value is carried to the point by the trapezoidal rule.
fn combine(terms: &[(&Term, &[f64])], value: usize, gradient: Option<usize>, dim: usize) -> f64 {
    let slope = |node: &[f64]| {
        let entry =
            |axis: usize| gradient.filter(|_| axis < dim).map_or(0.0, |row| node[row + axis]);
        DVec3::from(std::array::from_fn(entry))
    };
    let there: DVec3 = terms.iter().map(|(term, node)| term.weight * slope(node)).sum();
    let carried =
        |(term, node): &(&Term, &[f64])| node[value] + 0.5 * (slope(node) + there).dot(term.offset);
    terms.iter().map(|term| term.0.weight * carried(term)).sum()
}

/// The expressions to read at nodes and, for each component, the row of its value and that of its gradient.
fn with_gradients(
    observables: &[Observable],
    dim: usize,
) -> (Vec<Expr>, Vec<(usize, Option<usize>)>) {
    let (mut exprs, mut rows) = (Vec::new(), Vec::new());
    for observable in observables {
        for (k, value) in observable.values().into_iter().enumerate() {
            let gradient = observable.gradients.get(k);
            rows.push((exprs.len(), gradient.map(|_| exprs.len() + 1)));
            exprs.push(value);
            exprs.extend(gradient.iter().flat_map(|gradient| gradient.entries(dim)));
        }
    }
    (exprs, rows)
}

fn too_thin(point: DVec3, mesh: &Discretization) -> Error {
    Error::input(
        format!("the body is too thin at {} to hold a node", mesh.describe(point)),
        "lower the spacing",
    )
}

fn nearest_node(point: DVec3, mesh: &Discretization) -> Result<u32> {
    if !mesh.holds(point) {
        let help = "give a point inside the undeformed body or on its surface";
        return Err(Error::input(
            format!("the point {} lies outside the body", mesh.describe(point)),
            help,
        ));
    }
    mesh.lattice.nearest_node(point).ok_or_else(|| too_thin(point, mesh))
}
