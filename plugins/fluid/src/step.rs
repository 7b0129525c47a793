//! The passes of a fluid's time step, and the system that records them.

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Uniform};
use piola_geometry::{LANES, Node};

use crate::closure::{Closure, LinkList, Units, grouped, reflected};
use crate::collision::{VelocitySet, opposite};
use crate::components::Fluid;
use crate::links::{CutLink, Cutter};
use crate::problem::Problem;
use crate::state::{State, force, omega};

/// Whole syncs fall after this many steps, which the processor takes tile by tile.
const CYCLE: u64 = 4;

/// A fluid on its lattice.
#[derive(Component, Clone, Debug)]
pub(crate) struct Flow {
    pub set: VelocitySet,
    pub units: Units,
    pub state: State,
    /// The populations after the collision of an even number of steps, and after that of an odd one.
    pub fields: [Field; 2],
    /// Those of the latest collision, at a sync.
    pub latest: Vec<Expr>,
    /// The links that the collision's own pass does not close.
    pub lists: Vec<LinkList>,
    /// Starts the populations from the state.
    pub populate: PassId,
    parity: Uniform,
    passes: [Vec<PassId>; 2],
}

/// All links of a fluid, during set-up.
#[derive(Component)]
pub(crate) struct CutLinks(pub Vec<CutLink>);

impl Flow {
    pub fn closure<'a>(&'a self, problem: &'a Problem) -> Closure<'a> {
        Closure { set: &self.set, problem, units: self.units }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Extend, compose);
    app.set_up(
        SetupSet::Release,
        |mut commands: Commands, fluids: Query<Entity, With<CutLinks>>| {
            fluids.iter().for_each(|fluid| _ = commands.entity(fluid).remove::<CutLinks>());
        },
    );
    // The solids need its force from their first stage on.
    app.add_to(StepSet::Project, "fluids", step.before(piola_solid::SolidStage::Project));
}

/// For each pair of opposite rows, the weight of the interpolation at a wall. Only one of the two can have any.
fn wall_weights(links: &[CutLink], set: &VelocitySet, engine: &mut Engine) -> Result<Vec<Expr>> {
    let pairs = set.directions.len() / 2;
    let curved: Vec<CutLink> =
        links.iter().copied().filter(|it| it.is_plain_wall && it.weight != 0.0).collect();
    if curved.is_empty() {
        return Ok(vec![Expr::zero(); pairs]);
    }
    let field = engine.field("wall weights", Domain::NODES, pairs);
    let all: Vec<&[CutLink]> = curved.chunk_by(|a, b| a.node == b.node).collect();
    for some in all.chunks(LANES << 12) {
        let (nodes, mut values): (Vec<Node>, _) =
            (some.iter().map(|it| it[0].node).collect(), vec![0.0; pairs * some.len()]);
        for (own, links) in values.chunks_mut(pairs).zip(some) {
            links.iter().for_each(|link| own[link.row / 2] = link.weight);
        }
        engine.write_elements(field, &nodes, &values)?;
    }
    Ok(field.rows())
}

/// The populations that arrive at a node: from its neighbours, or back from a wall.
fn streamed(from: Field, weights: &[Expr], set: &VelocitySet, engine: &Engine) -> Vec<Expr> {
    let own = from.rows();
    let pulled = |row: usize| engine.beside(&own[row..=row], set.directions[opposite(row)], 1)[0];
    let arriving = |row: usize| {
        let out = opposite(row);
        let from_wall = reflected(own[out], pulled(out), own[row], weights[row / 2]);
        inputs::inside(set.directions[out], 1).select(pulled(row), from_wall)
    };
    (0..set.directions.len()).map(arriving).chain(own.last().copied()).collect()
}

fn compose(
    mut commands: Commands,
    mut fluids: Query<(
        Entity,
        &Problem,
        &Discretization,
        &Context,
        &mut Engine,
        &mut Clock,
        &mut Observables,
        &mut Handover,
    )>,
    boundaries: Attached<(&Boundary, &BoundaryBit)>,
    others: Query<(), (With<Body>, Without<Fluid>)>,
) -> Outcome {
    for (body, problem, mesh, context, mut engine, mut clock, mut observables, mut handover) in
        &mut fluids
    {
        let (set, units) =
            (VelocitySet::new(mesh.dim()), Units::new(mesh.spacing(), problem.density));
        let select = |(it, bit): (&Boundary, &BoundaryBit)| {
            Ok((bit.0, mesh.select(&it.on, context.scope())?))
        };
        let selections = boundaries.of(body).map(select).collect::<Result<_>>()?;
        let links = Cutter { mesh, set: &set, problem, context, selections }.links()?;

        let fields = ["even populations", "odd populations"]
            .map(|name| engine.field(name, Domain::NODES, set.rows()));
        let groups = grouped(&links, |link| (!link.is_plain_wall).then_some(link.rule));
        let lists: Vec<_> = groups
            .values()
            .map(|it| LinkList::new(it, &set, mesh.spacing(), &mut engine))
            .collect();
        let mut passes = Closure { set: &set, problem, units }.passes(&lists, fields, &mut engine);
        let weights = wall_weights(&links, &set, &mut engine)?;
        // Only the corners of walls need that limit. Far from them it would slow the step, unless solids may come there.
        let around = set.directions[..2 * set.dim]
            .iter()
            .flat_map(|&way| [1, 2].map(|steps| inputs::inside(way, steps)));
        let is_limited = if others.is_empty() {
            1.0 - around.fold(Expr::one(), |all, it| all * it)
        } else {
            Expr::one()
        };
        for parity in 0..2 {
            let arriving = streamed(fields[parity], &weights, &set, &engine);
            let leaving = set.collide(
                &arriving,
                omega(problem, units),
                force(problem, units, 1.0),
                is_limited,
            );
            let pass =
                Pass::new("stream and collide", Domain::NODES).store(fields[1 - parity], &leaving);
            passes[parity].push(engine.declare(pass));
        }

        let (state, parity) =
            (State::new(!others.is_empty(), mesh, &mut engine), engine.uniform(0.0));
        let latest: Vec<Expr> = (0..set.rows())
            .map(|row| parity.expr().select(fields[1].row(row), fields[0].row(row)))
            .collect();
        observables.refresh_with(engine.declare(state.observe(&latest, &set, problem, units)));
        observables.refresh_with(state.differentiate);
        state.offer(problem, set.dim, &mut observables)?;
        let start = state.populations(&set, problem, units, &engine);
        let populate = engine.declare(
            Pass::new("start", Domain::NODES).store(fields[0], &start).store(fields[1], &start),
        );
        handover.offer("flow", state.field.rows());
        clock.set_cadence(CYCLE);
        commands.entity(body).insert((
            Flow { set, units, state, fields, latest, lists, populate, parity, passes },
            CutLinks(links),
        ));
    }
    Ok(())
}

fn step(mut fluids: Query<(&Flow, &mut Engine, &Clock), With<Active>>) {
    for (flow, mut engine, clock) in &mut fluids {
        let parity = clock.step() % 2;
        engine.record_all(&flow.passes[parity as usize]);
        engine.set(flow.parity, (1 - parity) as f64);
    }
}
