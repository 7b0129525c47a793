//! The passes of the whole body: what each needs from other ranks, and what it becomes on them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use piola_base::Result;
use piola_compute::Total;
use piola_compute::backend::{Kernel, Place, Reduction, Source, Sums, Target, Value};
use rustc_hash::FxHashMap;

use crate::halos::Halos;
use crate::protocol::Command;
use crate::storage::Storage;

/// For each field and halo, some rows.
pub(crate) type Rows = BTreeMap<(usize, usize), BTreeSet<usize>>;

enum Work {
    Kernel(Box<Kernel>),
    /// The sums of each rank.
    Gather(Vec<Sums>),
}

/// Its fields are numbered as in the [`Storage`].
pub(crate) struct Pass {
    work: Work,
    domain: usize,
    /// All fields that it uses.
    pub fields: BTreeSet<usize>,
    /// The ghosts that it loads, and those that it scatters to.
    pub loads: Rows,
    pub scatters: Rows,
    /// The fields that it stores.
    pub stores: BTreeSet<usize>,
    /// The laws of which it needs the populations that have come from other ranks.
    pub streams: BTreeSet<usize>,
    /// The laws of which it sets the nodes' populations.
    pub fills: BTreeSet<usize>,
    /// The one of them that it collides.
    pub collides: Option<usize>,
    /// Its number on the ranks, with the numbers that its fields had there.
    declared: Option<(usize, Vec<usize>)>,
    /// The number of its latest launch on the ranks.
    pub launched: Option<usize>,
}

/// The halos through which kernels read other elements.
pub(crate) struct Reaches {
    /// Those of the nodes one step away, and two.
    pub steps: [Option<usize>; 2],
    /// That of each index, for part of its list.
    pub indexed: FxHashMap<(usize, Range<usize>), Option<usize>>,
}

impl Reaches {
    fn halos(
        &mut self,
        place: Place,
        range: &Option<Range<usize>>,
        storage: &Storage,
        halos: &mut Halos,
    ) -> Vec<usize> {
        match (place, range) {
            (Place::Beside(_, steps), _) => self.steps[..steps].iter().flatten().copied().collect(),
            (Place::Via(index), Some(range)) => {
                let within = storage.indices[index]
                    .remote
                    .iter()
                    .filter(|it| range.contains(&(it.0 as usize)));
                let add = || halos.add(within.map(|it| it.1).collect(), &storage.client);
                self.indexed
                    .entry((index, range.clone()))
                    .or_insert_with(add)
                    .iter()
                    .copied()
                    .collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Gives a kernel other fields.
fn renumber(kernel: &mut Kernel, number: impl Fn(usize) -> usize) {
    kernel.redirect(|source| match source.value {
        Value::Field(id, row) => Source { value: Value::Field(number(id), row), ..source },
        _ => source,
    });
    for target in &mut kernel.targets {
        if let Target::Field(id, _) | Target::NearSurface(id, _) | Target::Scatter(id, ..) = target
        {
            *id = number(*id);
        }
    }
}

impl Pass {
    fn new(work: Work, domain: usize) -> Pass {
        let (fields, loads, scatters, stores, streams, fills) = Default::default();
        Pass {
            work,
            domain,
            fields,
            loads,
            scatters,
            stores,
            streams,
            fills,
            collides: None,
            declared: None,
            launched: None,
        }
    }

    /// `ids` has the number in the storage of each of the engine's fields.
    pub fn of_kernel(
        mut kernel: Box<Kernel>,
        (domain, ids): (usize, &[usize]),
        (storage, halos, reaches): (&Storage, &mut Halos, &mut Reaches),
    ) -> Pass {
        renumber(&mut kernel, |id| ids[id]);
        kernel.redirect(|source| match (source.value, source.place) {
            (Value::Coordinate(axis), Place::Via(index)) => {
                storage.indices[index].coordinates.map_or(source, |field| Source {
                    value: Value::Field(field, axis),
                    place: Place::Here,
                })
            }
            _ => source,
        });
        let mut pass = Pass::new(Work::Gather(Vec::new()), domain);
        let mut reach = |rows: &mut Rows, id: usize, row: usize, place: Place| {
            for halo in reaches.halos(place, &kernel.range, storage, halos) {
                rows.entry((id, halo)).or_default().insert(row);
            }
        };
        for Source { value, place } in kernel.sources() {
            match value {
                Value::Field(id, row) => {
                    pass.fields.insert(id);
                    reach(&mut pass.loads, id, row, place);
                }
                Value::Moment(law, _) | Value::Partner(law, _) => _ = pass.streams.insert(law),
                Value::Coordinate(_) | Value::Uniform(_) | Value::Inside | Value::Outgoing(..) => {}
            }
        }
        for &target in &kernel.targets {
            match target {
                Target::Field(id, _) | Target::NearSurface(id, _) => _ = pass.stores.insert(id),
                Target::Scatter(id, row, index) => {
                    pass.stores.insert(id);
                    reach(&mut pass.scatters, id, row, Place::Via(index));
                }
                Target::Population(law, ..) => _ = pass.fills.insert(law),
                Target::Incoming(..) => {}
            }
        }
        pass.fills.extend(kernel.collides);
        pass.streams.extend(&pass.fills);
        pass.fields.extend(&pass.stores);
        Pass { collides: kernel.collides, work: Work::Kernel(kernel), ..pass }
    }

    pub fn of_gather(
        mut sums: Sums,
        ids: &[usize],
        storage: &mut Storage,
        halos: &mut Halos,
    ) -> Pass {
        (sums.from, sums.to) = (ids[sums.from], ids[sums.to]);
        let [(from, rows), (to, _)] =
            [sums.from, sums.to].map(|id| (storage.fields[id].domain, storage.fields[id].rows));
        let (starts, elements, weights) = (
            std::mem::take(&mut sums.starts),
            std::mem::take(&mut sums.elements),
            std::mem::take(&mut sums.weights),
        );
        let terms = |sum: usize| starts[sum] as usize..starts[sum + 1] as usize;
        storage.settle([to, from], |sum| elements[terms(sum)].iter().copied());

        let (placement, width) =
            (storage.domains[to].placement.clone(), weights.len() / elements.len().max(1));
        let (mut shares, mut remote) = (Vec::new(), Vec::new());
        for (rank, own) in placement.groups.iter().enumerate() {
            let (mut share, all) = (sums.clone(), || own.iter().map(|&sum| terms(sum as usize)));
            let ends = all().scan(0, |end, terms| {
                *end += terms.len() as u32;
                Some(*end)
            });
            share.starts = [0].into_iter().chain(ends).collect();
            share.weights =
                all().flat_map(|it| &weights[width * it.start..width * it.end]).copied().collect();
            let summed = all().flat_map(|terms| &elements[terms]).copied();
            share.elements = storage.places((from, rank), summed, |_, pair| remote.push(pair)).0;
            shares.push(share);
        }
        let mut pass = Pass::new(Work::Gather(shares), to);
        pass.loads.extend(
            halos.add(remote, &storage.client).map(|halo| ((sums.from, halo), (0..rows).collect())),
        );
        Pass { fields: [sums.from, sums.to].into(), stores: [sums.to].into(), ..pass }
    }

    /// Its number on the ranks. It is declared there when it first runs, and again after one of its fields has moved.
    pub fn on_ranks(&mut self, storage: &mut Storage, halos: &mut Halos) -> Result<usize> {
        storage.domains[self.domain].is_settled = true;
        self.fields.iter().try_for_each(|&id| storage.update(id))?;
        let number = |id: usize| storage.fields[id].number;
        let numbers = || self.fields.iter().map(|&id| number(id));
        if let Some((pass, _)) =
            self.declared.as_ref().filter(|it| numbers().eq(it.1.iter().copied()))
        {
            return Ok(*pass);
        }
        let command = |rank: usize| match &self.work {
            Work::Kernel(kernel) => {
                let mut own = kernel.clone();
                renumber(&mut own, number);
                own.range =
                    own.range.map(|it| storage.domains[self.domain].placement.range(&it, rank));
                Command::Kernel(own)
            }
            Work::Gather(shares) => {
                let mut own = shares[rank].clone();
                (own.from, own.to) = (number(own.from), number(own.to));
                Command::Gather(own)
            }
        };
        storage.client.tell_some((0..storage.client.ranks).map(command).enumerate());
        self.declared = Some((halos.passes, numbers().collect()));
        halos.passes += 1;
        Ok(halos.passes - 1)
    }

    /// The reductions of its latest launch, over all ranks in their order.
    pub fn totals(&self, storage: &Storage) -> Result<Vec<Total>> {
        let (Work::Kernel(kernel), Some(pass)) = (&self.work, self.launched) else {
            return Ok(Vec::new());
        };
        let (client, placement) = (&storage.client, &storage.domains[self.domain].placement);
        let mut totals: Vec<Total> = kernel.reductions.iter().map(|kind| kind.identity()).collect();
        let has_any = |rank: usize| {
            kernel.range.as_ref().is_none_or(|it| !placement.range(it, rank).is_empty())
        };
        let parts = client.ask::<Vec<Total>>(Command::Totals(pass))?;
        for (rank, parts) in parts.into_iter().enumerate().filter(|it| has_any(it.0)) {
            for ((total, part), &kind) in totals.iter_mut().zip(parts).zip(&kernel.reductions) {
                let element =
                    if kind == Reduction::Max { placement.in_body(rank, part.element) } else { 0 };
                *total = kind.combine(*total, Total::new(part.value, element));
            }
        }
        Ok(totals)
    }
}
