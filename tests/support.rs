//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use piola::prelude::*;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(project(path)).unwrap()
}

/// `text` with one piece replaced, which must be there.
pub fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old} is not in the scene");
    text.replacen(old, new, 1)
}

/// A simulation on the processor. Tests run side by side, so it takes one thread.
pub fn empty(precision: Precision) -> Simulation {
    let mut simulation = Simulation::new(DefaultPlugins);
    (simulation.options().precision, simulation.options().backend) =
        (precision, BackendChoice::Cpu);
    simulation.options().threads = Some(1);
    simulation
}

pub fn load(scene: &str, precision: Precision) -> Simulation {
    let mut simulation = empty(precision);
    simulation.load_text(scene).unwrap();
    simulation
}

pub fn solve(scene: &str, precision: Precision) -> Simulation {
    let mut simulation = load(scene, precision);
    simulation.run().unwrap();
    simulation
}

/// The relative L2 difference.
pub fn difference(values: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(values.len(), expected.len());
    let gap: f64 = values.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum();
    (gap / expected.iter().map(|b| b * b).sum::<f64>()).sqrt()
}

#[track_caller]
pub fn assert_close(values: &[f64], expected: &[f64], tolerance: f64) {
    let found = difference(values, expected);
    let [values, expected] = [values, expected].map(|all| &all[..all.len().min(6)]);
    assert!(
        found <= tolerance,
        "{values:?} is {found:.2e} from {expected:?}, beyond {tolerance:e}"
    );
}

/// The error of the nodes' displacement against a function of their position.
pub fn displacement_error(
    simulation: &mut Simulation,
    exact: impl Fn([f64; 3]) -> [f64; 3],
) -> f64 {
    let field = simulation.field("displacement").unwrap();
    let expected =
        field.positions.iter().flat_map(|&x| exact(x).into_iter().take(field.components));
    difference(&field.values, &expected.collect::<Vec<_>>())
}

/// The header and the numbers of a CSV file with no quotes.
pub fn table(path: &Path) -> (Vec<String>, Vec<Vec<f64>>) {
    let text = std::fs::read_to_string(path).unwrap();
    let mut lines = text.lines().map(|line| line.split(','));
    let header = lines.next().unwrap().map(String::from).collect();
    (header, lines.map(|line| line.map(|cell| cell.parse().unwrap()).collect()).collect())
}

/// A folder of its own in which to run the command.
pub struct Workshop(tempfile::TempDir);

impl Workshop {
    pub fn new() -> Workshop {
        Workshop(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Workshop {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_piola"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    /// Runs the command, checks its exit status, and returns what it printed on both streams.
    #[track_caller]
    pub fn piola(&self, arguments: &str, status: i32) -> String {
        let Output { status: found, stdout, stderr } = self.command(arguments).output().unwrap();
        let text = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
        assert_eq!(found.code(), Some(status), "piola {arguments}\n{text}");
        text
    }

    pub fn summary(&self, folder: &str) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.path(folder).join("summary.json")).unwrap())
            .unwrap()
    }
}

/// Says that a test cannot run here. In CI that is a failure.
pub fn skip(reason: &str) {
    use std::io::Write;
    assert!(std::env::var_os("CI").is_none(), "{reason}");
    // Written directly, because the test harness hides what a passing test prints.
    _ = writeln!(std::io::stderr(), "SKIPPED: {reason}");
}

/// A simulation on the first graphics adapter, or `None`, said aloud, if there is none that fits.
pub fn on_gpu(precision: Precision) -> Option<Simulation> {
    let fits = piola_gpu::choose(None)
        .is_ok_and(|adapter| precision == Precision::F32 || adapter.has_f64());
    if !fits {
        skip(&format!("no graphics adapter computes in {}", precision.name()));
        return None;
    }
    let mut simulation = empty(precision);
    simulation.options().backend = BackendChoice::Gpu;
    Some(simulation)
}

/// Bindings so small that every large array of a test's body is split.
pub fn with_small_bindings(mut simulation: Simulation) -> Simulation {
    simulation.options().binding_limit = Some(1 << 17);
    simulation
}

/// A scene from its spacing, its kind of run and its entities.
pub fn scene(spacing: f64, run: &str, entities: &str) -> String {
    format!("(lattice: (spacing: {spacing}), run: {run}, entities: {{ {entities} }})")
}

/// The equilibrium of some entities, in single precision.
pub fn settle(spacing: f64, entities: &str) -> Simulation {
    solve(&scene(spacing, "Static()", entities), Precision::F32)
}

/// A column such as `grip.fx`.
#[track_caller]
pub fn column(simulation: &Simulation, path: &str) -> f64 {
    simulation.value(path).unwrap()
}

#[track_caller]
pub fn assert_column(simulation: &Simulation, path: &str, expected: f64, tolerance: f64) {
    assert_close(&[column(simulation, path)], &[expected], tolerance);
}

#[track_caller]
pub fn assert_warns(simulation: &Simulation, words: &[&str]) {
    let warnings = simulation.report().warnings();
    let has_all = |warning: &String| words.iter().all(|word| warning.contains(word));
    assert!(warnings.iter().any(has_all), "{warnings:?}");
}

/// A number of the summary's `numerics`.
pub fn note(simulation: &Simulation, name: &str) -> f64 {
    simulation.report().notes().find(|note| note.0 == name).unwrap().1
}

/// Runs a scene on both back ends, and compares some columns.
#[track_caller]
pub fn assert_same_on_gpu(scene: &str, paths: &[&str]) {
    let Some(mut gpu) = on_gpu(Precision::F32) else { return };
    gpu.load_text(scene).and_then(|()| gpu.run()).unwrap();
    let cpu = solve(scene, Precision::F32);
    paths.iter().for_each(|path| assert_column(&gpu, path, column(&cpu, path), 5e-4));
}

/// A unit bar at 30 degrees to the lattice: its shape, that of its far half, and its two ends.
pub const OBLIQUE_BAR: [&str; 4] = [
    r#"Rotate(angle: "30 deg", shape: Box(min: [0, 0], max: [1, 0.3]))"#,
    r#"Rotate(angle: "30 deg", shape: Box(min: [0.5, -1], max: [2, 1]))"#,
    r#"Where("X * cos(pi / 6) + Y / 2 < 1e-6")"#,
    r#"Where("X * cos(pi / 6) + Y / 2 > 1 - 1e-6")"#,
];

/// The error with which set-up refuses a scene.
pub fn refusal(scene: &str) -> Error {
    let mut simulation = empty(Precision::F32);
    let error = simulation.load_text(scene).and_then(|()| simulation.setup()).expect_err(scene);
    assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    error
}

/// Checks that a scene is refused at some place in it, with some words.
#[track_caller]
pub fn assert_refused(scene: &str, words: &str) {
    let error = refusal(scene);
    assert!(
        error.to_string().contains(words) && error.location().is_some(),
        "{error} does not say {words}"
    );
}

#[track_caller]
pub fn quantity(simulation: &Simulation, entity: &str, name: &str) -> Vec<f64> {
    simulation.quantity(entity, name).unwrap()
}

/// Half of the section of a hollow ball of inner radius 1.
pub fn hollow_ball(outer: f64) -> String {
    let half = format!(
        "Intersection([Ball(center: [0, 0], radius: {outer}), Box(min: [0, -9], max: [9, 9])])"
    );
    format!(
        r#"Body(shape: Difference([{half}, Named("cavity", Ball(center: [0, 0], radius: 1))])), Axisymmetric"#
    )
}
