//! The heat equation in the undeformed body.

use piola_core::prelude::*;
use piola_solid::{Deformation, Density};

use crate::components::{
    Conductivity, Convection, HeatFlux, HeatSource, SpecificHeat, Temperature, Thermoelastic,
};

const CONDUCTIVITY: Dimension = Dimension::new([1, 1, -3, -1]);
const SPECIFIC_HEAT: Dimension = Dimension::new([2, 0, -2, -1]);
const SOURCE: Dimension = Dimension::new([-1, 1, -3, 0]);
const FLUX: Dimension = Dimension::new([0, 1, -3, 0]);
const TRANSFER: Dimension = Dimension::new([0, 1, -3, -1]);

/// Marks the diffusion of heat.
#[derive(Component)]
pub(crate) struct Heat;

type All<'w, 's, T> = Attached<'w, 's, (Entity, &'static Name, &'static SlowFactor, &'static T)>;

/// Reads the components of one kind in one body.
struct Given<'a, T> {
    context: &'a Context,
    parts: &'a Parts,
    all: Vec<(Entity, &'a Name, &'a SlowFactor, &'a T)>,
}

impl<'a, T: Component> Given<'a, T> {
    fn new(
        all: &'a All<'_, '_, T>,
        (body, context, parts): (Entity, &'a Context, &'a Parts),
    ) -> Given<'a, T> {
        Given { context, parts, all: all.of(body).collect() }
    }

    /// Each entity that has one, with its reader and its load factor.
    fn each(&self) -> impl Iterator<Item = (Entity, &T, Reader<'_>, Expr)> {
        self.all.iter().map(|&(entity, name, factor, given)| {
            (entity, given, self.context.reader::<T>(name), factor.0)
        })
    }

    /// A positive constant in each part, unless the body has none.
    fn in_parts(
        &self,
        field: &str,
        number: fn(&T) -> &Number,
        dimension: Dimension,
    ) -> Result<Option<Vec<Expr>>> {
        let value = |(_, name, _, given): (_, &Name, _, &T)| {
            Ok(self.context.bound(self.context.reader::<T>(name).positive_property(
                field,
                number(given),
                dimension,
            )?))
        };
        self.parts
            .each(|entity| self.all.iter().copied().find(|found| found.0 == entity))
            .into_iter()
            .map(|found| found.map(value).transpose())
            .collect()
    }

    /// A load, which may vary with the position, the time and the temperature.
    fn load(&self, number: &Number, dimension: Dimension, reader: Reader<'_>) -> Result<Expr> {
        Ok(self.context.bound(reader.expression_in(
            number,
            dimension,
            Variables::PositionAndTime,
            reader.offered(),
        )?))
    }
}

/// The conductivity pulled back to the undeformed body. A cell that an interface crosses conducts as
/// layers in series across it, and side by side along it.
fn pulled_back(conductivities: &[Expr], f: Matrix, parts: &Parts) -> Matrix {
    let shape = f.cofactor().transpose() * f.cofactor() * (1.0 / f.determinant());
    let along = parts.blend(conductivities);
    if conductivities.iter().all(|&other| other == along) {
        return shape * along;
    }
    let across = 1.0 / parts.blend(&conductivities.iter().map(|&k| 1.0 / k).collect::<Vec<_>>());
    let image = shape * parts.normal();
    shape * along - image.outer(image) * ((along - across) / image.dot(parts.normal()).max(1e-9))
}

pub(crate) fn fill_in(
    mut heats: Query<(&mut Diffusion, &BelongsTo), With<Heat>>,
    bodies: Query<(&Name, &Context, &Parts, &Clock, Option<&Deformation>)>,
    (conductivity, specific_heat, density): (All<Conductivity>, All<SpecificHeat>, All<Density>),
    (sources, coupling): (All<HeatSource>, All<Thermoelastic>),
    (temperatures, fluxes, convection): (All<Temperature>, All<HeatFlux>, All<Convection>),
) -> Outcome {
    for (mut heat, &BelongsTo(body)) in &mut heats {
        let (name, context, parts, clock, solid) = bodies.get(body)?;
        let own = (body, context, parts);
        let (conductivity, specific_heat, density) = (
            Given::new(&conductivity, own),
            Given::new(&specific_heat, own),
            Given::new(&density, own),
        );
        let (sources, coupling) = (Given::new(&sources, own), Given::new(&coupling, own));
        let (temperatures, fluxes, convection) = (
            Given::new(&temperatures, own),
            Given::new(&fluxes, own),
            Given::new(&convection, own),
        );
        let f =
            Matrix::identity() + solid.as_ref().map_or(Matrix::default(), |solid| solid.gradient);
        let conductivities = conductivity
            .in_parts("conductivity", |given| &given.0, CONDUCTIVITY)?
            .unwrap_or_default();
        heat.conductivity = pulled_back(&conductivities, f, parts);

        let specific_heat =
            specific_heat.in_parts("specific heat", |given| &given.0, SPECIFIC_HEAT)?;
        match density.in_parts("density", |given| &given.0, Dimension::DENSITY)?.zip(specific_heat)
        {
            Some((density, specific)) => {
                heat.capacity = parts
                    .blend(&density.iter().zip(specific).map(|(&a, b)| a * b).collect::<Vec<_>>())
            }
            None if clock.end().is_none() && clock.slow_step().is_none() => {}
            None => {
                return Err(Error::input(
                    "heating over time needs a heat capacity",
                    "add SpecificHeat(…) and Density(…)",
                )
                .of_entity(name)
                .into());
            }
        }
        let mut powers = std::collections::BTreeMap::new();
        for (entity, HeatSource(power), reader, factor) in sources.each() {
            powers.insert(entity, sources.load(power, SOURCE, reader)? * factor);
        }
        heat.source = parts.blend(
            &parts
                .each(|entity| powers.get(&entity).copied())
                .into_iter()
                .map(Option::unwrap_or_default)
                .collect::<Vec<_>>(),
        );

        let (initial, value, area) =
            (heat.initial, heat.value(), (f.cofactor() * Diffusion::normal()).length());
        let ramped = |full: Expr, factor: Expr| initial + (full - initial) * factor;
        for (entity, Temperature(given), reader, factor) in temperatures.each() {
            heat.fix(
                entity,
                ramped(
                    reader.expression(given, Dimension::TEMPERATURE, Variables::PositionAndTime)?,
                    factor,
                ),
            );
        }
        for (entity, HeatFlux(given), reader, factor) in fluxes.each() {
            heat.add_flux(entity, fluxes.load(given, FLUX, reader)? * factor * area);
        }
        for (entity, given, reader, factor) in convection.each() {
            let coefficient = convection.context.bound(reader.positive_property(
                "coefficient",
                &given.coefficient,
                TRANSFER,
            )?);
            let ambient =
                ramped(convection.load(&given.ambient, Dimension::TEMPERATURE, reader)?, factor);
            heat.add_flux(entity, coefficient * (ambient - value) * area);
        }

        for (_, given, reader, _) in coupling.each() {
            let solid = solid.as_ref().ok_or_else(|| {
                reader.error("the body has no material", "add one, or leave this out")
            })?;
            let zero = reader.constant(&given.absolute_zero, Dimension::TEMPERATURE)?;
            if initial.as_constant().is_some_and(|initial| initial <= zero) {
                return Err(reader
                    .error(
                        "the body does not start above absolute zero",
                        "give it an InitialTemperature",
                    )
                    .into());
            }
            let (absolute, order) =
                (heat.above(zero), heat.slope_of(solid.energy + solid.hidden_energy));
            heat.add_release(absolute, order);
        }
        if let Some(solid) = solid.filter(|solid| !solid.dissipated.is_zero()) {
            heat.add_release(Expr::one(), solid.dissipated);
        }
    }
    Ok(())
}
