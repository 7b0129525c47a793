//! A material with internal variables: Norton's creep, beside an elastic material at small strain.

use piola::prelude::*;
use piola::solid::{Inelastic, MaterialPoint, RegisterInelastic};

/// The equivalent creep strain grows at `rate (von Mises stress / stress)^exponent`.
#[derive(Component, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Creep {
    rate: Number,
    stress: Number,
    exponent: Number,
}

impl Inelastic for Creep {
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        if point.is_relaxed() {
            return Err(reader.error("creep never ends", "follow it with Static(until: …)"));
        }
        let rate = reader.positive("rate", &self.rate, Dimension::NONE / Dimension::TIME)?;
        let stress = reader.positive("stress", &self.stress, Dimension::STRESS)?;
        let exponent = reader.within("exponent", &self.exponent, 1.0..=20.0)?;
        let (h, [shear, _]) = (Mechanics::displacement_gradient(), point.moduli());
        let strain = (h + h.transpose() + h.transpose() * h) * 0.5;
        let strain = strain - Matrix::identity() * (strain.trace() / 3.0);

        let creep = point.variables("creep strain", 9);
        let trial = strain - Matrix::from_fn(3, |i, j| creep[3 * i + j].before);
        let size = (2.0 / 3.0 * trial.contract(trial) + 1e-24).sqrt();
        // The backward Euler rule, for the elastic strain that is left.
        let flow = |left: Expr| {
            MaterialPoint::interval() * rate * (3.0 * shear * left / stress).pow(exponent)
        };
        let left = MaterialPoint::solve(size, [1e-12.into(), size], 8, |it| it + flow(it) - size);
        for (&variable, change) in creep.iter().zip((trial * (1.0 - left / size)).entries(3)) {
            point.update(variable, variable.before + change);
        }

        let now = Matrix::from_fn(3, |i, j| creep[3 * i + j].now);
        point.add_energy(shear * now.contract(now - strain * 2.0));
        point.set_step_error(shear * (size - left), 3.0 * shear * size);
        Ok(())
    }
}

const SCENE: &str = r#"(
    lattice: (cells: 8),
    run: Static(until: "10 h", steps: 5),
    entities: {
        "solder": [
            Body(shape: Box(min: [0, 0], max: [1, 1])),
            SaintVenantKirchhoff(mu: "10 GPa", lambda: "20 GPa"),
            Creep(rate: "1e-4 / (1 h)", stress: "20 MPa", exponent: 3),
        ],
        "skin": [Boundary(on: Where("X > -1")), Displacement(["1e-3 * Y", 0])],
        "middle": [Probe(at: [0.5, 0.5])],
    },
)"#;

fn main() -> Result {
    let mut simulation = Simulation::new(DefaultPlugins);
    simulation.app().inelastic::<Creep>();
    simulation.load_text(SCENE)?;
    simulation.run()?;

    // In MPa and hours, the shear stress falls by `9 mu rate (τ / stress)³`.
    let exact = (10_f64.powi(-2) + 2.0 * 9.0 * 1e4 * 1e-4 * 10.0 / 20_f64.powi(3)).powf(-0.5);
    let stress = simulation.value("middle.sxy")? / 1e6;
    println!("The shear stress has relaxed to {stress:.3} MPa; the closed form gives {exact:.3}.");
    assert!((stress / exact - 1.0).abs() < 3e-3);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
