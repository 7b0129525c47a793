//! The runtime of Piola: schedules, bodies and checkpoints. It knows no physics.
//!
//! This is the API that plugins are written against. A plugin registers scene components, declares
//! fields and passes on the [`Engine`] of each body during [`Setup`], records those passes in each
//! [`Step`], and reads results at each [`Sync`].

mod adjustable;
mod body;
mod checkpoint;
mod clock;
mod convergence;
mod cut_points;
mod grey_value;
mod handover;
mod load;
mod observe;
mod report;
mod sampler;
mod schedule;
mod simulation;
mod stop;
mod surface_state;

pub use adjustable::Adjustable;
pub use body::{
    Accuracy, Active, Attached, Axis, AxisOfRevolution, Axisymmetric, BelongsTo, Body, BodyState,
    Boundary, BoundaryBit, CuttingPlane, DiagonalLinks, Discretization, Extent, Footprint,
    Integral, LinkGroup, Links, MadeBy, Members, MindsAccuracy, Of, Owner, Parts, Patches,
    Periodic, Region, available_bytes,
};
pub use checkpoint::Archive;
pub use clock::Clock;
pub use convergence::Convergence;
pub use cut_points::CutPoints;
pub use grey_value::GreyValue;
pub use handover::Handover;
pub use load::{Curve, Follows, LoadFactor, Ramp, SlowFactor, StaticRamp};
pub use observe::{
    ModeShapes, NodeValues, Observable, Observables, ProbeFormula, ProbePoint, Profile, RigidShape,
    Spectrum, Structure, VoxelValues,
};
pub use piola_base::{Error, ErrorKind, Location, Outcome, Result, write_whole};
pub use piola_compute::{
    BackendChoice, Domain, Engine, Evaluation, Field, Gather, Index, Law, Options, Pass, PassId,
    Precision, Timing, Total, Uniform, backend, inputs,
};
pub use piola_scene::{
    Context, Explain, Explanation, Inputs, Lattice, Part, Quantities, Quantity, Reader,
    RegisterComponents, Resolution, Run, Table, acting_components, explain,
};
pub use report::{BodyReport, Report, Status};
pub use sampler::Sampler;
pub use schedule::{
    AddToSetup, AddToStage, Checkpoint, CheckpointSet, Finish, FinishSet, ReplaceStage, Setup,
    SetupSet, Stage, Start, StartSet, Step, StepSet, Sync, SyncSet,
};
#[allow(deprecated)]
pub use simulation::Guess;
pub use simulation::Simulation;
pub use stop::{StepLimit, StopAt, StopWhen, StopWhenSettled};
pub use surface_state::SurfaceState;

/// The earlier name of [`Convergence`].
#[deprecated = "use `Convergence`"]
pub type Settling = Convergence;

/// What most plugins need.
pub mod prelude {
    pub use bevy_app::{App, Plugin};
    pub use bevy_ecs::name::Name;
    pub use bevy_ecs::prelude::{
        Commands, Component, Entity, Has, IntoScheduleConfigs, Query, Res, ResMut, Resource,
        Single, With, Without, World, any_with_component, resource_exists,
    };
    pub use piola_expr::{Dimension, Expr, Matrix, Number, Variables, Vector};

    pub use crate::{
        Active, AddToSetup, AddToStage, Archive, Attached, BelongsTo, Body, Boundary, Checkpoint,
        CheckpointSet, Clock, Context, Discretization, Domain, Engine, Error, Explain, Field,
        Finish, FinishSet, Handover, Integral, Links, LoadFactor, Observable, Observables, Of,
        Outcome, Owner, Part, Parts, Pass, PassId, Quantities, Quantity, Reader, Region,
        RegisterComponents, ReplaceStage, Report, Result, Setup, SetupSet, SlowFactor, Step,
        StepSet, Sync, SyncSet, explain, inputs, keep,
    };
}
