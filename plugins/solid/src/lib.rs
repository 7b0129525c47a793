//! Finite-strain hyperelastic solids for Piola
