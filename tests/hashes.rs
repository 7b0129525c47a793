//! The state after a fixed number of steps, bit for bit. A change that moves a hash changes results.

use piola::prelude::*;

use crate::support::{edited, load, read, scene};

const PLATE: &str = r#""plate": [Body(shape: Difference([Box(min: [0, 0], max: [1, 0.6]), Named("hole", Ball(center: [0.5, 0.3], radius: 0.13))])), MATTER],
    "clamp": [Boundary(on: Side(XMin)), Fixed], "grip": [Boundary(on: Side(XMax)), Displacement([0.2, 0.05]), Follows("ramp")],
    "ramp": [Ramp(Smooth(duration: 1))], "rim": [Probe(at: [0.5, 0.43])]"#;
const BLOCK: &str = r#""block": [Body(shape: Difference([Box(min: [0, 0, 0], max: [1.2, 0.5, 0.6]), Named("hole", Ball(center: [0.6, 0.25, 0.6], radius: 0.25))])), MATTER],
    "clamp": [Boundary(on: Side(XMin)), Fixed], "air": [Boundary(on: Surface("hole")), Pressure(0.02)],
    "end": [Boundary(on: Side(XMax)), Force([0.02, 0, 0.001])]"#;
const RUBBER: &str = "NeoHookean(mu: 1, lambda: 2), Density(1)";
const HEATED: &str = r#"NeoHookean(mu: "1 + 0.1 * T", lambda: 2), Density(1), Conductivity(0.3), SpecificHeat(1),
    ThermalExpansion(coefficient: 0.02, reference: 0)"#;
const HEAT: &str = r#""warm": [Boundary(on: Side(YMin)), Temperature(1)],
    "cool": [Boundary(on: Side(YMax)), Convection(coefficient: "2 + T", ambient: 0)]"#;
const PUNCH: &str = r#""punch": [Obstacle(shape: Ball(center: [0.5, 1.1], radius: 0.5), friction: 0.3, motion: (translation: [0.02, -0.05])), Follows("ramp")]"#;

/// The name, the scene, the precision and the steps of each case.
pub fn cases() -> Vec<(&'static str, String, Precision, u64)> {
    use Precision::{F32, F64};
    let plate = |run: &str, matter: &str, more: &str| {
        scene(0.031, run, &format!("{}, {more}", edited(PLATE, "MATTER", matter)))
    };
    let block = |run: &str, matter: &str| scene(0.07, run, &edited(BLOCK, "MATTER", matter));
    let (moving, viscous) =
        ("Dynamic(until: 5)", format!("{RUBBER}, Prony(weights: [0.5], times: [0.3]), Energies"));
    let stiff_spot = r#""spot": [Region(shape: Ball(center: [0.2, 0.3], radius: 0.1)), NeoHookean(mu: 4, lambda: 4)]"#;
    let floating = r#""ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 1), Named("bore", Ball(center: [0, 0], radius: 0.5))])),
        Yeoh(c10: 0.5, c20: 0.1, poisson: 0.3), PlaneStress], "air": [Boundary(on: Surface("bore")), Pressure(0.1), CavityVolume()]"#;
    let cell = r#""cell": [Body(shape: Difference([Box(min: [0, 0], max: [1, 1]), Ball(center: [0.5, 0.5], radius: 0.25)])),
        NeoHookean(mu: 1, lambda: 2), Periodic([X, Y]), MeanDeformation([[1.1, 0.1], [0, 1]])]"#;
    let sleeve = edited(
        &plate("Static()", RUBBER, r#""bed": [Boundary(on: Side(YMin)), Foundation(normal: 2)]"#),
        "Displacement([0.2, 0.05])",
        "RigidSleeve(force: [0.05, 0.01])",
    );
    let paper = format!("{RUBBER}, Scheme(preset: Paper, lattice_speed: 10), Damping(3)");
    vec![
        ("plane motion", plate(moving, RUBBER, ""), F32, 200),
        ("plane motion in f64", plate(moving, RUBBER, ""), F64, 200),
        ("motion in space", block(moving, RUBBER), F32, 100),
        ("motion in space in f64", block(moving, &viscous), F64, 60),
        ("plane equilibrium", plate("Static()", RUBBER, ""), F32, 600),
        ("plane equilibrium in f64", plate("Static()", RUBBER, ""), F64, 600),
        ("equilibrium in space", block("Static()", RUBBER), F32, 500),
        ("load steps with two materials", plate("Static(steps: 2)", RUBBER, stiff_spot), F32, 2500),
        ("motion with two materials", plate(moving, RUBBER, stiff_spot), F32, 200),
        ("heat in motion", plate(moving, HEATED, HEAT), F32, 200),
        ("heat at rest in f64", plate("Static(steps: 2)", HEATED, HEAT), F64, 1200),
        ("creep", plate("Static(until: 1, steps: 2)", &viscous, ""), F32, 1500),
        ("contact at rest", plate("Static(steps: 2)", RUBBER, PUNCH), F32, 1500),
        ("every plugin in motion", read("tests/stored/mixed.ron"), F32, 400),
        ("a free ring in plane stress", scene(0.06, "Static()", floating), F32, 800),
        ("a periodic cell", scene(0.05, "Static()", cell), F64, 400),
        ("a sleeve and springs", sleeve, F32, 800),
        ("the paper's algorithm", plate("Static()", &paper, ""), F64, 200),
    ]
}

fn rounded(simulation: &mut Simulation) -> String {
    let (mut text, world) = (simulation.clock().step().to_string(), simulation.app().world_mut());
    let mut entities: Vec<_> = world.query::<(&Name, &Quantities)>().iter(world).collect();
    entities.sort_by_key(|entity| entity.0);
    for name in ["force", "displacement", "mean_displacement", "mean_stress", "cavity_volume"] {
        for values in entities.iter().filter_map(|entity| entity.1.get(name)) {
            let size = values.iter().map(|x| x * x).sum::<f64>().sqrt();
            text += &format!(" {:.2e}", if size < 1e-4 { 0.0 } else { size });
        }
    }
    text
}

/// The checksum of the time, of every field that files have, and of every quantity.
///
/// The round-off of the spline model's dense products depends on the processor. So of a corrected state only the
/// steps count, and the forces and displacements to three digits.
fn hash(simulation: &mut Simulation) -> u32 {
    if simulation.report().notes().any(|note| note.0 == "spline_unknowns") {
        return crc32fast::hash(rounded(simulation).as_bytes());
    }
    let observables = simulation.world().resource::<Observables>().clone();
    let mut numbers = vec![simulation.clock().time(), simulation.clock().step() as f64];
    for field in observables.list().iter().filter(|field| field.in_files) {
        numbers.extend(simulation.field(&field.name).unwrap().values);
    }
    let world = simulation.app().world_mut();
    let mut entities: Vec<_> = world.query::<(&Name, &Quantities)>().iter(world).collect();
    entities.sort_by_key(|entity| entity.0);
    let quantities = entities.iter().flat_map(|entity| entity.1.iter());
    numbers.extend(quantities.flat_map(|quantity| quantity.values.clone()));
    assert!(numbers.iter().all(|number| number.is_finite()));
    // Adding zero merges the two signed zeros.
    crc32fast::hash(&numbers.iter().flat_map(|x| (x + 0.0).to_le_bytes()).collect::<Vec<_>>())
}

/// Other platforms round elementary functions differently.
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
#[test]
fn states_have_their_stored_hashes() {
    let line = |(name, scene, precision, steps): (&str, String, Precision, u64)| {
        let mut simulation = load(&scene, precision);
        simulation.step(steps).unwrap_or_else(|error| panic!("{name}: {error}"));
        format!("{:08x} {name}, step {}\n", hash(&mut simulation), simulation.clock().step())
    };
    let found: String = cases().into_iter().map(line).collect();
    assert!(found == read("tests/stored/hashes.txt"), "the hashes are now:\n{found}");
}
