//! Contact between surfaces where the lattice works alone.
//!
//! The host looks at the surfaces as seldom as their distance allows. While any are near, it does so in every step, between the
//! collision and the closure, and loads their links. Bodies have their own time steps, so each is seen at its latest speed.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::Convergence;
use piola_core::prelude::*;
use piola_solid::control::{Solid, SolidItem};
use piola_tangent::Party;
use serde::{Deserialize, Serialize};

use crate::forces::{self, Law, Loads, Stretches};
use crate::proximity::{self, Displacements, Moved, Neighbours, Site};
use crate::surface::Surface;
use crate::track::Track;

/// Surfaces within this many cells are looked at in every step.
const NEAR: f64 = 0.5;
/// A surface may start to move by this many cells in a step at any time.
const SUDDEN: f64 = 0.03;
/// The most steps between two looks.
const LONGEST_WAIT: f64 = 96.0;
/// The springs of two bodies act together, and so get this share of what each could bear.
const MUTUAL: f64 = 0.5;
/// Above the first depth in cells, the springs are made stiff enough for the second, up to so many times what a body bears at first.
const STIFFENING: (f64, f64, f64) = (0.13, 0.1, 60.0);
/// They start at so many times that in a motion, and at rest. The steps grow with the root of it.
const FIRST_STIFFENING: [f64; 2] = [4.0, 8.0];
/// Surfaces are made ready for an impact this many steps ahead.
const FORESIGHT: f64 = 24.0;

/// By a body, and the one that presses on it.
type Pressures = BTreeMap<[usize; 2], f64>;

#[derive(Resource, Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Exchange {
    tracks: Vec<Track>,
    neighbours: Option<Neighbours>,
    ties: Option<Vec<[Site; 2]>>,
    is_near: bool,
    stretches: Stretches,
    loads: Loads,
    slips: BTreeMap<(Site, u32), f64>,
}

type Bodies<'w, 's> = Query<
    'w,
    's,
    ((Entity, Has<Active>), &'static Surface, Solid, Option<&'static mut Convergence>),
>;

struct Body<'w, 's> {
    entity: Entity,
    is_active: bool,
    surface: &'w Surface,
    solid: SolidItem<'w, 's>,
    convergence: Option<bevy_ecs::world::Mut<'w, Convergence>>,
}

fn in_order<'w, 's>(bodies: &'w mut Bodies<'_, 's>) -> Vec<Body<'w, 's>> {
    let body = |((entity, is_active), surface, solid, convergence)| Body {
        entity,
        is_active,
        surface,
        solid,
        convergence,
    };
    let mut all: Vec<_> = bodies.iter_mut().map(body).collect();
    all.sort_by_key(|it| it.entity.index());
    all
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Exchange>().set_up(SetupSet::Compile, begin);
    app.add_to(
        StepSet::CollideStream,
        "surfaces that meet",
        exchange.after(piola_solid::SolidStage::CollideStream),
    );
    app.add_to(SyncSet::Collect, "surfaces that meet", collect);
    app.add_to(SyncSet::Check, "surfaces that meet", follow_retries);
    app.add_to(CheckpointSet::Keep, "surfaces that meet", keep);
}

fn begin(
    mut commands: Commands,
    mut exchange: ResMut<Exchange>,
    bodies: Query<(Entity, &Discretization), With<piola_solid::Deformation>>,
) {
    exchange.tracks = vec![Track::default(); bodies.count()];
    bodies.iter().for_each(|(body, mesh)| _ = commands.entity(body).insert(Surface::new(mesh)));
}

fn moved<'a>(tracks: &'a [Track], bodies: &'a [Body<'_, '_>], time: Option<f64>) -> Vec<Moved<'a>> {
    let own = |(track, body): (&'a Track, &'a Body<'_, '_>)| Moved {
        surface: body.surface,
        displacements: track.at(time),
        gradients: &track.gradients,
        meets_itself: !body.solid.touching.is_solved,
    };
    tracks.iter().zip(bodies).map(own).collect()
}

impl Exchange {
    /// How much of the clearance of the last search is left.
    fn clearance(&self) -> f64 {
        let moved = self.tracks.iter().map(|it| it.travel(self.tracks.len() == 1));
        self.neighbours.as_ref().map_or(0.0, |it| it.clearance - 2.0 * moved.fold(0.0, f64::max))
    }

    fn search(&mut self, bodies: &mut [Body<'_, '_>]) -> Result {
        for (track, body) in self.tracks.iter_mut().zip(bodies.iter_mut()) {
            track.look(&mut body.solid, body.is_active)?;
            track.begin_search(&mut body.solid)?;
        }
        let mut moved = moved(&self.tracks, bodies, None);
        self.neighbours = Some(proximity::search(&moved));
        if self.ties.is_none() {
            let pairing = |[a, b]: &[Site; 2]| {
                bodies[a.0 as usize]
                    .solid
                    .touching
                    .surroundings
                    .pairing(bodies[b.0 as usize].entity.to_bits())
            };
            let has_ties = bodies
                .iter()
                .any(|it| it.solid.touching.surroundings.pairings.iter().any(|it| it.1.is_tied));
            moved
                .iter_mut()
                .filter(|_| has_ties)
                .for_each(|it| it.displacements = Displacements::None);
            let mut ties = if has_ties { proximity::search(&moved).pairs } else { Vec::new() };
            ties.retain(|pair| pairing(pair).is_tied && forces::can_be_tied(*pair, &moved));
            self.ties = Some(ties);
        }
        Ok(())
    }

    /// Finds the loads at a time. It returns the least gap, and the pressure that each two bodies have or are about to have.
    fn respond(&mut self, bodies: &[Body<'_, '_>], time: Option<f64>) -> (f64, Pressures) {
        let (moved, ties) =
            (moved(&self.tracks, bodies, time), self.ties.as_deref().unwrap_or_default());
        let pairs = self.neighbours.as_ref().map_or(&[][..], |it| &it.pairs);
        let limits: Vec<f64> = bodies.iter().map(|it| it.solid.spring_limit()).collect();
        let law = |a: u32, b: u32| Law {
            pairing: bodies[a as usize]
                .solid
                .touching
                .surroundings
                .pairing(bodies[b as usize].entity.to_bits()),
            spring: MUTUAL * limits[a as usize].min(limits[b as usize]),
        };
        (self.stretches, self.loads) =
            forces::respond([pairs, ties], &moved, law, (&self.stretches, &self.loads));
        self.loads
            .iter()
            .for_each(|(key, load)| *self.slips.entry(*key).or_default() += load.slip());
        let mut pressures = Pressures::new();
        for (&((own, _), other), load) in &self.loads {
            let pressure = pressures.entry([own as usize, other as usize]).or_default();
            *pressure = pressure.max(load.depth() * law(own, other).spring);
        }
        if !(self.loads.is_empty() && ties.is_empty()) {
            return (0.0, pressures);
        }
        let Some((gap, pair)) = forces::least_gap(pairs, &moved) else {
            return (f64::MAX, pressures);
        };
        let [a, b] = pair.map(|it| it.0 as usize);
        let dt = bodies[a].solid.clock.dt().min(bodies[b].solid.clock.dt());
        let later = time.and_then(|it| {
            forces::least_gap(&[pair], &self::moved(&self.tracks, bodies, Some(it + dt)))
        });
        if let Some(closing) =
            later.map(|it| gap - it.0).filter(|&it| FORESIGHT * it > gap.max(0.0))
        {
            let [first, second] =
                [a, b].map(|k| bodies[k].solid.scale()).map(|it| it.density * it.speed);
            pressures.extend(
                [[a, b], [b, a]].map(|it| (it, closing / dt * first * second / (first + second))),
            );
        }
        (gap, pressures)
    }

    /// Makes the bodies that touch ready for that, and their springs stiff enough.
    fn prepare(&mut self, pressures: Pressures, bodies: &mut [Body<'_, '_>]) -> Result {
        for &k in pressures.keys().flatten() {
            if self.tracks[k].first_limit == 0.0 {
                self.tracks[k].first_limit = bodies[k].solid.spring_limit();
            }
        }
        for ([own, other], pressure) in pressures {
            let least = |of: &dyn Fn(usize) -> f64| of(own).min(of(other));
            let (first, cell) = (
                least(&|k| self.tracks[k].first_limit),
                least(&|k| bodies[k].solid.mesh.spacing()),
            );
            let depth = pressure / (MUTUAL * least(&|k| bodies[k].solid.spring_limit()) * cell);
            let [name, partner] = [own, other].map(|k| bodies[k].solid.name.as_str());
            if bodies[other].solid.touching.is_solved
                && !bodies[own].solid.touching.is_solved
                && depth > STIFFENING.0
            {
                let message =
                    format!("this has no spline model, and touches {partner:?}, which has one");
                return Err(Error::run(
                    message,
                    format!("give {partner:?} Scheme(correction: false)"),
                )
                .of_entity(name));
            }
            let (track, body) = (&mut self.tracks[own], &mut bodies[own]);
            if body.solid.touching.is_solved {
                continue;
            }
            let needed =
                if depth > STIFFENING.0 { pressure / (MUTUAL * STIFFENING.1 * cell) } else { 0.0 };
            let usual = FIRST_STIFFENING[usize::from(body.solid.clock.end().is_none())];
            let wanted = needed.clamp(usual * first, STIFFENING.2 * first);
            body.solid.expect_springs(wanted);
            if wanted > 1.4 * body.solid.spring_limit() {
                body.solid.clock.sync_within(1);
            }
            if own != other && !std::mem::replace(&mut track.is_coupled, true) {
                body.solid.let_rest();
                body.convergence.iter_mut().for_each(|it| it.couple());
            }
        }
        Ok(())
    }

    fn apply(&mut self, number: usize, body: &mut Body<'_, '_>) -> Result {
        let mut tractions = BTreeMap::<u32, DVec3>::new();
        for (&((_, link), _), load) in self.loads.iter().filter(|it| it.0.0.0 as usize == number) {
            *tractions.entry(link).or_default() += load.traction;
        }
        self.tracks[number].load(&tractions, body.surface, &mut body.solid)
    }

    /// The links of a body that may act on others.
    fn near_links(&self, body: usize) -> Vec<u32> {
        let pairs = self.neighbours.iter().map(|it| &it.pairs).chain(&self.ties).flatten();
        let mut is_near = vec![false; self.tracks[body].gradients.len()];
        pairs
            .flatten()
            .filter(|site| site.0 as usize == body)
            .for_each(|site| is_near[site.1 as usize] = true);
        (0..).zip(is_near).filter(|it| it.1).map(|it| it.0).collect()
    }
}

fn exchange(mut exchange: ResMut<Exchange>, mut bodies: Bodies<'_, '_>) -> Outcome {
    let step = |it: &piola_solid::control::SolidReadOnlyItem<'_, '_>| it.clock.step();
    let soonest = exchange.tracks.iter().map(|it| it.next_look).min().unwrap_or(u64::MAX);
    if bodies.iter().all(|it| !it.0.1 || it.2.touching.is_solved || step(&it.2) < soonest) {
        return Ok(());
    }
    let (mut bodies, exchange) = (in_order(&mut bodies), &mut *exchange);
    let is_due = |track: &Track, body: &Body<'_, '_>| {
        body.is_active
            && !body.solid.touching.is_solved
            && body.solid.clock.step() >= track.next_look
    };
    let due: Vec<usize> =
        (0..bodies.len()).filter(|&k| is_due(&exchange.tracks[k], &bodies[k])).collect();
    if due.is_empty() {
        return Ok(());
    }
    for &k in &due {
        exchange.tracks[k].look(&mut bodies[k].solid, true)?;
    }
    let mut clearance = exchange.clearance();
    if exchange.neighbours.as_ref().is_none_or(|it| clearance < 0.25 * it.clearance) {
        exchange.search(&mut bodies)?;
        clearance = exchange.clearance();
    }
    let has_pairs = exchange.neighbours.iter().any(|it| !it.pairs.is_empty())
        || exchange.ties.iter().any(|it| !it.is_empty());
    let mut gap = f64::MAX;
    if has_pairs || !exchange.loads.is_empty() {
        for &k in &due {
            let links = exchange.near_links(k);
            exchange.tracks[k].read_gradients(&links, &mut bodies[k].solid)?;
        }
        let in_motion = |&k: &usize| bodies[k].solid.clock.end().and(exchange.tracks[k].seen_at());
        let pressures;
        (gap, pressures) =
            exchange.respond(&bodies, due.iter().filter_map(in_motion).reduce(f64::min));
        exchange.prepare(pressures, &mut bodies)?;
    }
    let cell = bodies.iter().map(|it| it.solid.mesh.spacing()).fold(0.0, f64::max);
    let is_near = gap < NEAR * cell;
    let was_near = std::mem::replace(&mut exchange.is_near, is_near);
    let speed = exchange.tracks.iter().map(|it| it.speed(bodies.len() == 1)).fold(0.0, f64::max);
    let room = gap.min(clearance.max(0.0) + proximity::REACH * cell);
    for (k, body) in bodies.iter_mut().enumerate() {
        if due.contains(&k) {
            exchange.apply(k, body)?;
            let (track, clock) = (&mut exchange.tracks[k], &body.solid.clock);
            let pace = (4.0 * speed * clock.dt()).max(2.0 * SUDDEN * body.solid.mesh.spacing());
            let wait = if is_near || track.is_loaded() {
                1.0
            } else {
                (room / pace).clamp(1.0, LONGEST_WAIT)
            };
            track.next_look = clock.step() + wait as u64;
        } else if is_near && !was_near {
            exchange.tracks[k].next_look = 0;
        }
    }
    Ok(())
}

/// Hands each body what acts on it. Where the spline model has found that, its links get those loads.
fn collect(exchange: Res<Exchange>, mut bodies: Bodies<'_, '_>) {
    let mut bodies = in_order(&mut bodies);
    let numbers: Vec<u64> = bodies.iter().map(|it| it.entity.to_bits()).collect();
    for (k, Body { surface, solid, .. }) in
        bodies.iter_mut().enumerate().filter(|it| it.1.is_active)
    {
        if solid.touching.is_solved {
            if !solid.touching.interfaces.is_empty()
                || !solid.touching.surroundings.obstacles.is_empty()
            {
                let mut tractions = vec![DVec3::ZERO; solid.mesh.link_elements()];
                for interface in solid.touching.interfaces.values() {
                    surface
                        .beside(&interface.touches)
                        .into_iter()
                        .for_each(|(link, it)| tractions[link] += it.traction);
                }
                solid.load_links(|link| [tractions[link], tractions[link] * surface.area(link)]);
            }
            continue;
        }
        solid.touching.interfaces.retain(|party, _| matches!(party, Party::Obstacle(_)));
        if !exchange.loads.is_empty() {
            let track = &exchange.tracks[k];
            let moved = Moved {
                surface,
                displacements: track.at(None),
                gradients: &track.gradients,
                meets_itself: true,
            };
            solid.touching.interfaces.extend(forces::interfaces(
                (k as u32, &moved),
                &numbers,
                &exchange.loads,
                &exchange.slips,
            ));
        }
    }
}

/// Forgets what a body that has gone back in time has touched. Bodies that have touched each other can only start again together.
fn follow_retries(
    mut commands: Commands,
    (mut exchange, mut report): (ResMut<Exchange>, ResMut<Report>),
    mut bodies: Bodies<'_, '_>,
) -> Outcome {
    let mut bodies = in_order(&mut bodies);
    let rewound = |it: &Body<'_, '_>| it.is_active && it.solid.clock.rewound();
    let Some(own) = bodies.iter().position(rewound) else { return Ok(()) };
    let is_coupled: Vec<bool> = exchange.tracks.iter().map(|it| it.is_coupled).collect();
    for (k, body) in bodies.iter_mut().enumerate().filter(|it| is_coupled[own] && is_coupled[it.0])
    {
        body.solid.start_again(&mut report)?;
        if k != own {
            commands.entity(body.entity).insert(Active);
        }
    }
    let mut tracks = std::mem::take(&mut exchange.tracks);
    for (_, track) in tracks
        .iter_mut()
        .enumerate()
        .filter(|it| it.0 == own || (is_coupled[own] && is_coupled[it.0]))
    {
        track.forget();
    }
    *exchange = Exchange { tracks, ties: exchange.ties.take(), ..Exchange::default() };
    Ok(())
}

fn keep(mut exchange: ResMut<Exchange>, mut archives: Query<(Entity, &mut Archive)>) {
    if let Some((_, mut archive)) = archives.iter_mut().min_by_key(|it| it.0.index()) {
        archive.keep_added("surfaces that meet", &mut *exchange);
    }
}
