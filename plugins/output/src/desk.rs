//! What every writer of whole fields needs.

use std::sync::{Arc, LazyLock, OnceLock};

use bevy_ecs::query::QueryData;
use bevy_ecs::system::SystemParam;
use piola_core::prelude::*;
use piola_core::{Observable, Observables};

use crate::arriving::Arriving;
use crate::grid::Grid;
use crate::pieces::Pieces;
use crate::skin_values::{Pending, Stencils};

/// Built when it is first needed, which is mostly on the writer's thread.
pub(crate) type LazyGrid = Arc<LazyLock<Grid, Box<dyn FnOnce() -> Grid + Send>>>;

#[derive(Component)]
pub(crate) struct SharedGrid(LazyGrid, Stencils, OnceLock<Arc<Pieces>>);

/// A body, as its outputs see it.
#[derive(QueryData)]
#[query_data(mutable)]
pub(crate) struct Desk {
    pub engine: &'static mut Engine,
    pub clock: &'static mut Clock,
    pub observables: &'static Observables,
    pub mesh: &'static Discretization,
    pub is_active: Has<Active>,
    links: &'static Links,
    grid: &'static SharedGrid,
}

/// Which bodies an output is about.
#[derive(SystemParam)]
pub(crate) struct Coverage<'w, 's> {
    bodies: Query<'w, 's, (Entity, &'static Name), With<Body>>,
    owners: Query<'w, 's, &'static BelongsTo>,
}

impl Coverage<'_, '_> {
    /// Its own body, or else all in the order of the scene.
    pub fn of(&self, output: Entity) -> Vec<(Entity, &str)> {
        let own = self.bodies.get(self.owners.get(output).map_or(output, |owner| owner.0));
        let mut all: Vec<_> = own.map_or_else(|_| self.bodies.iter().collect(), |own| vec![own]);
        all.sort_by_key(|body| body.0.index());
        all.into_iter().map(|(body, name)| (body, name.as_str())).collect()
    }
}

/// For each frame of the longest of some series, that frame of each. A shorter one stays at its last.
pub(crate) fn side_by_side<'a, T>(series: &[&'a [T]]) -> Vec<Vec<&'a T>> {
    let longest = series.iter().map(|frames| frames.len()).max().unwrap_or(0);
    (0..longest)
        .map(|k| series.iter().filter_map(|frames| frames.get(k).or(frames.last())).collect())
        .collect()
}

impl DeskItem<'_, '_> {
    pub fn grid(&self) -> LazyGrid {
        self.grid.0.clone()
    }

    pub fn pieces(&self) -> Arc<Pieces> {
        self.grid.2.get_or_init(|| Pieces::new(self.observables.surface().cloned()).into()).clone()
    }

    pub fn read(&mut self, name: &str, components: &[(String, Expr)]) -> Result<Arriving> {
        let mut field = [self.at_nodes(name, components)?];
        self.add_skin(&mut field)?;
        let [field] = field;
        Ok(field)
    }

    fn at_nodes(&mut self, name: &str, components: &[(String, Expr)]) -> Result<Arriving> {
        let (columns, exprs): (Vec<String>, Vec<Expr>) = components.iter().cloned().unzip();
        let values = self.engine.evaluate_later(&exprs)?;
        Ok(Arriving { name: name.to_string(), columns, exprs, values, on_skin: None })
    }

    /// Adds what the surface knows of some fields, and solves for it once.
    fn add_skin(&mut self, fields: &mut [Arriving]) -> Result {
        let Some(state) = self.observables.surface() else { return Ok(()) };
        let mut passes = state.passes();
        for field in fields {
            let solved = |(k, &expr): (usize, &Expr)| Some((k, state.on_links(expr, self.links)?));
            let (components, exprs): (Vec<_>, Vec<_>) =
                field.exprs.iter().enumerate().filter_map(solved).unzip();
            if !exprs.is_empty() {
                self.engine.record_all(std::mem::take(&mut passes));
                field.on_skin = Some(Pending {
                    components,
                    values: self.engine.evaluate_later_on(Domain::LINKS, &exprs)?,
                    stencils: self.grid.1.clone(),
                    state: state.clone(),
                    mesh: self.mesh.clone(),
                });
            }
        }
        Ok(())
    }

    /// The fields that files have, at the nodes alone.
    pub fn all_at_nodes(&mut self, also: &[String]) -> Result<Vec<Arriving>> {
        let fields = filed(self.observables, also)?;
        fields.iter().map(|field| self.at_nodes(&field.name, &field.components)).collect()
    }

    /// The fields that VTK files have.
    pub fn all_fields(&mut self, also: &[String]) -> Result<Vec<Arriving>> {
        let fields = filed(self.observables, also)?;
        let all = fields.iter().map(|it| self.at_nodes(&it.name, &it.components_in_space()));
        let mut all = all.collect::<Result<Vec<_>>>()?;
        self.add_skin(&mut all)?;
        Ok(all)
    }
}

/// The fields that files have, with some more.
pub(crate) fn filed(observables: &Observables, also: &[String]) -> Result<Vec<Observable>> {
    also.iter().try_for_each(|name| observables.get(name).map(drop))?;
    Ok(observables
        .list()
        .iter()
        .filter(|field| field.in_files || also.contains(&field.name))
        .cloned()
        .collect())
}

pub(crate) fn has_stepped(clocks: Query<&Clock, With<Body>>) -> bool {
    clocks.iter().any(|clock| clock.step() > 0)
}

/// The file stem of an output that the scene did not ask for.
#[derive(Component)]
pub(crate) struct Unasked(&'static str);

/// What an output is called.
pub(crate) type Called<'a> = (Option<&'a Name>, Option<&'a Unasked>);

pub(crate) fn name_of((name, unasked): Called<'_>) -> &str {
    name.map(Name::as_str).or(unasked.map(|unasked| unasked.0)).unwrap_or_default()
}

/// A system that adds an output of this kind under a name, unless the scene has one.
pub(crate) fn by_default<T: Component + Default>(
    name: &'static str,
) -> impl Fn(Commands<'_, '_>, Query<'_, '_, &T>) {
    move |mut commands, asked| {
        if asked.is_empty() {
            commands.spawn((Unasked(name), T::default()));
        }
    }
}

pub(crate) fn plugin(app: &mut App) {
    let share = |mut commands: Commands, bodies: Query<(Entity, &Discretization)>| {
        for (body, mesh) in &bodies {
            let mesh = mesh.clone();
            commands.entity(body).insert(SharedGrid(
                Arc::new(LazyLock::new(Box::new(move || Grid::new(mesh)))),
                Stencils::default(),
                OnceLock::new(),
            ));
        }
    };
    app.set_up(SetupSet::Declare, share);
}
