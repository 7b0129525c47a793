//! Scenes as a script sees them: a file and some changes, from which any number of runs can start.

use std::path::PathBuf;
use std::rc::Rc;

use piola_core::{Inputs, Result, Simulation};
use piola_expr::Number;
use piola_output::OutputFolder;
use rhai::{Dynamic, Engine};

use crate::Session;
use crate::runs::Run;
use crate::values::{Answer, answer, number};

#[derive(Clone)]
struct Scene {
    session: Rc<Session>,
    file: PathBuf,
    changes: Vec<Rc<dyn Fn(&mut Simulation) -> Result>>,
    earlier: Option<Run>,
    /// The name of the folder for its results.
    output: Option<String>,
}

impl Scene {
    fn load(&self) -> Result<Simulation> {
        let mut simulation = (self.session.script.simulation)();
        simulation.load(&self.file)?;
        self.changes.iter().try_for_each(|change| change(&mut simulation)).map(|()| simulation)
    }

    /// Tries a change at once, so that its error has the right line.
    fn change(&mut self, change: impl Fn(&mut Simulation) -> Result + 'static) -> Answer<()> {
        answer(self.load().and_then(|mut simulation| change(&mut simulation)))?;
        self.changes.push(Rc::new(change));
        Ok(())
    }

    fn start(&self) -> Result<Run> {
        let mut simulation = self.load()?;
        if let Some(name) = &self.output {
            simulation.app().insert_resource(OutputFolder::new(
                self.session.script.out.join(piola_output::stem(name)),
            ));
        }
        if let Some(earlier) = &self.earlier {
            simulation.start_from(&mut earlier.simulation())?;
        }
        simulation.setup()?;
        self.session.folder.borrow_mut().protect(Inputs::paths(simulation.world()))?;
        Ok(Run::new(simulation, &self.session))
    }
}

pub(crate) fn register(engine: &mut Engine, session: &Rc<Session>) {
    let session = session.clone();
    engine.register_type_with_name::<Scene>("Scene").register_fn("scene", move |file: &str| {
        let scene = Scene {
            session: session.clone(),
            file: session.path(file),
            changes: Vec::new(),
            earlier: None,
            output: None,
        };
        answer(scene.load().map(|_| scene))
    });
    engine.register_fn("set", |scene: &mut Scene, name: String, value: Dynamic| {
        let value = if value.is_string() {
            Number::from(value.to_string())
        } else {
            answer(number(&value))?.into()
        };
        scene.change(move |simulation| simulation.set_parameter(&name, value.clone()))
    });
    engine.register_fn("add", |scene: &mut Scene, entity: String, text: String| {
        scene.change(move |simulation| simulation.insert_text(&entity, &text))
    });
    engine.register_fn("remove", |scene: &mut Scene, entity: String| {
        scene.change(move |simulation| simulation.remove(&entity, None))
    });
    engine.register_fn("remove", |scene: &mut Scene, entity: String, kind: String| {
        scene.change(move |simulation| simulation.remove(&entity, Some(&kind)))
    });
    engine.register_fn("set_run", |scene: &mut Scene, text: String| {
        scene.change(move |simulation| simulation.set_run_text(&text))
    });
    engine.register_fn("set_lattice", |scene: &mut Scene, text: String| {
        scene.change(move |simulation| simulation.set_lattice_text(&text))
    });
    engine
        .register_fn("start_from", |scene: &mut Scene, earlier: Run| scene.earlier = Some(earlier));
    engine.register_fn("write_to", |scene: &mut Scene, name: String| {
        scene.output = Some(format!("{name}{}", if name.is_empty() { "run" } else { "" }))
    });
    engine.register_fn("start", |scene: &mut Scene| answer(scene.start()));
    engine.register_fn("run", |scene: &mut Scene| {
        answer(scene.start().and_then(|run| run.complete().map(|()| run)))
    });
}
