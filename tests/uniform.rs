//! Uniform states, which every node must show however the lattice lies.

use glam::{DMat3, DVec3};
use piola::prelude::*;

use crate::support::{assert_column, assert_warns, scene, settle, solve};

/// A unit block with a roller on each face, turned and shifted against the lattice.
struct Block {
    dim: usize,
    turn: DMat3,
    /// How far each far face is moved; `None` leaves it free.
    moves: [Option<f64>; 3],
}

impl Block {
    fn entities(&self, material: &str) -> String {
        let (dim, (axis, angle)) = (self.dim, glam::DQuat::from_mat3(&self.turn).to_axis_angle());
        let block = format!("Box(min: {:?}, max: {:?})", vec![0; dim], vec![1; dim]);
        let shape = match dim {
            2 => format!("Rotate(angle: {}, shape: {block})", angle * axis.z),
            _ => format!("Rotate(angle: {angle}, axis: {:?}, shape: {block})", axis.to_array()),
        };
        let mut text = format!(r#""block": [Body(shape: {shape}), {material}],"#);
        for (k, moved) in self.moves[..dim].iter().enumerate() {
            let DVec3 { x, y, z } = self.turn.col(k);
            let terms = [format!("({x}) * X"), format!("({y}) * Y"), format!("({z}) * Z")];
            let height = terms[..dim].join(" + ");
            text += &format!(r#""near {k}": [Boundary(on: Where("{height} < 1e-6")), Roller()],"#);
            if let Some(by) = moved {
                text += &format!(
                    r#""far {k}": [Boundary(on: Where("{height} > 1 - 1e-6")), Roller(by: {by})],"#
                );
            }
        }
        text
    }

    /// The largest error of a node's deformation gradient, over the largest strain.
    fn error(&self, material: &str, cells: u32, stretches: DVec3) -> f64 {
        let mut simulation = settle(1.0 / f64::from(cells), &self.entities(material));
        assert_eq!(simulation.report().warnings(), [""; 0], "{}", self.entities(material));
        let (dim, exact) =
            (self.dim, self.turn * DMat3::from_diagonal(stretches) * self.turn.transpose());
        let found = simulation.field("deformation_gradient").unwrap().values;
        let errors = found
            .iter()
            .enumerate()
            .map(|(k, entry)| (entry - exact.col(k % dim)[k / dim % dim]).abs());
        errors.fold(0.0, f64::max) / (stretches - 1.0).abs().max_element()
    }
}

fn turn(dim: usize, random: &mut fastrand::Rng) -> DMat3 {
    let about_z = DMat3::from_rotation_z(0.05 + 1.4 * random.f64());
    if dim == 2 { about_z } else { DMat3::from_rotation_x(random.f64()) * about_z }
}

#[test]
fn every_material_fills_a_smooth_die_uniformly() {
    let mut random = fastrand::Rng::with_seed(1);
    for (dim, material) in [
        (2, "NeoHookean(mu: 1, lambda: 4)"),
        (2, "NeoHookean(mu: 1, lambda: 50)"),
        (2, "MooneyRivlin(c10: 0.4, c01: 0.1, bulk: 20)"),
        (2, "Yeoh(c10: 0.5, c20: 0.05, bulk: 10)"),
        (2, "Gent(mu: 1, jm: 30, bulk: 10)"),
        (2, "ArrudaBoyce(mu: 1, lambda_m: 3, bulk: 10)"),
        (3, "NeoHookean(mu: 1, lambda: 4)"),
    ] {
        for turn in [DMat3::IDENTITY, turn(dim, &mut random)] {
            let height = 0.5 + 0.3 * random.f64();
            let block = Block { dim, turn, moves: [Some(0.0), Some(height - 1.0), Some(0.0)] };
            let cells = random.u32(if dim == 2 { 12..18 } else { 8..10 });
            let error = block.error(material, cells, DVec3::new(1.0, height, 1.0));
            assert!(error < 5e-3, "{error} for {}", block.entities(material));
        }
    }
}

#[test]
fn a_block_between_smooth_plates_is_uniform_from_a_squeeze_to_a_stretch_of_five() {
    let mut random = fastrand::Rng::with_seed(2);
    for (dim, height, is_turned) in [
        (2, 0.6, false),
        (2, 0.7, false),
        (2, 0.75, true),
        (2, 0.6, true),
        (2, 5.0, true),
        (3, 0.65, false),
        (3, 0.8, true),
        (3, 2.0, true),
    ] {
        for lambda in [1.0, 20.0] {
            // The stress across is w² - 1 + λ (J² - 1) / 2, which rises with the width w.
            let stress = |width: f64| {
                let volume = height * width.powi(dim as i32 - 1);
                width * width - 1.0 + 0.5 * lambda * (volume * volume - 1.0)
            };
            let halve = |[low, high]: [f64; 2], _| match 0.5 * (low + high) {
                middle if stress(middle) > 0.0 => [low, middle],
                middle => [middle, high],
            };
            let width = (0..50).fold([0.0, 2.0], halve)[0];
            let turn = if is_turned { turn(dim, &mut random) } else { DMat3::IDENTITY };
            let block = Block { dim, turn, moves: [None, Some(height - 1.0), None] };
            let material = format!("NeoHookean(mu: 1, lambda: {lambda})");
            let cells = random.u32(if dim == 2 { 12..18 } else { 8..10 });
            let stretches = DVec3::new(width, height, if dim == 2 { 1.0 } else { width });
            let error = block.error(&material, cells, stretches);
            assert!(error < 5e-3, "{error} for {}", block.entities(&material));
        }
    }
}

#[test]
fn a_block_that_is_squeezed_until_it_creases_gets_a_warning_with_the_load_step() {
    let block = Block { dim: 2, turn: DMat3::IDENTITY, moves: [None, Some(-0.46), None] };
    let entities = block.entities("NeoHookean(mu: 1, lambda: 20), Scheme(correction: false)");
    let simulation = solve(&scene(1.0 / 16.0, "Static(steps: 2)", &entities), Precision::F32);
    assert_warns(&simulation, &["creases", "t = 1.0000"]);
}

#[test]
fn a_block_that_is_held_all_round_and_warmed_settles() {
    let simulation = settle(
        1.0 / 12.0,
        r#""block": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 4),
            Conductivity(1), InitialTemperature(20), ThermalExpansion(coefficient: 2e-4, reference: 20)],
        "walls": [Boundary(on: Where("1 > 0")), Fixed, Temperature(120)],
        "all": [Statistics(["syy"])]"#,
    );
    let elastic: f64 = 1.0 / 1.02;
    let stress = (elastic.powi(2) - 3.0 + 2.0 * elastic.powi(6)) / elastic.powi(3);
    assert_column(&simulation, "all.min_syy", stress, 1e-3);
    assert_column(&simulation, "all.max_syy", stress, 1e-3);
}
