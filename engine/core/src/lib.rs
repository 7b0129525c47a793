//! The engine of Piola: schedules, fields, passes and scenes. It knows no physics.
//!
//! This is the API that plugins are written against. A plugin registers scene components, declares
//! fields and passes on the [`Engine`] during [`Setup`], records those passes in each [`Step`], and
//! reads results at each [`Sync`].

mod body;
mod checkpoint;
mod clock;
mod compute;
mod diffusion;
mod error;
mod files;
mod handover;
mod load;
mod observe;
mod quantities;
mod report;
mod sampler;
mod scene;
mod schedule;
mod settings;
mod simulation;
mod stop;
mod table;

pub use body::{
    Axis, Body, Boundary, BoundaryBit, Discretization, Extent, Footprint, Integral, LinkGroup,
    Links, Part, Parts, Patches, Periodic, Region,
};
pub use checkpoint::{Archive, Checkpoint};
pub use clock::Clock;
pub use compute::{
    Domain, Engine, Evaluation, Field, Gather, Index, Law, Pass, PassId, Total, Uniform, backend,
    inputs,
};
pub use diffusion::Diffusion;
pub use error::{Error, ErrorKind, Location, Outcome, Result};
pub use files::write_whole;
pub use handover::Handover;
pub use load::{Curve, Follows, LoadFactor, Ramp, SlowFactor, StaticRamp};
pub use observe::{NodeValues, Observable, Observables};
pub use quantities::{Quantities, Quantity};
pub use report::{Report, Status};
pub use sampler::Sampler;
pub use scene::{Context, Explain, Explanation, Inputs, Reader, RegisterComponents};
pub use schedule::{
    Finish, FinishSet, ReplaceStage, Setup, SetupSet, Step, StepSet, Sync, SyncSet,
};
pub use settings::{BackendChoice, Options, Precision, Resolution, Run};
pub use simulation::{Guess, Simulation};
pub use stop::{Settling, StepLimit, StopAt, StopWhen, StopWhenSettled};
pub use table::Table;

/// What most plugins need.
pub mod prelude {
    pub use bevy_app::{App, Plugin};
    pub use bevy_ecs::name::Name;
    pub use bevy_ecs::prelude::{
        Commands, Component, Entity, Has, IntoScheduleConfigs, Query, Res, ResMut, Resource,
        Single, With, Without, World, resource_exists,
    };
    pub use piola_expr::{Dimension, Expr, Matrix, Number, Variables, Vector};

    pub use crate::{
        Archive, Body, Boundary, Checkpoint, Clock, Context, Diffusion, Discretization, Domain,
        Engine, Error, Explain, Field, Finish, FinishSet, Handover, Integral, Links, LoadFactor,
        Observable, Observables, Outcome, Part, Parts, Pass, PassId, Quantities, Quantity, Reader,
        Region, RegisterComponents, ReplaceStage, Report, Result, Setup, SetupSet, SlowFactor,
        Step, StepSet, Sync, SyncSet, explain, inputs, keep,
    };
}
