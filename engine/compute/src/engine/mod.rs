//! The component of a body through which plugins declare and record work.

mod differences;
mod elements;
mod evaluate;
mod snapshot;

use std::ops::{Deref, Range};
use std::sync::Arc;

use bevy_ecs::prelude::*;
use piola_expr::{Expr, Vector, substitute};
use piola_geometry::{Direction, LANES, Lattice};

pub use self::evaluate::Evaluation;
pub use self::snapshot::{Contents, Snapshot};
use crate::backend::{Backend, Batch, Buffer, Cost, Declaration, Layout, Sums, Target};
use crate::catalog::{Catalog, FieldEntry, IndexEntry, all_distinct};
use crate::handle::Owner;
use crate::polyline::Polyline;
use crate::source::{Place, Source, Value};
use crate::{Domain, Field, Gather, Index, Law, Pass, PassId, Total, Uniform, inputs};

use piola_base::{Error, Result};

/// A batch with this many launches goes to the back end at the end of a cycle.
const BATCH: usize = 320;

/// One with this many goes at once.
const LARGEST_BATCH: usize = 1024;

/// The elements of a field that are written at a time.
const PIECE: usize = 1 << 16;

/// Declares the fields and passes of one body, records passes, and reads results back.
///
/// Declaring and recording never fail on the spot: the first fault is kept, and returned by the
/// next call that reads.
#[derive(Component)]
pub struct Engine {
    owner: Owner,
    link_ranges: Vec<Range<usize>>,
    backend: Box<dyn Backend>,
    lattice: Arc<Lattice>,
    catalog: Catalog,
    /// The elements of each law.
    bonds: usize,
    /// The fields that a pass stores.
    stored: std::collections::BTreeSet<usize>,
    /// What a checkpoint holds, which is fixed when set-up ends.
    state: snapshot::State,
    /// The buffers that each pass uses, and the back end's passes that it has become.
    passes: Vec<(Vec<Buffer>, Range<usize>)>,
    released: Vec<Buffer>,
    uniforms: Vec<f64>,
    /// The uniforms that checkpoints leave out.
    scratch_uniforms: Vec<usize>,
    /// Tables, each with its value, its slope and the time of those.
    timelines: Vec<(Polyline, [Uniform; 3])>,
    /// Whether the batch lacks the current uniforms.
    uniforms_changed: bool,
    batch: Batch,
    fault: Option<Error>,
    evaluator: evaluate::Evaluator,
}

impl Resource for Engine {}

/// A clock, as far as passes see it.
pub trait Timing {
    /// The time at the start of the next step, and the time step.
    fn time_and_step(&self) -> [f64; 2];
}

impl<T: Deref<Target: Timing>> Timing for T {
    fn time_and_step(&self) -> [f64; 2] {
        (**self).time_and_step()
    }
}

fn misuse(what: &str, fault: &str) -> Error {
    Error::input(format!("{what} is invalid: {fault}"), "correct the plugin that declares it")
}

impl Engine {
    pub(crate) fn new(backend: Box<dyn Backend>, layout: &Layout) -> Engine {
        let domains = vec![layout.lattice.capacity(), layout.links.len()];
        Engine {
            owner: Owner::new(),
            link_ranges: layout.link_ranges.clone(),
            backend,
            lattice: layout.lattice.clone(),
            catalog: Catalog { domains, ..Catalog::default() },
            passes: Vec::new(),
            bonds: 2 * layout.entries * LANES,
            stored: Default::default(),
            state: Default::default(),
            released: Vec::new(),
            uniforms: vec![0.0; 2],
            scratch_uniforms: Vec::new(),
            timelines: Vec::new(),
            uniforms_changed: true,
            batch: Batch::default(),
            fault: None,
            evaluator: Default::default(),
        }
    }

    fn attempt(&mut self, action: impl FnOnce(&mut dyn Backend) -> Result) {
        if self.fault.is_none() {
            self.fault = action(&mut *self.backend).err();
        }
    }

    fn declare_on(&mut self, domains: [Domain; 2], declaration: Declaration) {
        if self.fault.is_none() {
            let (domains, lengths) = (domains.map(|it| it.0), &self.catalog.domains);
            self.fault = self.backend.declare_on(declaration, domains, lengths).err();
        }
    }

    /// Whether some handles are this engine's. If not, that is a fault.
    fn owns(&mut self, owners: &[Owner]) -> bool {
        let is_own = owners.iter().all(|&owner| owner == self.owner || owner == Owner::ANY);
        if !is_own {
            self.attempt(|_| Err(misuse("a handle", "it belongs to another body or simulation")));
        }
        is_own
    }

    /// A new domain: a plain list of elements.
    pub fn list(&mut self, length: usize) -> Domain {
        self.catalog.domains.push(length);
        Domain(self.catalog.domains.len() - 1, self.owner)
    }

    /// A new field of zeros. If it is declared during set-up and a pass stores it, checkpoints hold it.
    pub fn field(&mut self, name: &str, domain: Domain, rows: usize) -> Field {
        let domain = if self.owns(&[domain.1]) { domain } else { Domain::LINKS };
        let length = self.catalog.domains[domain.0].next_multiple_of(LANES);
        self.declare_on([domain; 2], Declaration::Field { name: name.into(), length, rows });
        self.catalog.fields.push(FieldEntry {
            name: name.into(),
            domain,
            rows,
            is_scratch: false,
            is_added: false,
        });
        Field { id: self.catalog.fields.len() - 1, rows, owner: self.owner }
    }

    /// A new field that is filled anew before each use, and which checkpoints therefore leave out.
    pub fn scratch_field(&mut self, name: &str, domain: Domain, rows: usize) -> Field {
        let field = self.field(name, domain, rows);
        self.catalog.fields[field.id].is_scratch = true;
        field
    }

    /// A new field that the checkpoints of an earlier release lack. It then stays as set-up has left it.
    pub fn added_field(&mut self, name: &str, domain: Domain, rows: usize) -> Field {
        let field = self.field(name, domain, rows);
        self.catalog.fields[field.id].is_added = true;
        field
    }

    /// A new field, filled as by [`Engine::write`].
    pub fn field_from(
        &mut self,
        name: &str,
        domain: Domain,
        rows: usize,
        value: impl Fn(usize, usize) -> f64,
    ) -> Field {
        let field = self.field(name, domain, rows);
        self.write(field, value);
        field
    }

    /// Undeformed points, from `coordinate(element, axis)`. They keep their digits far from the origin.
    pub fn points(
        &mut self,
        name: &str,
        domain: Domain,
        coordinate: impl Fn(usize, usize) -> f64,
    ) -> Vector {
        let (origin, dim) = (self.origin(), self.lattice.dim());
        let near = |element: usize, axis: usize| coordinate(element, axis) - origin[axis];
        self.field_from(name, domain, dim, near).vector() + origin.into()
    }

    fn origin(&self) -> [f64; 3] {
        let cell = self.lattice.origin() * i32::from(self.backend.counts_from_origin());
        (cell.as_dvec3() * self.lattice.spacing()).to_array()
    }

    /// Fills a field with `value(element, row)`.
    pub fn write(&mut self, field: Field, value: impl Fn(usize, usize) -> f64) {
        if !self.owns(&[field.owner]) {
            return;
        }
        let domain = self.catalog.fields[field.id].domain;
        let length = self.catalog.domains[domain.0];
        self.flush();
        self.refuse_released(&[Buffer::Field(field.id)]);
        for first in (0..length).step_by(PIECE) {
            let count = PIECE.min(length - first);
            let mut values = vec![0.0; count.next_multiple_of(LANES) * field.rows];
            for k in (0..count)
                .filter(|k| domain != Domain::NODES || self.lattice.is_inside((first + k) as u32))
            {
                for row in 0..field.rows {
                    values[(k / LANES * field.rows + row) * LANES + k % LANES] =
                        value(first + k, row);
                }
            }
            self.attempt(|backend| {
                backend.write(Buffer::Field(field.id), first * field.rows, &values)
            });
        }
    }

    /// A new index: for each element of the list `from`, an element of `to`.
    pub fn index(&mut self, from: Domain, to: Domain, mut elements: Vec<u32>) -> Index {
        let [from, to] = if self.owns(&[from.1, to.1]) { [from, to] } else { [Domain::LINKS; 2] };
        let [length, limit] = [from, to].map(|domain| self.catalog.domains[domain.0]);
        if elements.len() != length || elements.iter().any(|&element| element as usize >= limit) {
            self.attempt(|_| Err(misuse("an index", "it does not fit its domains")));
        }
        self.catalog.indices.push(IndexEntry {
            from,
            to,
            distinct: all_distinct(&elements, limit),
        });
        elements.resize(length.next_multiple_of(LANES), 0);
        self.declare_on([from, to], Declaration::Index(elements));
        Index(self.catalog.indices.len() - 1, self.owner)
    }

    /// A new law, whose populations are zero.
    pub fn law(&mut self, rows: usize) -> Law {
        self.declare_on([Domain::NODES; 2], Declaration::Law(rows));
        self.catalog.laws.push(rows);
        Law { id: self.catalog.laws.len() - 1, rows, owner: self.owner }
    }

    /// A new uniform.
    pub fn uniform(&mut self, value: f64) -> Uniform {
        self.uniforms.push(value);
        self.uniforms_changed = true;
        Uniform(self.uniforms.len() - 1, self.owner)
    }

    /// A new uniform that checkpoints leave out. Its owner sets it again when a run resumes.
    pub fn scratch_uniform(&mut self, value: f64) -> Uniform {
        self.scratch_uniforms.push(self.uniforms.len());
        self.uniform(value)
    }

    /// Changes a uniform for the passes that are recorded from now on.
    pub fn set(&mut self, uniform: Uniform, value: f64) {
        if self.owns(&[uniform.1]) {
            self.uniforms[uniform.0] = value;
            self.uniforms_changed = true;
        }
    }

    /// Gives passes the clock's time and time step. Needed only after changing the clock.
    pub fn follow(&mut self, clock: &impl Timing) {
        let [time, step] = clock.time_and_step();
        self.set_time(time, step);
    }

    /// Gives passes another time and time step, until the next step or [`Engine::follow`].
    pub fn set_time(&mut self, time: f64, step: f64) {
        self.set(Uniform(inputs::TIME, Owner::ANY), time);
        self.set(Uniform(inputs::TIME_STEP, Owner::ANY), step);
        for (rows, uniforms) in &self.timelines {
            let [now, next] = [0.0, step].map(|ahead| rows.at(time + ahead));
            let slope = if step > 0.0 { (next - now) / step } else { 0.0 };
            uniforms
                .iter()
                .zip([now, slope, time])
                .for_each(|(uniform, value)| self.uniforms[uniform.0] = value);
        }
    }

    pub(crate) fn add_timeline(&mut self, rows: Polyline) -> Expr {
        let uniforms = [rows.at(0.0), 0.0, 0.0].map(|value| self.uniform(value));
        self.timelines.push((rows, uniforms));
        let [value, slope, since] = uniforms.map(Uniform::expr);
        value + slope * (inputs::time() - since)
    }

    /// The present value of a uniform, or zero for any other symbol.
    pub fn value_of(&self, symbol: piola_expr::Symbol) -> f64 {
        match Source::of(symbol).value {
            Value::Uniform(number) => self.uniforms.get(number).copied().unwrap_or(0.0),
            _ => 0.0,
        }
    }

    /// The domain of a field.
    pub fn domain(&self, field: Field) -> Domain {
        self.catalog.fields.get(field.id).map_or(Domain::NODES, |entry| entry.domain)
    }

    /// A new field of zeros with the domain and the rows of another, and the passes that copy the
    /// other into it and back.
    pub fn backup(&mut self, field: Field) -> [PassId; 2] {
        let name = self.catalog.fields.get(field.id).map_or("", |entry| &entry.name);
        let (name, domain) = (format!("good {name}"), self.domain(field));
        let copy = self.field(&name, domain, field.rows);
        [(copy, field), (field, copy)]
            .map(|(to, from)| self.declare(Pass::new("keep", domain).store(to, &from.rows())))
    }

    /// Expressions in node fields, evaluated one or two `steps` away. Outside the body the fields
    /// read as zero, so guard the result with [`inputs::inside`]. A diagonal takes one step, on a lattice that has such links.
    pub fn beside(&self, exprs: &[Expr], direction: Direction, steps: usize) -> Vec<Expr> {
        let steps = steps.clamp(1, 2);
        let shift = direction.vector() * self.lattice.spacing() * steps as f64;
        substitute(exprs, |symbol| match Source::of(symbol) {
            Source { value: Value::Uniform(_), .. } => None,
            Source { value: Value::Coordinate(axis), place: Place::Here } => {
                Some(Expr::symbol(symbol) + shift[axis])
            }
            Source { value, place: Place::Here } => {
                Some(Source { value, place: Place::Beside(direction, steps) }.expr())
            }
            _ => Some(inputs::unreadable()),
        })
    }

    /// Checks and compiles a pass.
    pub fn declare(&mut self, pass: Pass) -> PassId {
        if !self.owns(&pass.owners) {
            return self.add_pass(&pass.name.clone(), Domain::NODES, Ok(Vec::new()), Vec::new);
        }
        let dim = self.lattice.dim();
        let used =
            self.catalog.check(&pass, &pass.outputs(dim), &self.lattice, self.uniforms.len());
        let (name, domain) = (pass.name.clone(), pass.domain);
        let length = self.catalog.domains[domain.0];
        self.stored.extend(pass.stores.iter().filter_map(|store| match store.0 {
            Target::Field(id, _) | Target::NearSurface(id, _) | Target::Scatter(id, ..) => Some(id),
            _ => None,
        }));
        let parts = pass.counted_from(self.origin()).without_closing_padding(&self.link_ranges);
        let lower = |part: Pass| Declaration::Kernel(Box::new(part.lower(dim, length)));
        self.add_pass(&name, domain, used, || parts.into_iter().map(lower).collect())
    }

    /// Checks and uploads a gather.
    pub fn declare_gather(&mut self, gather: Gather) -> PassId {
        if !self.owns(&[gather.from.owner, gather.to.owner]) {
            return self.add_pass(&gather.name, Domain::NODES, Ok(Vec::new()), Vec::new);
        }
        let used = self.catalog.check_gather(&gather);
        self.stored.insert(gather.to.id);
        let Gather { name, from, to, starts, elements, weights } = gather;
        let sums = Sums { name: name.clone(), from: from.id, to: to.id, starts, elements, weights };
        self.add_pass(&name, self.domain(to), used, || vec![Declaration::Gather(sums)])
    }

    fn add_pass(
        &mut self,
        name: &str,
        domain: Domain,
        used: Result<Vec<Buffer>, String>,
        lower: impl FnOnce() -> Vec<Declaration>,
    ) -> PassId {
        self.refuse_released(used.as_deref().unwrap_or_default());
        let first = self.passes.last().map_or(0, |pass| pass.1.end);
        let mut end = first;
        if let Err(fault) = &used {
            self.attempt(|_| Err(misuse(&format!("the pass `{name}`"), fault)));
        }
        for part in self.fault.is_none().then(lower).unwrap_or_default() {
            end += 1;
            self.declare_on([domain; 2], part);
        }
        self.passes.push((used.unwrap_or_default(), first..end));
        PassId(self.passes.len() - 1, self.owner)
    }

    fn refuse_released(&mut self, used: &[Buffer]) {
        if used.iter().any(|buffer| self.released.contains(buffer)) {
            self.attempt(|_| Err(misuse("a pass", "it uses storage that has been released")));
        }
    }

    /// Queues a pass, with the uniforms as they are now.
    pub fn record(&mut self, pass: PassId) {
        if !self.owns(&[pass.1]) {
            return;
        }
        if !self.released.is_empty() {
            self.refuse_released(&self.passes[pass.0].0.clone());
        }
        if std::mem::take(&mut self.uniforms_changed) {
            self.batch.uniforms.extend(&self.uniforms);
        }
        let uniforms = self.batch.uniforms.len() - self.uniforms.len();
        self.batch.launches.extend(self.passes[pass.0].1.clone().map(|part| (part, uniforms)));
        if self.batch.launches.len() >= LARGEST_BATCH {
            self.flush();
        }
    }

    pub(crate) fn cut_batch(&mut self) {
        match self.batch.launches.len() {
            count if count >= BATCH => self.flush(),
            count => self.batch.cuts.push(count),
        }
    }

    /// Queues passes in order.
    pub fn record_all(&mut self, passes: &[PassId]) {
        passes.iter().for_each(|&pass| self.record(pass));
    }

    fn flush(&mut self) {
        if self.fault.is_none() && !self.batch.launches.is_empty() {
            self.fault = self.backend.run(&self.batch).err();
        }
        self.batch.launches.clear();
        self.batch.uniforms.clear();
        self.batch.cuts.clear();
        self.uniforms_changed = true;
    }

    /// The first fault in what has been declared or run so far.
    pub fn status(&self) -> Result {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// Waits until everything that was recorded has run.
    pub fn wait(&mut self) -> Result {
        self.flush();
        self.attempt(|backend| backend.wait());
        self.status()
    }

    /// The sums and maxima of the latest launch of a pass.
    pub fn totals(&mut self, pass: PassId) -> Result<Vec<Total>> {
        self.owns(&[pass.1]);
        self.flush();
        self.status()?;
        self.backend.totals(self.passes[pass.0].1.end - 1)
    }

    /// Records a pass and returns the values of its sums and maxima.
    pub fn measure(&mut self, pass: PassId) -> Result<Vec<f64>> {
        self.record(pass);
        Ok(self.totals(pass)?.iter().map(|total| total.value).collect())
    }

    /// The numbers of a field, element by element. For a node field the elements are all places
    /// in storage, with zeros outside the body.
    pub fn read(&mut self, field: Field) -> Result<Vec<f64>> {
        self.read_as(field, |value| value)
    }

    /// [`Engine::read`] with each number converted, which can save memory.
    pub fn read_as<T>(&mut self, field: Field, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
        self.owns(&[field.owner]);
        self.flush();
        self.refuse_released(&[Buffer::Field(field.id)]);
        self.status()?;
        let length = self.catalog.domains[self.catalog.fields[field.id].domain.0];
        let mut values = Vec::with_capacity(length.next_multiple_of(LANES) * field.rows);
        self.backend.read(Buffer::Field(field.id), &mut |piece| {
            for chunk in piece.chunks_exact(LANES * field.rows.max(1)) {
                for lane in 0..LANES {
                    values.extend(chunk[lane..].iter().step_by(LANES).map(|&value| convert(value)));
                }
            }
        })?;
        values.truncate(length * field.rows);
        Ok(values)
    }

    /// Frees a field. No pass that uses it may be recorded again.
    pub fn release(&mut self, field: Field) {
        self.owns(&[field.owner]);
        self.release_buffer(Buffer::Field(field.id));
    }

    /// Frees the populations of a law. No pass that uses them may be recorded again.
    pub fn release_law(&mut self, law: Law) {
        self.owns(&[law.owner]);
        self.release_buffer(Buffer::Law(law.id));
    }

    fn release_buffer(&mut self, buffer: Buffer) {
        self.flush();
        if self.fault.is_none() {
            self.backend.release(buffer);
        }
        self.released.push(buffer);
    }

    /// `cpu` or `gpu`.
    pub fn backend_name(&self) -> &'static str {
        self.backend.name()
    }

    /// The device, in a few words.
    pub fn device(&self) -> String {
        self.backend.describe()
    }

    /// The ranks that it runs on, and the bytes of all halos that they have sent each other.
    pub fn exchanged(&self) -> (usize, u64) {
        self.backend.exchanged()
    }

    /// The bytes that fields and populations take on the device.
    pub fn bytes(&self) -> usize {
        self.backend.bytes()
    }

    /// The least time in which the device reads and writes this many numbers once.
    pub fn sweep_seconds(&mut self, numbers: usize) -> Result<f64> {
        self.wait()?;
        self.backend.sweep_seconds(numbers)
    }

    /// From now on, [`Engine::costs`] has the time of each pass also on a graphics adapter that can tell it. That slows the run.
    pub fn time_passes(&mut self) {
        self.flush();
        self.backend.time_passes();
    }

    /// What each pass has cost so far.
    pub fn costs(&self) -> Vec<Cost> {
        self.backend.costs()
    }
}
