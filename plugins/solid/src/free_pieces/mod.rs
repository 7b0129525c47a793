//! Keeping the pieces that have no support, or that can slide, from drifting in a static run.
//!
//! A weak body force pulls each piece's mean translation and rotation back, and what is left of
//! them is taken out of the results. No node is pinned, so no stress is concentrated.

mod balance;
mod freedom;

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Integral, Uniform};
use piola_tangent::RigidMode;

pub(crate) use self::balance::check_balance;
use self::freedom::Freedom;
use crate::Mechanics;
use crate::mass::point_inertia;
use crate::model::Model;
use crate::spot::HostMatrix;

/// Only this many free pieces are steered. The others, and any with less than this share of the
/// nodes, are fragments: they take no load and so stay at rest.
const MOST_PIECES: usize = 8;
const LEAST_SHARE: f64 = 0.02;

/// The rigid motion of a piece, in the scene's units.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
struct Motion {
    shift: DVec3,
    turn: DVec3,
}

#[derive(Debug)]
struct Piece {
    /// 1 on its nodes.
    mask: Expr,
    volume: f64,
    center: DVec3,
    inertia: DMat3,
    number: usize,
    /// The shift and the turn.
    uniforms: [[Uniform; 3]; 2],
    now: Motion,
    before: Motion,
}

#[derive(Component, Debug, Default)]
pub(crate) struct FreePieces {
    /// For each piece of the body, how it can move; nothing if it is supported or is a fragment.
    freedoms: Vec<Option<Freedom>>,
    pieces: Vec<Piece>,
    has_fragments: bool,
    /// The motions that the supports leave, whatever contact may resist.
    modes: Vec<RigidMode>,
    /// Whether contact has come to resist them.
    is_resting: bool,
    integral: Option<Integral>,
    /// For each piece, the change of its shift and its turn between the last two measurements.
    changes: Vec<[[Uniform; 3]; 2]>,
}

impl Piece {
    /// The shift and the turn on the piece's nodes, and zero elsewhere.
    fn motion(&self, dim: usize) -> (Vector, Vector) {
        let [shift, turn] = self.uniforms.map(|uniforms| uniforms.map(Uniform::expr));
        let turn = Vector::from_fn(3, |i| if dim == 3 || i == 2 { turn[i] } else { Expr::zero() });
        (Vector::from_slice(&shift[..dim]) * self.mask, turn * self.mask)
    }

    fn arm(&self) -> Vector {
        inputs::position() - self.center.to_array().into()
    }
}

/// The volume, centre and inertia of a piece, with its cut cells.
fn weigh(piece: usize, mesh: &Discretization) -> (f64, DVec3, DMat3) {
    let cells = || {
        mesh.volumes()
            .filter(|cell| mesh.pieces.of(cell.0) == piece)
            .map(|(node, size)| (mesh.lattice.position(node), size * mesh.cell_volume()))
    };
    let volume = cells()
        .map(|cell| cell.1)
        .sum::<f64>()
        .max(0.1 * mesh.cell_volume() * mesh.weight(DVec3::X * mesh.spacing()));
    let center = cells().map(|(x, size)| x * size).sum::<DVec3>() / volume;

    // The small term keeps a line of nodes from having no inertia about itself.
    let least = DMat3::IDENTITY * (1e-6 * volume * mesh.spacing().powi(2));
    (
        volume,
        center,
        cells().map(|(x, size)| point_inertia(x - center) * size).sum::<DMat3>() + least,
    )
}

/// How each piece can move. The exact centre is worked out only for those that nothing clamps.
fn freedoms(
    (mechanics, with_contact): (&Mechanics, bool),
    mesh: &Discretization,
    bit: impl Fn(Entity) -> u64,
) -> Vec<Option<Freedom>> {
    let (piece_of, sizes) =
        (|element: usize| mesh.pieces.of(mesh.link(element).node), mesh.pieces.sizes());
    let clamps = mechanics.supports.iter().filter(|hold| hold.directions == Matrix::identity());
    let mut clamped = vec![false; sizes.len()];
    mesh.links_of(clamps.fold(0, |all, hold| all | bit(hold.entity)))
        .for_each(|element| clamped[piece_of(element)] = true);
    let mut all: Vec<Option<Freedom>> = (0..sizes.len())
        .map(|piece| {
            let center = || {
                if is_sizable(piece, mesh) {
                    weigh(piece, mesh).1
                } else {
                    mesh.skin.bounds.center()
                }
            };
            let free =
                (!clamped[piece]).then(|| Freedom::new(center(), 0.5 * mesh.length(), mesh.dim()));
            free.map(|it| if mesh.is_axisymmetric() { it.revolved() } else { it })
        })
        .collect();
    let rollers = mechanics.supports.iter().map(|hold| (hold.entity, hold.directions));
    let contacts =
        mechanics.contacts.iter().filter(|_| with_contact).map(|it| (it.0, Matrix::identity()));
    for (entity, directions) in rollers.chain(mechanics.rests.iter().copied()).chain(contacts) {
        let mut directions = HostMatrix::new(directions);
        for element in mesh.links_of(bit(entity)) {
            if let Some(freedom) =
                all[piece_of(element)].as_mut().filter(|freedom| !freedom.is_none())
            {
                let (cut, prescribed) =
                    (mesh.link(element).cut, directions.at(&mesh.link(element).cut));
                (0..3).for_each(|axis| freedom.prescribe(cut.point, prescribed.col(axis)));
            }
        }
    }
    for drive in &mechanics.sleeves {
        let point = drive.point(bit(drive.entity), mesh);
        for (piece, axis) in mesh
            .links_of(bit(drive.entity))
            .flat_map(|element| DVec3::AXES.map(|axis| (piece_of(element), axis)))
        {
            if let Some(freedom) = &mut all[piece] {
                freedom.prescribe(point, axis * f64::from(!drive.slides));
                freedom.prescribe_turn(axis * f64::from(!drive.turns));
            }
        }
    }
    // A piece that is joined to its own image can turn only about the line between the two.
    for element in mesh.periodic_links() {
        if let Some(freedom) = &mut all[piece_of(element)] {
            DVec3::AXES.into_iter().for_each(|axis| {
                freedom.prescribe_turn(axis.cross(mesh.link(element).direction.vector()))
            });
        }
    }
    all.into_iter().map(|freedom| freedom.filter(|freedom| !freedom.is_none())).collect()
}

fn is_sizable(piece: usize, mesh: &Discretization) -> bool {
    mesh.pieces.sizes()[piece] as f64 >= LEAST_SHARE * mesh.lattice.node_count() as f64
}

pub(crate) fn restrain(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(
        Entity,
        &Name,
        &mut Engine,
        &mut Model,
        &mut Mechanics,
        (&Discretization, &Links, &Context),
    )>,
    bits: Query<&BoundaryBit>,
) {
    for (body, name, mut engine, mut model, mut mechanics, (mesh, links, context)) in &mut bodies {
        let sizes = mesh.pieces.sizes();
        let mut free = FreePieces::default();
        if context.is_static() {
            let bit = |entity| bits.get(entity).map_or(0, |bit| bit.0);
            free.freedoms = freedoms((&mechanics, true), mesh, bit);
            free.list_modes(&freedoms((&mechanics, false), mesh, bit), mesh);
        }
        let mut chosen: Vec<usize> =
            (0..free.freedoms.len()).filter(|&piece| free.freedoms[piece].is_some()).collect();
        chosen.sort_by_key(|&piece| std::cmp::Reverse(sizes[piece]));
        let sizable = chosen.iter().take_while(|&&piece| is_sizable(piece, mesh));
        let mut fragments = chosen.split_off(sizable.count().min(MOST_PIECES));
        free.has_fragments |= !fragments.is_empty();
        fragments.retain(|&piece| free.freedoms[piece].as_ref().is_some_and(Freedom::is_whole));
        if !fragments.is_empty() && mechanics.tractions.len() + mechanics.accelerations.len() > 0 {
            let mut is_fragment = vec![0.0; sizes.len()];
            fragments
                .iter()
                .for_each(|&piece| (is_fragment[piece], free.freedoms[piece]) = (1.0, None));
            let flag = engine.field_from("fragment", Domain::NODES, 1, |node, _| {
                is_fragment[mesh.pieces.of(node as u32)]
            });
            mechanics.tractions.iter_mut().for_each(|term| term.1 = term.1 * (1.0 - flag.row(0)));
            model.acceleration = model.acceleration * (1.0 - flag.row(0));
            let nodes: usize = fragments.iter().map(|&piece| sizes[piece]).sum();
            report.about(name).warn(format!(
                "{} loose piece(s) of {nodes} nodes in all have no support, and take no load",
                fragments.len()
            ));
        }
        let label = (sizes.len() > 1 && !chosen.is_empty()).then(|| {
            engine
                .field_from("piece", Domain::NODES, 1, |node, _| mesh.pieces.of(node as u32) as f64)
                .row(0)
        });

        let (mut integrands, moved) = (Vec::new(), model.displacement.vector());
        for number in chosen {
            let (volume, center, inertia) = weigh(number, mesh);
            let mask = label.map_or(Expr::one(), |label| (label - number as f64).select(0.0, 1.0));
            let uniforms = [(); 2].map(|()| [(); 3].map(|()| engine.uniform(0.0)));
            let piece = Piece {
                mask,
                volume,
                center,
                inertia,
                number,
                uniforms,
                now: Motion::default(),
                before: Motion::default(),
            };
            integrands.extend(
                [moved, piece.arm().cross(moved)].iter().flat_map(|vector| (*vector * mask).0),
            );
            // Critical damping of the rigid modes.
            let (shift, turn) = piece.motion(model.dim);
            let stiffness = (0.5 * model.damping_rate()).pow(2.0) / model.scale.length;
            model.restraint =
                model.restraint - shift * stiffness - (turn * stiffness).cross(piece.arm());
            free.pieces.push(piece);
        }
        free.integral = (!integrands.is_empty())
            .then(|| Integral::new("rigid motion", &integrands, mesh, links, &mut engine));
        commands.entity(body).insert(free);
    }
}

pub(crate) fn measure(
    mut bodies: Query<(&mut Engine, &mut FreePieces, &Model), With<Active>>,
) -> Outcome {
    Ok(bodies
        .iter_mut()
        .try_for_each(|(mut engine, mut free, model)| free.measure(&mut engine, model))?)
}

impl FreePieces {
    /// The motions that nothing resists. `None` if some pieces are too small or too many to be steered.
    pub fn rigid_modes(&self) -> Option<Vec<RigidMode>> {
        (!self.has_fragments).then(|| self.modes.clone())
    }

    fn list_modes(&mut self, freedoms: &[Option<Freedom>], mesh: &Discretization) {
        let loose =
            freedoms.iter().enumerate().filter_map(|(piece, it)| Some((piece, it.as_ref()?)));
        let mut loose: Vec<_> = loose.collect();
        loose.sort_by_key(|it| std::cmp::Reverse(mesh.pieces.sizes()[it.0]));
        self.has_fragments =
            loose.len() > MOST_PIECES || loose.iter().any(|it| !is_sizable(it.0, mesh));
        for (piece, freedom) in loose.into_iter().filter(|_| !self.has_fragments) {
            let center = weigh(piece, mesh).1;
            self.modes.extend(freedom.modes().into_iter().map(|[shift, turn]| RigidMode {
                piece,
                center,
                shift,
                turn,
            }));
        }
    }

    /// Stops steering.
    pub fn let_rest(&mut self, engine: &mut Engine) {
        self.is_resting = true;
        for piece in &mut self.pieces {
            (piece.now, piece.before) = Default::default();
            piece.uniforms.as_flattened().iter().for_each(|&uniform| engine.set(uniform, 0.0));
        }
    }

    /// Finds the rigid motion of the state in the fields.
    pub fn measure(&mut self, engine: &mut Engine, model: &Model) -> Result {
        let Some(integral) = self.integral.filter(|_| !self.is_resting) else { return Ok(()) };
        for (piece, sums) in self.pieces.iter_mut().zip(integral.measure(engine)?.chunks(6)) {
            let [moved, spun] = [0, 3].map(|k| DVec3::from_slice(&sums[k..]) * model.scale.length);
            let Some(freedom) = &self.freedoms[piece.number] else { continue };
            let [shift, turn] =
                freedom.free_motion(moved / piece.volume, piece.inertia.inverse() * spun);
            let motion = Motion { shift, turn };
            if !(motion.shift.is_finite() && motion.turn.is_finite()) {
                continue;
            }
            piece.before = std::mem::replace(&mut piece.now, motion);
            for (uniforms, vector) in piece.uniforms.iter().zip([motion.shift, motion.turn]) {
                (0..3).for_each(|i| engine.set(uniforms[i], vector[i]));
            }
        }
        Ok(())
    }

    /// The rigid change between the last two measurements, in [`Model`]'s units, as a node vector.
    pub fn rigid_change(&mut self, engine: &mut Engine, model: &Model) -> Vector {
        let mut change = Vector::default();
        for piece in &self.pieces {
            let uniforms = [(); 2].map(|()| [(); 3].map(|()| engine.uniform(0.0)));
            let (shift, turn) = Piece { uniforms, ..*piece }.motion(model.dim);
            change = change + (shift + turn.cross(piece.arm())) * (1.0 / model.scale.length);
            self.changes.push(uniforms);
        }
        change
    }

    /// Sets the uniforms of [`FreePieces::rigid_change`].
    pub fn set_rigid_change(&self, engine: &mut Engine) {
        for (Piece { now, before, .. }, uniforms) in self.pieces.iter().zip(&self.changes) {
            for (uniforms, vector) in
                uniforms.iter().zip([now.shift - before.shift, now.turn - before.turn])
            {
                (0..3).for_each(|i| engine.set(uniforms[i], vector[i]));
            }
        }
    }

    /// A displacement in the scene's units, and its gradient, with the mean rigid motion undone.
    pub fn without_rigid_motion(
        &self,
        mut displacement: Vector,
        mut gradient: Matrix,
        dim: usize,
    ) -> (Vector, Matrix) {
        for piece in &self.pieces {
            let (shift, turn) = piece.motion(dim);
            let f = Matrix::identity() + gradient;
            displacement = displacement - shift - turn.cross(piece.arm() + displacement - shift);
            gradient = gradient - Matrix([0, 1, 2].map(|j| turn.cross(f.column(j)))).transpose();
        }
        (displacement, gradient)
    }
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut FreePieces)>) {
    for (mut archive, mut free) in &mut bodies {
        archive.keep_added("pieces.is_resting", &mut free.is_resting);
        for piece in &mut free.pieces {
            keep!(archive, format!("piece {}", piece.number), piece: now, before);
        }
    }
}
