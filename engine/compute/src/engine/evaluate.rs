//! The values of node expressions on the host.

use std::sync::Arc;

use super::Engine;
use piola_expr::Expr;
use piola_geometry::LANES;

use crate::backend::{Buffer, Kept, Reading, Ticket};
use crate::{Domain, Field, Pass, PassId};
use piola_base::Result;

/// The passes that evaluate expressions a few at a time, into one small field for each domain.
#[derive(Debug, Default)]
pub(super) struct Evaluator {
    fields: Vec<(Domain, Field)>,
    passes: Vec<(Field, Vec<Expr>, PassId)>,
}

/// The rows of that field.
const AT_A_TIME: usize = 3;

/// Values that are on their way from the device. Steps can go on meanwhile, and any thread can wait.
pub struct Evaluation {
    readings: Vec<Reading>,
    /// What they read from, on ranks.
    kept: Vec<Arc<dyn Kept>>,
    components: usize,
    places: usize,
}

impl Evaluation {
    /// The ranks that hold the values, if there are several.
    pub fn on_ranks(&self) -> Option<&dyn Kept> {
        self.kept.first().map(|it| &**it)
    }

    /// What lets one of those fetch some chunks of the nodes, or some elements of a list, until this is dropped.
    pub fn ticket(&self, wanted: &[u32]) -> Ticket {
        let addresses = self.kept.iter().map(|it| it.address(wanted)).collect();
        Ticket { addresses, rows: AT_A_TIME, components: self.components }
    }

    /// The values side by side for every place in storage, each converted.
    pub fn wait<T: Copy + Default>(self, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
        let mut values = vec![T::default(); self.places.next_multiple_of(LANES) * self.components];
        for (first, reading) in (0..).step_by(AT_A_TIME).zip(self.readings) {
            let mut chunks = values.chunks_mut(LANES * self.components);
            reading(&mut |piece| {
                for (from, to) in piece.chunks_exact(LANES * AT_A_TIME).zip(chunks.by_ref()) {
                    for (row, lanes) in (first..self.components).zip(from.chunks_exact(LANES)) {
                        for lane in 0..LANES {
                            to[lane * self.components + row] = convert(lanes[lane]);
                        }
                    }
                }
            })?;
        }
        values.truncate(self.places * self.components);
        Ok(values)
    }
}

impl Engine {
    /// Compiles what [`Engine::evaluate`] needs for these expressions, unless that is done.
    pub fn prepare_evaluation(&mut self, exprs: &[Expr]) {
        exprs.chunks(AT_A_TIME).for_each(|few| _ = self.evaluation(Domain::NODES, few));
    }

    fn evaluation(&mut self, domain: Domain, few: &[Expr]) -> (Field, PassId) {
        let known = self.evaluator.fields.iter().find(|it| it.0 == domain).map(|it| it.1);
        let field = known.unwrap_or_else(|| self.scratch_field("output", domain, AT_A_TIME));
        self.evaluator.fields.extend(known.is_none().then_some((domain, field)));
        let known =
            self.evaluator.passes.iter().find(|it| it.0 == field && it.1 == few).map(|it| it.2);
        let pass =
            known.unwrap_or_else(|| self.declare(Pass::new("output", domain).store(field, few)));
        self.evaluator.passes.extend(known.is_none().then(|| (field, few.to_vec(), pass)));
        (field, pass)
    }

    /// The values of node expressions, side by side for every place in storage.
    pub fn evaluate<T: Copy + Default>(
        &mut self,
        exprs: &[Expr],
        convert: impl Fn(f64) -> T,
    ) -> Result<Vec<T>> {
        self.evaluate_later(exprs)?.wait(convert)
    }

    /// Starts [`Engine::evaluate`] on the present state, and does not wait for the device.
    pub fn evaluate_later(&mut self, exprs: &[Expr]) -> Result<Evaluation> {
        self.evaluate_later_on(Domain::NODES, exprs)
    }

    /// [`Engine::evaluate_later`] for the expressions of any domain.
    pub fn evaluate_later_on(&mut self, domain: Domain, exprs: &[Expr]) -> Result<Evaluation> {
        let mut kept = Vec::new();
        let start = |few: &[Expr]| -> Result<Reading> {
            let (field, pass) = self.evaluation(domain, few);
            self.record(pass);
            self.flush();
            self.status()?;
            let Some(copy) = self.backend.keep(field.id) else {
                return self.backend.read_later(Buffer::Field(field.id));
            };
            kept.push(copy.clone());
            Ok(Box::new(move |take| copy.read(take)))
        };
        let readings = exprs.chunks(AT_A_TIME).map(start).collect::<Result<_>>()?;
        Ok(Evaluation {
            readings,
            kept,
            components: exprs.len(),
            places: self.catalog.domains[domain.0],
        })
    }
}
