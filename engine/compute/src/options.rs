//! How to use the machine.

use bevy_ecs::prelude::*;

/// The numbers in which fields are stored and computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Precision {
    /// 32 bits.
    #[default]
    F32,
    /// 64 bits.
    F64,
}

impl Precision {
    /// The size of a number.
    pub fn bytes(self) -> usize {
        if self == Precision::F32 { 4 } else { 8 }
    }

    /// Numbers as a back end packs them.
    #[doc(hidden)]
    pub fn encode(self, values: &[f64]) -> Vec<u8> {
        match self {
            Precision::F32 => values.iter().flat_map(|&it| (it as f32).to_ne_bytes()).collect(),
            _ => values.iter().flat_map(|it| it.to_ne_bytes()).collect(),
        }
    }

    /// The reverse.
    #[doc(hidden)]
    pub fn decode(self, bytes: &[u8]) -> Vec<f64> {
        match self {
            Precision::F32 => {
                bytes.as_chunks().0.iter().map(|&it| f32::from_ne_bytes(it).into()).collect()
            }
            _ => bytes.as_chunks().0.iter().map(|&it| f64::from_ne_bytes(it)).collect(),
        }
    }

    /// `f32` or `f64`.
    pub fn name(self) -> &'static str {
        if self == Precision::F32 { "f32" } else { "f64" }
    }
}

/// Where passes run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum BackendChoice {
    /// Whichever suits the machine and the body.
    #[default]
    Auto,
    /// The processor.
    Cpu,
    /// A graphics adapter.
    Gpu,
}

/// How to use the machine. None of this changes the problem.
#[derive(Resource, Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Options {
    /// Where passes run.
    pub backend: BackendChoice,
    /// The numbers in which they compute.
    pub precision: Precision,
    /// The number of threads that step on the processor; by default, rayon's.
    pub threads: Option<usize>,
    /// The graphics adapter: its number in the list of adapters, or part of its name.
    pub device: Option<String>,
    /// The most bytes of one binding on the adapter, if that is to be below its own limit.
    pub binding_limit: Option<u64>,
}
