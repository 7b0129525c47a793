//! The engine against the scalar oracle, step for step.

use glam::DVec3;
use piola::prelude::*;

use crate::oracle::{Algorithm, Oracle, Problem};
use crate::support::{assert_close, empty, on_gpu, with_small_bindings};

const STEPS: usize = 60;

/// A block with corners between the nodes and a hole, supported at one end and loaded everywhere else.
/// Its longest side, along which the lanes lie, is `long`.
fn problem(dim: usize, long: usize, algorithm: Algorithm) -> Problem {
    let size: Vec<f64> =
        (0..dim).map(|axis| if axis == long { 0.93 } else { 0.58 + 0.05 * axis as f64 }).collect();
    let block = Shape::Box { min: Number::list(vec![0.013; dim]), max: Number::list(size) };
    let hole = Shape::Ball { center: Number::list(vec![0.33; dim]), radius: 0.13.into() };
    Problem {
        shape: Shape::Difference(vec![block, hole]),
        spacing: if dim == 2 { 0.03 } else { 0.06 },

        damping: 0.7,
        lambda: if long == 0 { 1.5 } else { 30.0 },
        is_supported: |x| x.x < 0.0131,
        support: |x, t| [t * t, 2.0 * t].map(|course| course * DVec3::new(-0.3 * x.y, 0.1, 0.0)),
        traction: |x, t| t * DVec3::new(0.2 * x.x, -0.1, 0.0),
        body_force: |t| DVec3::new(0.0, 0.5 * t, 0.0),
        algorithm,
    }
}

/// The time step and the displacement. The default algorithm has no `Scheme` at all.
fn simulate(problem: &Problem, dim: usize, mut simulation: Simulation) -> (f64, Vec<f64>) {
    let vector = |entries: [&str; 3]| Number::list(entries.into_iter().take(dim));
    simulation.set_resolution(Resolution::Spacing(problem.spacing.into()));
    simulation.set_run(Run::until(10));
    let matter =
        (NeoHookean::lame(1, problem.lambda), Density(1.into()), Damping(problem.damping.into()));
    let block = simulation.spawn(
        "block",
        (Body::new(problem.shape.clone()), matter, Acceleration(vector(["0", "0.5 * t", "0"]))),
    );
    let mut scheme = Scheme::default();
    match problem.algorithm {
        Algorithm::Default => {}
        // Naming a setting of the dissipation fixes all of it.
        Algorithm::Dissipative => scheme.project_every = Some(4.into()),
        Algorithm::Paper => scheme.preset = Preset::Paper,
    }
    if problem.algorithm != Algorithm::Default {
        simulation.app().world_mut().entity_mut(block).insert(scheme);
    }
    let support = Displacement(vector(["-0.3 * Y * t^2", "0.1 * t^2", "0"]));
    simulation.spawn("end", (Boundary::new(Selector::Where("X < 0.0131".into())), support));
    let load = Traction(vector(["0.2 * X * t", "-0.1 * t", "0"]));
    simulation.spawn("rest", (Boundary::new(Selector::Where("X >= 0.0131".into())), load));
    simulation.step(STEPS as u64).unwrap();
    (simulation.clock().dt(), simulation.field("displacement").unwrap().values)
}

fn agrees(dim: usize, long: usize, algorithm: Algorithm, simulations: Vec<(Simulation, f64)>) {
    for (simulation, tolerance) in simulations {
        let (dt, found) = simulate(&problem(dim, long, algorithm), dim, simulation);
        let mut oracle = Oracle::new(problem(dim, long, algorithm), dt);
        (0..STEPS).for_each(|_| oracle.step());
        assert_close(&found, &oracle.displacement(), tolerance);
    }
}

fn on_the_processor() -> Vec<(Simulation, f64)> {
    vec![(empty(Precision::F64), 1e-10), (empty(Precision::F32), 1e-5)]
}

#[test]
fn the_default_algorithm_matches_the_oracle() {
    for (dim, long) in [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)] {
        agrees(dim, long, Algorithm::Default, on_the_processor());
        agrees(dim, long, Algorithm::Dissipative, on_the_processor());
    }
}

#[test]
fn the_papers_algorithm_matches_the_oracle() {
    agrees(2, 0, Algorithm::Paper, on_the_processor());
    agrees(3, 2, Algorithm::Paper, on_the_processor());
}

#[test]
fn the_gpu_matches_the_oracle() {
    let single = || on_gpu(Precision::F32).map(|simulation| (simulation, 1e-5));
    let double = || on_gpu(Precision::F64).map(|simulation| (simulation, 1e-10));
    agrees(2, 1, Algorithm::Default, single().into_iter().chain(double()).collect());
    agrees(2, 0, Algorithm::Paper, double().into_iter().collect());
    agrees(
        3,
        2,
        Algorithm::Default,
        single().map(|(gpu, limit)| (with_small_bindings(gpu), limit)).into_iter().collect(),
    );
}

#[test]
fn machine_code_gives_the_numbers_of_the_interpreter() {
    for dim in [2, 3] {
        runs_alike_when_interpreted(&crate::support::read(&format!(
            "tests/scenes/every_pass_{dim}d.ron"
        )));
    }
}

fn runs_alike_when_interpreted(scene: &str) {
    let shop = crate::support::Workshop::new();
    shop.write("all.ron", scene).piola("run all.ron --backend cpu --threads 2 --out compiled", 0);
    let interpreted = shop
        .command("run all.ron --backend cpu --threads 1 --out interpreted")
        .env("PIOLA_INTERPRET", "1")
        .output();
    assert!(interpreted.unwrap().status.success());
    let narrow =
        shop.command("run all.ron --backend cpu --out narrow").env("PIOLA_AVX2", "1").output();
    assert!(narrow.unwrap().status.success());
    let [a, b, c] = ["compiled", "interpreted", "narrow"]
        .map(|folder| std::fs::read(shop.path(folder).join("nodes.npy")).unwrap());
    let numbers = |bytes: &[u8]| {
        bytes.as_chunks::<4>().0.iter().map(|&word| f32::from_le_bytes(word)).collect::<Vec<_>>()
    };
    assert!(a.len() > 100_000 && numbers(&a) == numbers(&b) && numbers(&c) == numbers(&b));
    let [compiled, interpreted] = ["compiled", "interpreted"].map(|folder| shop.summary(folder));
    assert_eq!(interpreted["launches"]["machine_code"], 0);
    if compiled["device"].as_str().unwrap().contains("AVX")
        || cfg!(all(target_arch = "aarch64", unix))
    {
        let [all, native] =
            ["all", "machine_code"].map(|kind| compiled["launches"][kind].as_u64().unwrap());
        assert!(2 * native > all, "{native} of {all} launches were machine code");
    }
}

#[test]
fn tiles_change_no_bit_on_any_number_of_threads() {
    let space = r#"
        "body": [Body(shape: Difference([Ball(center: [0, 0, 0], radius: 0.6), Named("hole", Ball(center: [0.1, 0, 0], radius: 0.25))])),
            NeoHookean(mu: 1, lambda: 1), Density(1)],
        "clamp": [Boundary(on: Where("Z < -0.5")), Displacement([0, "0.1 * t^2", 0])],
        "air": [Boundary(on: Surface("hole")), Pressure("t")],
        "nodes": [NumPy()]"#;
    let plane = crate::support::read("tests/stored/mixed.ron")
        .replace("0.125", "0.01")
        .replace(r#""end": 6"#, r#""end": 0.2"#);
    let shop = crate::support::Workshop::new();
    for scene in [
        crate::support::scene(0.04, "Dynamic(until: 0.3)", space),
        plane.replace(r#""history""#, r#""nodes": [NumPy()], "history""#),
    ] {
        let results = [(0, 1), (40_000, 1), (40_000, 3), (10_000, 9)].map(|(bytes, threads)| {
            let mut command = shop
                .write("s.ron", &scene)
                .command(&format!("run s.ron --backend cpu --threads {threads} --out o"));
            assert!(
                command.env("PIOLA_TILE", bytes.to_string()).output().unwrap().status.success()
            );
            assert_eq!(
                shop.summary("o")["launches"]["in_tiles"] != 0,
                bytes > 0,
                "{bytes} bytes on {threads} threads"
            );
            std::fs::read(shop.path("o/nodes.npy")).unwrap()
        });
        assert!(results[0].len() > 50_000 && results.iter().all(|result| *result == results[0]));
    }
}
