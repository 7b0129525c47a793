//! Scenes with several bodies.

use std::f64::consts::FRAC_PI_2;

use piola::prelude::*;

use crate::support::{Workshop, assert_same_on_gpu, column, edited, load, scene, solve, table};

/// Two bodies that never meet, each with what belongs to it.
pub struct Parts {
    run: &'static str,
    each: [String; 2],
}

pub const OUTPUTS: &str = r#""history": [History()], "frames": [Fields(every: 0.5, also: ["temperature"])], "movie": [Picture(field: "T", every: 0.5)]"#;
const COLUMNS: [&str; 6] = ["grip.fx", "rim.uy", "rim.T", "tip.uy", "root.mz", "punch.fy"];

impl Parts {
    fn new(run: &'static str) -> Parts {
        let plate = r#"
            "plate": [Body(shape: Difference([Box(min: [0, 0], max: [1, 0.6]), Ball(center: [0.5, 0.3], radius: 0.13)])), Energies,
                NeoHookean(mu: "1 + 0.1 * T", lambda: 2), Density(1), Conductivity(0.3), SpecificHeat(1)],
            "clamp": [Of("plate"), Boundary(on: Side(XMin)), Fixed, Temperature(1)],
            "grip": [Of("plate"), Boundary(on: Side(XMax)), Displacement([0.1, 0]), Follows("ramp")],
            "rim": [Of("plate"), Probe(at: [0.5, 0.43])],"#;
        let beam = r#"
            "beam": [Body(shape: Box(min: [0, 1], max: [1, 1.3])), NeoHookean(mu: 9, lambda: 5), Density(1), Lattice(cells: 31),
                Prony(weights: [0.5], times: [0.3])],
            "insert": [Of("beam"), Region(shape: Ball(center: [0.2, 1.15], radius: 0.08)), NeoHookean(mu: 20, lambda: 9)],
            "root": [Of("beam"), Boundary(on: Side(XMin)), Fixed],
            "punch": [Of("beam"), Obstacle(shape: Ball(center: [0.7, 1.8], radius: 0.5), motion: (translation: [0, -0.05])), Follows("ramp")],
            "tip": [Of("beam"), Probe(at: [1, 1.15])],"#;
        Parts { run, each: [plate, beam].map(String::from) }
    }

    pub fn scene(&self, chosen: &[usize], more: &str) -> String {
        let bodies: String = chosen.iter().map(|&k| self.each[k].as_str()).collect();
        scene(0.05, self.run, &format!(r#"{bodies} "ramp": [Ramp(Smooth(duration: 1))], {more}"#))
    }
}

pub fn in_motion() -> Parts {
    Parts::new("Dynamic(until: 1)")
}

pub fn in_steps() -> Parts {
    Parts::new("Static(steps: 2)")
}

#[test]
fn each_body_does_what_it_does_alone() {
    for parts in
        [in_motion(), in_steps(), Parts::new("Static()"), Parts::new("Static(until: 1, steps: 2)")]
    {
        let mut together = solve(&parts.scene(&[0, 1], ""), Precision::F32);
        for (k, name) in ["plate", "beam"].into_iter().enumerate() {
            let mut alone = solve(&parts.scene(&[k], ""), Precision::F32);
            let body = together.body(name).unwrap();
            let [found, expected] =
                [together.field_of(body, "displacement"), alone.field("displacement")]
                    .map(|field| field.unwrap().values);
            assert!(found == expected, "{name} in {}", parts.run);
            assert_eq!(
                together.world().get::<Clock>(body).unwrap().step(),
                alone.clock().step(),
                "{name} in {}",
                parts.run
            );
            COLUMNS[3 * k..][..3].iter().for_each(|path| {
                assert_eq!(column(&together, path), column(&alone, path), "{path}")
            });
        }
    }
}

#[test]
fn bodies_run_on_the_gpu() {
    assert_same_on_gpu(&in_motion().scene(&[0, 1], ""), &COLUMNS[..4]);
}

#[test]
fn bodies_in_motion_keep_pace_with_their_own_time_steps() {
    let mut simulation = load(&in_motion().scene(&[0, 1], ""), Precision::F32);
    simulation.step(101).unwrap();
    let [plate, beam] =
        [0, 1].map(|k| simulation.world().get::<Clock>(simulation.bodies()[k]).unwrap());
    assert!(plate.dt() > 3.0 * beam.dt() && (plate.time() - beam.time()).abs() <= plate.dt());
}

#[test]
fn outputs_cover_every_body_unless_they_name_one() {
    let (shop, own) = (Workshop::new(), r#""own": [Of("beam"), History(), Fields()]"#);
    shop.write("s.ron", in_motion().scene(&[0, 1], &format!("{OUTPUTS}, {own}")))
        .piola("run s.ron --out o", 0);
    let [(all, rows), (beam, own_rows)] =
        ["o/history.csv", "o/own.csv"].map(|file| table(&shop.path(file)));
    let place = |header: &[String], title: &str| header.iter().position(|other| other == title);
    assert!(
        COLUMNS.iter().all(|title| place(&all, title).is_some())
            && place(&beam, "grip.fx").is_none()
    );
    assert_eq!(
        rows[rows.len() - 1][place(&all, "tip.uy").unwrap()],
        own_rows[own_rows.len() - 1][place(&beam, "tip.uy").unwrap()]
    );
    // The grip follows a smooth ramp, whichever body's syncs the rows have.
    let grip = place(&all, "grip.ux").unwrap();
    rows.iter().for_each(|row| {
        assert!((row[grip] - 0.1 * (FRAC_PI_2 * row[0]).sin().powi(2)).abs() < 1e-4, "{row:?}")
    });

    let index = std::fs::read_to_string(shop.path("o/frames.pvd")).unwrap();
    let entries: Vec<Vec<&str>> = index
        .lines()
        .filter(|line| line.starts_with("<DataSet"))
        .map(|line| line.split('"').skip(1).step_by(2).collect())
        .collect();
    assert_eq!(entries.len(), 6);
    for pair in entries.chunks(2) {
        assert_eq!((pair[0][0], pair[0][2], pair[1][2]), (pair[1][0], "plate", "beam"));
        assert!(pair.iter().all(|entry| shop.path("o").join(entry[3]).exists()));
    }
    assert!(shop.path("o/own_0000.vtu").exists() && shop.path("o/movie.png").exists());
    assert_eq!(shop.summary("o")["bodies"]["beam"]["spacing"], 1.0 / 31.0);
    assert!(shop.piola("check s.ron --out c", 0).contains("2 bodies"));
}

#[test]
fn what_belongs_to_no_body_or_to_an_unknown_one_is_named() {
    let whole = in_steps().scene(&[0, 1], "");
    for (old, new, words) in [
        (r#""root": [Of("beam"),"#, r#""root": ["#, ["root", r#"Of("plate")"#]),
        (r#""tip": [Of("beam"),"#, r#""tip": ["#, ["tip", "names none"]),
        (r#""root": [Of("beam"),"#, r#""root": [Of("baem"),"#, ["baem", "beam"]),
        ("[0, 1], max: [1, 1.3]", "[0, 1, 0], max: [1, 1.3, 1]", ["3D", "plate"]),
        ("Lattice(cells: 31)", "Lattice(spacing: 9)", ["no node", "Lattice(spacing: 9)"]),
        ("Lattice(cells: 31)", "Lattice(cells: 31, spacing: 0.1)", ["spacing", "cells"]),
        (
            r#""root": [Of("beam"),"#,
            r#""root": [Of("beam"), Temperature(1),"#,
            ["root", "does not conduct"],
        ),
    ] {
        let text = Workshop::new().write("s.ron", edited(&whole, old, new)).piola("run s.ron", 2);
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
    }
}

#[test]
fn a_plugin_that_fetches_one_body_is_refused_by_name_when_there_are_two() {
    fn for_one_body(_: Res<Engine>) {}
    let mut simulation = load(&in_steps().scene(&[0, 1], ""), Precision::F32);
    simulation.app().add_systems(Sync, for_one_body.in_set(SyncSet::Collect));
    assert!(simulation.setup().unwrap_err().to_string().contains("for_one_body"));
}
