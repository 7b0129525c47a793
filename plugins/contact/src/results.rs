//! The quantities of an obstacle, and of a pair of bodies.

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_solid::control::Touching;
use piola_tangent::{Interface, Party};

use crate::obstacle::Obstacle;
use crate::pairing::{Against, Tie};

/// A deeper overlap between surfaces, in cells, is worth a warning.
const DEEP: f64 = 0.5;

/// The entities that measure contact: obstacles, and pairs of bodies.
pub(crate) type Gauge =
    (Option<&'static BoundaryBit>, Option<&'static Against>, &'static BelongsTo);
pub(crate) type IsGauge = bevy_ecs::query::Or<(With<Obstacle>, With<Against>)>;

/// What such an entity is about.
pub(crate) fn party(
    (bit, against, _): (Option<&BoundaryBit>, Option<&Against>, &BelongsTo),
) -> Party {
    against.map_or(Party::Obstacle(bit.map_or(0, |it| it.0)), |it| Party::Body(it.0.to_bits()))
}

pub(crate) fn plugin(app: &mut App) {
    app.add_to(SyncSet::Collect, "contact results", measure);
    app.add_to(SyncSet::Output, "contact results", warn);
}

fn measure(
    bodies: Query<(&Touching, &Discretization, &Clock), With<Active>>,
    mut all: Query<(Gauge, Has<Tie>, &mut Quantities), IsGauge>,
) {
    for (gauge, is_tie, mut quantities) in &mut all {
        let Ok((touching, mesh, clock)) = bodies.get(gauge.2.0) else { continue };
        let none = Interface::default();
        let interface = touching.interfaces.get(&party(gauge)).unwrap_or(&none);
        let is_own = gauge.1.is_some_and(|it| it.0 == gauge.2.0);
        if gauge.1.is_some() {
            let force = interface
                .force
                .to_array()
                .into_iter()
                .take(mesh.dim())
                .map(|it| it * f64::from(!is_own));
            quantities.set(
                Quantity::new("force", force).with_columns(&["fx", "fy", "fz"], Dimension::FORCE),
            );
        }
        if is_tie {
            continue;
        }
        // On the way to equilibrium, the lattice's states are no results.
        let counts = clock.end().is_some() || touching.is_solved;
        let before = quantities
            .get("penetration")
            .filter(|_| counts && clock.time() > 0.0)
            .map_or(0.0, |it| it[0]);
        for (name, value, dimension) in [
            ("contact_area", interface.area * if is_own { 0.5 } else { 1.0 }, Dimension::AREA),
            (
                "mean_contact_pressure",
                interface.normal_force / interface.area.max(f64::MIN_POSITIVE),
                Dimension::STRESS,
            ),
            (
                "max_contact_pressure",
                interface.touches.iter().map(|it| it.pressure).fold(0.0, f64::max),
                Dimension::STRESS,
            ),
        ] {
            quantities.set(Quantity::scalar(name, value, dimension));
        }
        let mut penetration =
            Quantity::scalar("penetration", before.max(interface.depth), Dimension::LENGTH);
        penetration.in_histories = gauge.1.is_some();
        quantities.set(penetration);
    }
}

fn warn(
    mut report: ResMut<Report>,
    bodies: Query<(&Name, &Touching, &Discretization, &Clock), With<Active>>,
) {
    for (name, touching, mesh, clock) in &bodies {
        let is_deep = |(party, it): (&Party, &Interface)| {
            matches!(party, Party::Body(_)) && it.depth > DEEP * mesh.spacing()
        };
        if (clock.end().is_some() || clock.is_result(&report))
            && touching.interfaces.iter().any(is_deep)
        {
            report
                .about(name)
                .warn("surfaces sink more than half a cell into each other; lower the spacing");
        }
    }
}
