//! The command with its plugin, against the closed form of free swelling.

use std::process::Command;

#[test]
fn a_free_bead_swells_until_its_stress_vanishes() {
    // The network pulls with μ (λ - 1/λ), and the solvent pushes with κ (1 + c - λ³) λ².
    let stretch: f64 = 1.2;
    let level = stretch.powi(3) - 1.0 + (stretch - 1.0 / stretch) / (2.0 * stretch * stretch);
    let folder = format!("{}/bead", env!("CARGO_TARGET_TMPDIR"));
    let arguments = ["run", "bead.ron", "--out", &folder, "--set", &format!("level={level}")];
    assert!(
        Command::new(env!("CARGO_BIN_EXE_swelling")).args(arguments).status().unwrap().success()
    );

    let history = std::fs::read_to_string(format!("{folder}/history.csv")).unwrap();
    let [titles, last] =
        [history.lines().next(), history.lines().last()].map(|line| line.unwrap().split(','));
    let row: std::collections::HashMap<&str, f64> =
        titles.zip(last.map(|cell| cell.parse().unwrap())).collect();
    assert!((row["pole.uz"] / (stretch - 1.0) - 1.0).abs() < 2e-3, "{row:?}");
    assert!(
        (row["bead.uptake"] / (level * 4.0 / 3.0 * std::f64::consts::PI) - 1.0).abs() < 0.02,
        "{row:?}"
    );
}
