//! Descriptions of the work that a back end does.

use std::ops::Range;

use piola_expr::{Expr, Vector, substitute, with_offsets_gathered};
use piola_geometry::Direction;

use crate::handle::Owner;
use crate::source::{Source, Value};
use crate::{Domain, Field, Index, Law};

/// Where a kernel stores a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Target {
    /// A field and a row. Places outside the body get zero.
    Field(usize, usize),
    /// The same, but needed only in the chunks of [`near_surface`](crate::backend::Layout::near_surface).
    NearSurface(usize, usize),
    /// A field and a row, at the element that an index gives.
    Scatter(usize, usize, usize),
    /// A law and a row: the node's population that moves in a direction.
    Population(usize, usize, Direction),
    /// A law and a row: the population that enters through a cut link.
    Incoming(usize, usize),
}

/// How a kernel combines a value over its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Reduction {
    /// The sum.
    Sum,
    /// The largest value and its element.
    Max,
}

/// Expressions evaluated for every element of a domain, and what becomes of their values.
///
/// An element's loads all happen before its stores. A pass may not store a field that it also
/// reads from neighbouring nodes.
#[derive(Clone, Debug)]
#[must_use = "a pass does nothing until it is declared and recorded"]
pub struct Pass {
    pub(crate) name: String,
    pub(crate) domain: Domain,
    pub(crate) range: Option<Range<usize>>,
    pub(crate) stores: Vec<(Target, Expr)>,
    pub(crate) reductions: Vec<(Reduction, Expr)>,
    pub(crate) collision: Option<Collision>,
    /// The engines that its handles come from.
    pub(crate) owners: Vec<Owner>,
}

#[derive(Clone, Debug)]
pub(crate) struct Collision {
    pub law: Law,
    pub omega: Expr,
    pub courant: Expr,
    pub state: Vec<Expr>,
    pub flux: Vec<Vector>,
}

impl Pass {
    /// A pass that does nothing yet. Passes of one name are timed together.
    pub fn new(name: &str, domain: Domain) -> Pass {
        let (stores, reductions) = (Vec::new(), Vec::new());
        Pass {
            name: name.to_string(),
            domain,
            range: None,
            stores,
            reductions,
            collision: None,
            owners: vec![domain.1],
        }
    }

    /// Restricts a pass over a list to some elements. The range must start at a multiple of
    /// [`LANES`](piola_geometry::LANES).
    pub fn over(self, range: Range<usize>) -> Pass {
        Pass { range: Some(range), ..self }
    }

    fn with_stores(
        mut self,
        owners: &[Owner],
        values: &[Expr],
        target: impl Fn(usize) -> Target,
    ) -> Pass {
        self.owners.extend(owners);
        self.stores.extend(values.iter().enumerate().map(|(row, &value)| (target(row), value)));
        self
    }

    /// Stores values in the first rows of a field.
    pub fn store(self, field: Field, values: &[Expr]) -> Pass {
        self.with_stores(&[field.owner], values, |row| Target::Field(field.id, row))
    }

    /// Stores values at least at the nodes that are within two steps of the outside along an axis.
    pub fn store_near_surface(self, field: Field, values: &[Expr]) -> Pass {
        self.with_stores(&[field.owner], values, |row| Target::NearSurface(field.id, row))
    }

    /// Stores values at the elements that an index gives, which must all differ.
    pub fn scatter(self, index: Index, field: Field, values: &[Expr]) -> Pass {
        self.with_stores(&[field.owner, index.1], values, |row| {
            Target::Scatter(field.id, row, index.0)
        })
    }

    /// Sets a node's populations that move in one direction, for every row of a law.
    pub fn populate(self, law: Law, direction: Direction, values: &[Expr]) -> Pass {
        self.with_stores(&[law.owner], values, |row| Target::Population(law.id, row, direction))
    }

    /// Sets the populations that enter through a cut link, for every row of a law.
    pub fn close(self, law: Law, values: &[Expr]) -> Pass {
        self.with_stores(&[law.owner], values, |row| Target::Incoming(law.id, row))
    }

    /// Relaxes a law's populations at the rate `omega` and streams them.
    ///
    /// A row's equilibrium in the direction `e` is `state / 2D + courant / 2 * flux · e`, where
    /// `courant` is the time step over the spacing, in the units of the flux.
    pub fn collide(
        mut self,
        law: Law,
        omega: Expr,
        courant: Expr,
        state: Vec<Expr>,
        flux: Vec<Vector>,
    ) -> Pass {
        self.owners.push(law.owner);
        Pass { collision: Some(Collision { law, omega, courant, state, flux }), ..self }
    }

    /// Adds up values over the elements. [`Engine::totals`](crate::Engine::totals) lists sums and
    /// maxima in the order in which they were added to the pass.
    pub fn sum(mut self, values: &[Expr]) -> Pass {
        self.reductions.extend(values.iter().map(|&value| (Reduction::Sum, value)));
        self
    }

    /// Finds the largest value, and its element.
    pub fn max(mut self, value: Expr) -> Pass {
        self.reductions.push((Reduction::Max, value));
        self
    }
}

impl Pass {
    /// The same pass, for a back end whose coordinates count from `origin`.
    pub(crate) fn counted_from(mut self, origin: [f64; 3]) -> Pass {
        if origin == [0.0; 3] {
            return self;
        }
        let mut exprs: Vec<&mut Expr> = self.stores.iter_mut().map(|store| &mut store.1).collect();
        exprs.extend(self.reductions.iter_mut().map(|reduction| &mut reduction.1));
        if let Some(Collision { omega, courant, state, flux, .. }) = &mut self.collision {
            exprs.extend([omega, courant].into_iter().chain(state));
            exprs.extend(flux.iter_mut().flat_map(|flux| &mut flux.0));
        }
        let given: Vec<Expr> = exprs.iter().map(|expr| **expr).collect();
        let shifted = substitute(&given, |symbol| match Source::of(symbol).value {
            Value::Coordinate(axis) => Some(Expr::symbol(symbol) + origin[axis]),
            _ => None,
        });
        exprs.into_iter().zip(with_offsets_gathered(&shifted)).for_each(|(old, new)| *old = new);
        self
    }

    /// Passes that do the same in turn, none of which closes padding: two elements would then write
    /// one population. The last has the reductions.
    pub(crate) fn without_closing_padding(mut self, link_ranges: &[Range<usize>]) -> Vec<Pass> {
        let closes = |store: &(Target, Expr)| matches!(store.0, Target::Incoming(..));
        let Range { start, end } = self.range.clone().unwrap_or(0..usize::MAX);
        if !self.stores.iter().any(closes)
            || link_ranges.iter().any(|links| links.start <= start && end <= links.end)
        {
            return vec![self];
        }
        // No element reads an incoming population, so these can go before the other stores.
        let stores: Vec<_> = self.stores.extract_if(.., |store| closes(store)).collect();
        let closing = Pass { stores, ..Pass::new(&self.name, self.domain) };
        let ranges = link_ranges.iter().map(|links| links.start.max(start)..links.end.min(end));
        let parts =
            ranges.filter(|range| !range.is_empty()).map(|range| closing.clone().over(range));
        parts.chain([self]).collect()
    }
}

/// The result of a sum or a maximum.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Total {
    /// The sum, or the largest value. For a maximum, not-a-number counts as infinite.
    pub value: f64,
    /// The first element that has the largest value.
    pub element: u32,
}

/// Weighted sums of the elements of one field, stored in a field over a list.
///
/// Each term has `width` weights. Row `k * rows + r` of the result takes weight `k` on row `r`.
#[derive(Clone, Debug)]
pub struct Gather {
    pub(crate) name: String,
    pub(crate) from: Field,
    pub(crate) to: Field,
    pub(crate) starts: Vec<u32>,
    pub(crate) elements: Vec<u32>,
    pub(crate) weights: Vec<f64>,
}

impl Gather {
    /// A gather with no sums yet. The width is the ratio of the two fields' rows.
    pub fn new(name: &str, from: Field, to: Field) -> Gather {
        let (starts, elements, weights) = (vec![0], Vec::new(), Vec::new());
        Gather { name: name.to_string(), from, to, starts, elements, weights }
    }

    /// Adds the sum for the next element of the result, from elements and their weights.
    pub fn push<W: AsRef<[f64]>>(&mut self, terms: impl IntoIterator<Item = (u32, W)>) {
        let width = self.to.rows / self.from.rows.max(1);
        for (element, weights) in terms {
            self.elements.push(element);
            self.weights.extend(weights.as_ref().iter().take(width));
        }
        self.starts.push(self.elements.len() as u32);
    }
}
