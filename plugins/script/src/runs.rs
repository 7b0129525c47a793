//! Runs as a script sees them.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use piola_core::{Error, Result, Simulation, Status};
use rhai::{Array, Dynamic, Engine};

use crate::Session;
use crate::values::{answer, compact, number, numbers};

/// Writes its results when the script lets go of it, at the latest.
struct Running(Simulation);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.finish();
    }
}

#[derive(Clone)]
pub(crate) struct Run(Rc<RefCell<Running>>);

impl Run {
    pub fn new(mut simulation: Simulation, session: &Session) -> Run {
        simulation.interrupt_on(session.script.interrupted.clone());
        Run(Rc::new(RefCell::new(Running(simulation))))
    }

    pub fn simulation(&self) -> RefMut<'_, Simulation> {
        RefMut::map(self.0.borrow_mut(), |running| &mut running.0)
    }

    pub fn complete(&self) -> Result {
        self.simulation().run()
    }

    fn advance(&self, time: &Dynamic) -> Result {
        let mut simulation = self.simulation();
        match simulation.advance_to(number(time)?) {
            Ok(Status::Running) => Ok(()),
            _ => simulation.finish(),
        }
    }

    fn sample(&self, field: &str, point: &Dynamic) -> Result<Dynamic> {
        let (point, mut simulation) = (numbers(point)?, self.simulation());
        let dim = simulation.world().resource::<piola_core::Context>().dim();
        if point.len() != dim || point.iter().any(|x| !x.is_finite()) {
            return Err(Error::input(
                format!("{point:?} is no point of a {dim}D body"),
                format!("give {dim} numbers"),
            ));
        }
        let place = std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0));
        Ok(compact(simulation.sample(field, &[place])?.concat()))
    }
}

pub(crate) fn register(engine: &mut Engine, _: &Rc<Session>) {
    engine.register_type_with_name::<Run>("Run").register_type_with_name::<Error>("Error");
    engine.register_fn("to_string", |error: &mut Error| error.to_string());
    engine.register_fn("run", |run: &mut Run| answer(run.complete()));
    engine.register_fn("advance", |run: &mut Run, time: Dynamic| answer(run.advance(&time)));
    engine.register_fn("adjust", |run: &mut Run, name: &str, value: Dynamic| {
        answer(number(&value).and_then(|value| run.simulation().adjust(name, value)))
    });
    engine.register_fn("finish", |run: &mut Run| answer(run.simulation().finish()));
    engine.register_fn("value", |run: &mut Run, path: &str| answer(run.simulation().value(path)));
    engine.register_fn("quantity", |run: &mut Run, entity: &str, name: &str| {
        answer(run.simulation().quantity(entity, name).map(compact))
    });
    engine.register_fn("sample", |run: &mut Run, field: &str, point: Dynamic| {
        answer(run.sample(field, &point))
    });
    engine.register_get("time", |run: &mut Run| run.simulation().clock().reached());
    engine.register_get("done", |run: &mut Run| {
        run.simulation().report().status() != Status::Running
    });
    engine.register_get("warnings", |run: &mut Run| {
        run.simulation().report().warnings().iter().cloned().map(Dynamic::from).collect::<Array>()
    });
}
