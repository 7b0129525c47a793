//! Scenario pipelines, scripted in [Rhai](https://rhai.rs). `docs/pipelines.md` lists the functions.

mod results;
mod runs;
mod scenes;
mod values;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use piola_core::{Error, Result, Simulation};
use piola_output::OutputFolder;
use rhai::{Dynamic, EvalAltResult};

/// What a script runs with.
#[non_exhaustive]
pub struct Script {
    /// The values of the script's `setting`s.
    pub settings: BTreeMap<String, String>,
    /// Ends the script when it is set.
    pub interrupted: Arc<AtomicBool>,
    /// Takes each line that the script prints.
    pub print: Box<dyn Fn(&str)>,
    file: PathBuf,
    out: PathBuf,
    simulation: Box<dyn Fn() -> Simulation>,
}

/// What the script's functions share.
struct Session {
    script: Script,
    folder: RefCell<OutputFolder>,
    /// The values that the script has reported.
    reported: RefCell<serde_json::Map<String, serde_json::Value>>,
}

impl Session {
    fn path(&self, name: &str) -> PathBuf {
        self.script.file.parent().unwrap_or(Path::new("")).join(name)
    }

    fn is_interrupted(&self) -> bool {
        self.script.interrupted.load(Ordering::Relaxed)
    }
}

impl Script {
    /// The script in a file, whose results go to the folder `out`. `simulation` makes an empty
    /// simulation with all plugins.
    pub fn new(
        file: impl Into<PathBuf>,
        out: impl Into<PathBuf>,
        simulation: impl Fn() -> Simulation + 'static,
    ) -> Script {
        Script {
            settings: BTreeMap::new(),
            interrupted: Arc::default(),
            print: Box::new(|_| {}),
            file: file.into(),
            out: out.into(),
            simulation: Box::new(simulation),
        }
    }

    /// Runs it, and gives what it has reported. An error names the script's line.
    pub fn run(self) -> Result<serde_json::Value> {
        let name = self.file.display().to_string();
        let text = std::fs::read_to_string(&self.file).map_err(|error| {
            Error::input(
                format!("cannot read the script {name}: {error}"),
                "check the path, and save it as UTF-8 text",
            )
        })?;
        let text = text.trim_start_matches('\u{feff}');
        if is_blank(text) {
            let help = "write what it should run; `piola new` has examples";
            return Err(Error::input(format!("the script {name} is empty"), help));
        }
        let mut folder = OutputFolder::new(&self.out);
        folder.status().and(folder.protect([&self.file]))?;
        let session =
            Rc::new(Session { script: self, folder: folder.into(), reported: RefCell::default() });
        let mut engine = rhai::Engine::new();
        engine
            .set_max_call_levels(24)
            .set_max_expr_depths(48, 32)
            .set_max_array_size(1 << 24)
            .set_max_string_size(1 << 26);
        engine.set_module_resolver(rhai::module_resolvers::FileModuleResolver::new_with_path(
            session.path(""),
        ));
        let (printer, watcher) = (session.clone(), session.clone());
        engine
            .on_print(move |line| (printer.script.print)(line))
            .on_progress(move |_| watcher.is_interrupted().then_some(Dynamic::UNIT));
        for register in [scenes::register, runs::register, results::register] {
            register(&mut engine, &session);
        }
        if let Some(unknown) =
            session.script.settings.keys().find(|setting| !text.contains(&format!("{setting:?}")))
        {
            return Err(Error::input(
                format!("the script has no setting `{unknown}`"),
                format!("read it with setting({unknown:?}, default)"),
            ));
        }
        let outcome = engine.run(text).map_err(|error| explain(&error, &name));
        let reported = serde_json::Value::Object(session.reported.take());
        let (mut folder, copy, record) = (
            session.folder.borrow_mut(),
            text.to_string(),
            serde_json::json!({
                "status": if outcome.is_ok() { "done" } else if session.is_interrupted() { "interrupted" } else { "failed" },
                "version": env!("CARGO_PKG_VERSION"),
                "settings": session.script.settings,
                "reported": reported,
            }),
        );
        folder.write_record("resolved.rhai", copy);
        folder.write("summary.json", move |out| writeln!(out, "{record:#}"));
        outcome.and(folder.close()).map(|()| reported)
    }
}

/// Whether a script has nothing but comments.
fn is_blank(text: &str) -> bool {
    let (mut rest, mut before) = (text.trim_start(), 0);
    while std::mem::replace(&mut before, rest.len()) != rest.len() {
        for (open, close) in [("//", "\n"), ("/*", "*/"), (";", "")] {
            if let Some(comment) = rest.strip_prefix(open) {
                rest = comment.split_once(close).map_or("", |it| it.1).trim_start();
            }
        }
    }
    rest.is_empty()
}

fn explain(error: &EvalAltResult, file: &str) -> Error {
    let inner = error.unwrap_inner();
    let line = inner
        .position()
        .line()
        .or(error.position().line())
        .map_or(String::new(), |line| format!(":{line}"));
    let cause = match inner {
        EvalAltResult::ErrorRuntime(thrown, _) => thrown
            .clone()
            .try_cast::<Error>()
            .unwrap_or_else(|| Error::run(thrown.to_string(), "the script itself has thrown this")),
        other => Error::input(
            other.to_string().split(" (line ").next().unwrap_or_default(),
            "compare with an example from `piola new`",
        ),
    };
    cause.during(&format!("{file}{line}"))
}
