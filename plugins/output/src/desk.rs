//! What every writer of whole fields needs.

use std::sync::{Arc, LazyLock};

use bevy_ecs::system::SystemParam;
use piola_core::prelude::*;
use piola_core::{Evaluation, Observable, Observables};

use crate::OutputFolder;
use crate::grid::{Grid, NodeField};

/// Built when it is first needed, which is mostly on the writer's thread.
pub(crate) type LazyGrid = Arc<LazyLock<Grid, Box<dyn FnOnce() -> Grid + Send>>>;

#[derive(Resource)]
pub(crate) struct SharedGrid(LazyGrid);

#[derive(SystemParam)]
pub(crate) struct Desk<'w> {
    pub engine: ResMut<'w, Engine>,
    pub clock: ResMut<'w, Clock>,
    pub folder: Res<'w, OutputFolder>,
    pub observables: Res<'w, Observables>,
    grid: Res<'w, SharedGrid>,
}

impl Desk<'_> {
    pub fn grid(&self) -> LazyGrid {
        self.grid.0.clone()
    }

    pub fn read(&mut self, name: &str, components: &[(String, Expr)]) -> Result<Arriving> {
        let (columns, exprs): (Vec<String>, Vec<Expr>) = components.iter().cloned().unzip();
        Ok(Arriving {
            name: name.to_string(),
            columns,
            values: self.engine.evaluate_later(&exprs)?,
        })
    }

    /// The fields that files have, as a function that waits for them.
    pub fn all_fields(
        &mut self,
        also: &[String],
    ) -> Result<impl FnOnce() -> Result<Vec<NodeField>> + Send + use<>> {
        let fields = filed(&self.observables, also)?;
        let all = fields
            .iter()
            .map(|field| self.read(&field.name, &field.components))
            .collect::<Result<Vec<_>>>()?;
        Ok(move || all.into_iter().map(Arriving::wait).collect())
    }
}

/// A field that the device sends while the steps go on.
pub(crate) struct Arriving {
    name: String,
    columns: Vec<String>,
    values: Evaluation,
}

impl Arriving {
    pub fn wait(self) -> Result<NodeField> {
        Ok(NodeField {
            name: self.name,
            columns: self.columns,
            values: self.values.wait(|value| value as f32)?,
        })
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

pub(crate) fn has_stepped(clock: Res<Clock>) -> bool {
    clock.step() > 0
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
    let share = |mut commands: Commands, mesh: Res<Discretization>| {
        let mesh = mesh.clone();
        commands.insert_resource(SharedGrid(Arc::new(LazyLock::new(Box::new(move || {
            Grid::new(mesh)
        })))));
    };
    app.add_systems(Setup, share.in_set(SetupSet::Declare));
}
