//! Steering a run: the lattice speed, recovery from trouble, and the way to equilibrium.

mod audit;
mod balance;
mod free_pieces;
mod freedom;
mod guard;
mod guess;
mod overlap;
mod rounds;
mod statics;

pub(crate) use free_pieces::{FreePieces, hold_free_pieces};
use piola_core::prelude::*;

use self::guard::Guard;
use self::statics::Statics;

pub(crate) fn compose(world: &mut World) -> Outcome {
    world.run_system_cached::<(), _, _>(guard::compose)?;
    world.run_system_cached::<(), _, _>(overlap::compose)?;
    if world.resource::<Context>().is_static() {
        world.run_system_cached::<(), _, _>(statics::compose)?;
        world.run_system_cached(guess::ask)?;
    }
    Ok(())
}

pub(crate) fn plugin(app: &mut App) {
    let (solid, settling) = (resource_exists::<Guard>, resource_exists::<Statics>);
    let start = (
        statics::begin.run_if(settling),
        (balance::check_springs, guard::begin).chain().run_if(solid),
    );
    app.add_systems(Setup, start.chain().in_set(SetupSet::Initialize));
    let audit = (balance::check_values, balance::check_balance.run_if(settling));
    app.add_systems(Setup, audit.chain().in_set(SetupSet::Audit).run_if(solid));
    app.add_systems(
        Checkpoint,
        (
            (guard::keep, overlap::keep, free_pieces::keep).run_if(solid),
            statics::keep.run_if(settling),
            rounds::keep.run_if(resource_exists::<rounds::Rounds>),
        ),
    );
    app.add_systems(Sync, free_pieces::measure.before(SyncSet::Collect).run_if(settling));
    let check =
        (statics::measure.run_if(settling), (guard::check, overlap::check).chain().run_if(solid));
    app.add_systems(
        Sync,
        guess::take
            .after(SyncSet::Commit)
            .run_if(resource_exists::<piola_core::Guess>)
            .run_if(settling),
    );
    app.add_systems(
        Sync,
        statics::free_for_ramp
            .after(SyncSet::Commit)
            .before(guess::take)
            .run_if(resource_exists::<rounds::Rounds>),
    );
    app.add_systems(Sync, check.chain().in_set(SyncSet::Check));
    app.add_systems(
        Sync,
        statics::steer.after(SyncSet::Check).before(SyncSet::Control).run_if(settling),
    );
}
