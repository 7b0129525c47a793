//! Benchmarks whose answers others have published.

use piola::prelude::*;

use crate::support::{assert_column, read, solve};

#[test]
fn the_elliptic_membrane_of_nafems_le1_has_its_stress() {
    assert_column(
        &solve(&read("tests/scenes/nafems_le1.ron"), Precision::F32),
        "D.syy",
        92.7e6,
        0.02,
    );
}

#[test]
fn cooks_membrane_at_large_strain_moves_as_finite_elements_say() {
    assert_column(
        &solve(&read("tests/scenes/cook_large_strain.ron"), Precision::F32),
        "middle.uy",
        14.74,
        0.015,
    );
}
