//! Brittle fracture by a phase field, in the form known as AT2.
//!
//! The damage `d` is a [`Diffusion`] with no capacity: `Gc (d / l - l Δd) = 2 (1 - d) H`. Its drive `H` is the most energy
//! of tension that a point has had, so no crack heals.

use piola_core::prelude::*;
use piola_core::{DiffusionPlugin, Footprint};
use piola_geometry::Direction;
use piola_solid::{
    Deformation, Inelastic, MaterialPoint, Mechanics, RegisterInelastic, SplitEnergy, Volumetric,
    principal_values,
};
use serde::Deserialize;

const DAMAGE: &str = "damage";
const DRIVE: &str = "crack_driving_force";
const TOUGHNESS: Dimension = Dimension::new([0, 1, -2, 0]);
/// With less than this share of its stiffness a material is broken, and has none. Its drive is then this many times `Gc / l`.
const BROKEN: (f64, f64) = (2.5e-3, 1e3);
/// With less than this share it also breaks if it is crushed to this share of its volume.
const FRAIL: f64 = 0.1;
/// The share of the shear modulus that keeps a piece in place when it has broken off.
const RESIDUAL: f64 = 1e-6;
/// The most that a crack resists closing with, over the shear modulus.
const MOST_CLOSING: f64 = 6.0;
/// A material with a larger bulk modulus over its shear modulus hardly changes its volume.
const RUBBER: f64 = 9.0;
/// A crack may cross the body within one load step, by about a cell in each few solves.
const MOST_SOLVES: u32 = 20_000;
/// No point breaks by extrapolation, which stops at this damage.
const CEILING: f64 = 0.94;
/// The least cells along the length.
const LEAST_CELLS: f64 = 2.0;
/// A part that cannot crack resists damage so many times as much. If it only insulated, a crack along it would have half the toughness.
const UNBREAKABLE: f64 = 1e4;

/// Lets a material crack under tension.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fracture {
    /// The energy `Gc` of a crack for each unit of its undeformed area: for rubber, the tearing energy.
    pub toughness: Number,
    /// The length `l` over which damage fades beside a crack. It should span three cells or more, and it sets the strength.
    pub length: Number,
}

impl Fracture {
    /// Fracture with this toughness and this length.
    pub fn new(toughness: impl Into<Number>, length: impl Into<Number>) -> Fracture {
        Fracture { toughness: toughness.into(), length: length.into() }
    }

    fn constants(&self, reader: Reader<'_>) -> Result<(Expr, f64)> {
        Ok((
            reader.positive_property("toughness", &self.toughness, TOUGHNESS)?,
            reader.positive("length", &self.length, Dimension::LENGTH)?,
        ))
    }
}

/// Cracks the parts that have [`Fracture`].
#[derive(Clone, Copy, Debug, Default)]
pub struct FracturePlugin;

impl Plugin for FracturePlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Fracture);
        app.inelastic::<Fracture>().let_replace::<Fracture>();
        app.set_up(SetupSet::Offer, offer).set_up(SetupSet::Declare, declare);
        app.set_up(SetupSet::Compose, count_energy);
        app.set_up(SetupSet::Compile, compile).add_to(SyncSet::Steer, "fracture", renew);
        app.add_to(SyncSet::Collect, "fracture", measure);
        if !app.is_plugin_added::<DiffusionPlugin>() {
            app.add_plugins(DiffusionPlugin);
        }
    }
}

/// The share of a stress that is tension: 1 if every principal stress is, and 0 if none is.
fn tensile_share(stress: Matrix) -> Expr {
    let values = principal_values(stress);
    let [tensile, whole] = [values.map(|it| it.max(0.0)), values]
        .map(|all| all.iter().map(|&it| it * it).sum::<Expr>());
    tensile / whole.max(1e-30)
}

impl Inelastic for Fracture {
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        point.refuse_beside(&["Mullins", "Plasticity", "Prony", "Porous"], reader)?;
        let (toughness, length) = self.constants(reader)?;
        // A specimen of the material has no damage.
        let Some(&(_, damage)) = reader.offered().iter().find(|it| it.0 == DAMAGE) else {
            return Ok(());
        };
        let (damage, [shear, bulk]) = (damage.max(0.0).min(1.0), point.moduli());
        let is_whole = Expr::constant(BROKEN.0).less((1.0 - damage).pow(2.0));
        let integrity = is_whole.select((1.0 - damage).pow(2.0), 0.0);

        // The energy of the material may have no value at the strains within a crack.
        let (f, h) = (Mechanics::deformation_gradient(), Mechanics::displacement_gradient());
        let volume = point.split().map_or(f.determinant(), |it| it.volume);
        let holds =
            is_whole * integrity.less(FRAIL).select(Expr::constant(FRAIL).less(volume), 1.0);
        let spared = |it: Expr| {
            it.replace(
                &h.entries(3),
                &Matrix::from_fn(3, |i, j| holds.select(h[i][j], 0.0)).entries(3),
            )
        };
        let opening = if point.is_plane_stress() {
            volume.replace(&[h[2][2]], &[Expr::zero()])
        } else {
            volume
        };
        let closing = bulk.min(MOST_CLOSING * shear) * (opening - 1.0).min(0.0).pow(2.0);
        let filler = 0.5 * (1.0 - integrity) * (closing + RESIDUAL * shear * h.contract(h));
        match point.split().filter(|_| !point.is_plane_stress()) {
            Some(split) => {
                // A rubber must lose its bulk modulus sooner than its shear modulus, or its cracks could not open.
                let (left, modulus) = (integrity + RESIDUAL, split.finite_bulk());
                let excess = (modulus / shear - MOST_CLOSING).max(0.0);
                let bulk = left * modulus / (1.0 + excess * damage.pow(4.0));
                // Its pressure then stays linear in the volume of a crack. Elsewhere the forms are alike.
                let is_rubber = (modulus / shear).nominal().evaluate(|_| 0.0) > RUBBER;
                let form = if is_rubber { Volumetric::Quadratic } else { split.form };
                let rest = integrity * spared(split.rest) + filler;
                point.set_split(SplitEnergy::new(
                    rest,
                    left * split.shear,
                    Some(bulk),
                    form,
                    spared(split.volume),
                ));
            }
            None => point.set_energy(integrity * spared(point.energy()) + filler),
        }
        point.let_crack(integrity, length);

        let (drive, most) = (point.variable("crack driving force"), BROKEN.1 * toughness / length);
        let energy =
            (MaterialPoint::whole_energy() - MaterialPoint::exact(&[filler])[0]) / integrity;
        let tensile = energy
            * tensile_share(MaterialPoint::stress() * f.transpose() * (1.0 / (integrity * shear)));
        point.update(drive, drive.before.max(holds.select(tensile.min(most), most)));
        let report = point.report([DRIVE, "H"], Dimension::STRESS, drive.now);
        (report.in_histories, report.in_files) = (false, false);
        Ok(())
    }
}

/// The phase field of a body.
#[derive(Component)]
struct PhaseField {
    /// Its drive as of the last sync.
    drive: Field,
    /// The energy of the cracks in a unit of volume, and their area, and the pass that finds those.
    densities: Field,
    weigh: PassId,
}

/// What brings that drive up to date, and what measures that area.
#[derive(Component)]
struct Passes(PassId, Integral);

fn offer(
    mut bodies: Query<(Entity, &mut Context, &mut Footprint), With<Body>>,
    all: Attached<(), With<Fracture>>,
) -> Outcome {
    for (_, mut context, mut footprint) in
        bodies.iter_mut().filter(|it| all.of(it.0).next().is_some())
    {
        footprint.add(Diffusion::NUMBERS + 10);
        context.offer(DAMAGE)?;
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(
        Entity,
        (&mut Engine, &mut Context, &mut Observables),
        (&Mechanics, &Discretization, &Parts),
    )>,
    given: Query<(&Name, &Fracture)>,
) -> Outcome {
    for (body, (mut engine, mut context, mut observables), (mechanics, mesh, parts)) in &mut bodies
    {
        let mut constants = Vec::new();
        for (&part, found) in
            parts.entities().iter().zip(parts.each(|entity| given.get(entity).ok()))
        {
            let found = found.filter(|_| mechanics.has_model(part, "Fracture"));
            let own = found
                .map(|(name, it)| it.constants(context.reader::<Fracture>(name)))
                .transpose()?;
            if let Some(((name, _), (_, length))) =
                found.zip(own).filter(|it| it.1.1 < LEAST_CELLS * mesh.spacing() * (1.0 - 1e-9))
            {
                report.warn(format!(
                    "the length of the Fracture of {:?} spans {:.1} cells, and under two cells a crack is far too tough and follows the lattice; lower the spacing to {:.3e} or less, or raise the length",
                    name.as_str(), length / mesh.spacing(), length / 3.0));
            }
            constants.push(own);
        }
        let Some(&any) = constants.iter().flatten().next() else { continue };

        let mut law = Diffusion::new(DAMAGE, 0.0, &mut engine);
        let (damage, drive) = (law.value(), engine.field("crack drive", Domain::NODES, 1));
        context.bind(DAMAGE, damage);
        let blend = |of: &dyn Fn(Expr, f64) -> Expr, elsewhere: f64| {
            let each = constants
                .iter()
                .map(|it| it.map_or(elsewhere * of(any.0, any.1), |it| of(it.0, it.1)));
            context.bound(parts.blend(&each.collect::<Vec<_>>()))
        };
        let resistance = blend(&|toughness, length| toughness / length, UNBREAKABLE);
        let conductivity = blend(&|toughness, length| toughness * length, 1.0);
        (law.capacity, law.most_solves, law.ceiling) = (Expr::zero(), MOST_SOLVES, Some(CEILING));
        law.conductivity = Matrix::identity() * conductivity;
        law.source = 2.0 * (1.0 - damage) * drive.row(0) - resistance * damage;

        let slopes = Vector::from_fn(mesh.dim(), |axis| {
            // The mean of the squares along both links, which is what the equation minimises.
            let square = |way: Direction| {
                inputs::inside(way, 1)
                    .select((engine.beside(&[damage], way, 1)[0] - damage).pow(2.0), 0.0)
            };
            0.5 * (square(Direction::new(axis, true)) + square(Direction::new(axis, false)))
                / mesh.spacing().powi(2)
        });
        let energy = 0.5
            * (resistance * damage * damage + conductivity * slopes.0.into_iter().sum::<Expr>());
        let shown = blend(&|_, _| Expr::one(), 0.0).select(damage.max(0.0).min(1.0), 0.0);
        let area = shown.select(energy / blend(&|toughness, _| toughness, 1.0), 0.0);
        let mut field = Observable::new(DAMAGE, Dimension::NONE, [("d", shown)]);
        (field.in_histories, field.range) = (true, [0.0, 1.0]);
        observables.add(field)?;
        observables.set_cracked(shown);
        commands.spawn((law, BelongsTo(body)));
        let densities = engine.scratch_field("crack densities", Domain::NODES, 2);
        let weigh =
            engine.declare(Pass::new("fracture", Domain::NODES).store(densities, &[energy, area]));
        commands.entity(body).insert(PhaseField { drive, densities, weigh });
    }
    Ok(())
}

fn compile(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &PhaseField, (&Observables, &Discretization, &Links))>,
) -> Outcome {
    for (body, mut engine, cracks, (observables, mesh, links)) in &mut bodies {
        let renew = engine.declare(
            Pass::new("fracture", Domain::NODES)
                .store(cracks.drive, &observables.get(DRIVE)?.values()),
        );
        commands.entity(body).insert(Passes(
            renew,
            Integral::new("fracture", &[cracks.densities.row(1)], mesh, links, &mut engine),
        ));
    }
    Ok(())
}

fn count_energy(mut bodies: Query<(&mut Deformation, &PhaseField)>) {
    bodies
        .iter_mut()
        .for_each(|(mut solid, cracks)| solid.latent_energy += cracks.densities.row(0));
}

fn renew(mut bodies: Query<(&mut Engine, &Passes), With<Active>>) {
    bodies.iter_mut().for_each(|(mut engine, passes)| engine.record(passes.0));
}

fn measure(
    mut bodies: Query<(&mut Engine, &PhaseField, &Passes, &mut Quantities), With<Active>>,
) -> Outcome {
    for (mut engine, cracks, passes, mut quantities) in &mut bodies {
        engine.record(cracks.weigh);
        quantities.set(Quantity::scalar(
            "crack_area",
            passes.1.measure(&mut engine)?[0],
            Dimension::AREA,
        ));
    }
    Ok(())
}
