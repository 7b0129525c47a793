//! A material is its energy: Fung's soft tissue, which stiffens exponentially.

use piola::prelude::*;

#[derive(Component, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Fung {
    mu: Number,
    stiffening: Number,
}

impl Material for Fung {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let mu = reader.positive_property("mu", &self.mu, Dimension::STRESS)?;
        let b = reader.positive_property("stiffening", &self.stiffening, Dimension::NONE)?;
        let strain = f.contract(f) - 3.0 - 2.0 * f.determinant().ln();
        Ok(mu / (2.0 * b) * (b * strain).exp_m1())
    }
}

const SCENE: &str = r#"(
    lattice: (cells: 8),
    run: Static(),
    entities: {
        "tissue": [Body(shape: Box(min: [0, 0], max: [1, 1])), Fung(mu: "2 kPa", stiffening: 1.5)],
        "skin": [Boundary(on: Where("X > -1")), Displacement(["0.5 * Y", 0])],
        "middle": [Probe(at: [0.5, 0.5])],
    },
)"#;

fn main() -> Result {
    let mut simulation = Simulation::new(DefaultPlugins);
    simulation.app().material::<Fung>();
    simulation.load_text(SCENE)?;
    simulation.run()?;

    let (stress, exact) = (simulation.value("middle.sxy")?, 1000.0 * (1.5_f64 * 0.25).exp());
    println!("The shear stress is {stress:.1} Pa; the closed form gives {exact:.1} Pa.");
    assert!((stress / exact - 1.0).abs() < 1e-3);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
