//! The fields and indices of the whole body, and what the ranks hold of them.

use std::sync::Arc;

use piola_base::Result;
use piola_compute::backend::Buffer;
use piola_geometry::{LANES, Lattice};
use rustc_hash::FxHashSet;

use crate::client::{Client, Home};
use crate::domain::{Domain, Placement};
use crate::protocol::Command;

pub(crate) struct Field {
    name: String,
    pub domain: usize,
    pub rows: usize,
    /// Its number on the ranks.
    pub number: usize,
    /// The placement and the version of its domain that it was made for.
    pub placement: Arc<Placement>,
    version: u64,
    is_zero: bool,
    /// The halos and rows whose ghosts equal their originals.
    pub fresh: FxHashSet<(usize, usize)>,
}

impl Field {
    /// Notes that its ghosts are out of date.
    pub fn change(&mut self) {
        self.is_zero = false;
        self.fresh.clear();
    }
}

pub(crate) struct Index {
    /// The elements that point to another rank, each with the original and the ghost that it points to.
    pub remote: Vec<(u32, (Home, Home))>,
    /// A field with the coordinates of its nodes, if some of them are in no rank's lattice.
    pub coordinates: Option<usize>,
}

pub(crate) struct Storage {
    pub client: Arc<Client>,
    pub domains: Vec<Domain>,
    /// Those that the engine has declared, among some of our own.
    pub fields: Vec<Field>,
    pub indices: Vec<Index>,
    /// The fields that the ranks have had.
    allocated: usize,
}

impl Storage {
    pub fn new(client: Arc<Client>, nodes: Placement, links: Placement) -> Storage {
        let domains = [nodes, links].map(|placement| Domain::new(placement, true)).into();
        Storage { client, domains, fields: Vec::new(), indices: Vec::new(), allocated: 0 }
    }

    /// Adds the lists that are new among these, in equal parts for now.
    pub fn add_lists(&mut self, lengths: &[usize]) {
        let ranks = self.client.ranks;
        for &length in lengths.iter().skip(self.domains.len()) {
            let owners = (0..length).map(|element| element * ranks / length);
            self.domains.push(Domain::new(Placement::of_list(owners, ranks), false));
        }
    }

    fn allocate(&mut self, name: String, domain: usize, rows: usize) -> Field {
        let (of, number) = (&self.domains[domain], self.allocated);
        let command = |rank: usize| (rank, Command::Field(name.clone(), of.length(rank), rows));
        self.client.tell_some((0..self.client.ranks).map(command));
        self.allocated += 1;
        let (placement, version, fresh) = (of.placement.clone(), of.version, FxHashSet::default());
        Field { name, domain, rows, number, placement, version, is_zero: true, fresh }
    }

    pub fn add_field(&mut self, name: String, domain: usize, rows: usize) -> usize {
        let field = self.allocate(name, domain, rows);
        self.fields.push(field);
        self.fields.len() - 1
    }

    /// Moves a field if its domain has other owners by now, or more ghosts than it has room for.
    pub fn update(&mut self, id: usize) -> Result {
        let Field { ref name, domain, rows, version, .. } = self.fields[id];
        if version == self.domains[domain].version {
            return Ok(());
        }
        let new = self.allocate(name.clone(), domain, rows);
        let (old, client) = (std::mem::replace(&mut self.fields[id], new), self.client.clone());
        if !old.is_zero {
            let (mut first, mut written) = (0, Ok(()));
            read(&old, &client, &mut |values| {
                written = written.clone().and_then(|()| self.write(id, first, values));
                first += values.len();
            })?;
            written?;
        }
        client.tell(Command::Release(Buffer::Field(old.number)));
        Ok(())
    }

    pub fn write(&mut self, id: usize, first: usize, values: &[f64]) -> Result {
        self.update(id)?;
        let field = &mut self.fields[id];
        field.change();
        let buffer = (Buffer::Field(field.number), field.rows);
        self.client.write(buffer, (first, values), |element| field.placement.any_home(element))
    }

    pub fn write_elements(&mut self, id: usize, elements: &[u32], values: &[f64]) -> Result {
        self.update(id)?;
        self.fields[id].change();
        let Field { number, rows, ref placement, .. } = self.fields[id];
        let numbers = |places: &[u32]| {
            places.iter().flat_map(|&it| &values[it as usize * rows..][..rows]).copied().collect()
        };
        let homes = elements.iter().map(|&it| placement.any_home(it as usize));
        self.client.write_elements((Buffer::Field(number), 0..rows), homes, numbers)
    }

    /// The places on a rank of some elements of a domain. Those of other ranks get ghosts, which `remote` is told of
    /// with their place among the elements. Also says whether any ghost lies beyond the rank's lattice or list.
    pub fn places(
        &mut self,
        (domain, rank): (usize, usize),
        elements: impl Iterator<Item = u32>,
        mut remote: impl FnMut(usize, (Home, Home)),
    ) -> (Vec<u32>, bool) {
        let (domain, mut has_far) = (&mut self.domains[domain], false);
        let place = |(k, element): (usize, u32)| {
            let (original, (place, is_far)) =
                (domain.placement.home(element), domain.place(element, rank));
            if original.0 != rank {
                remote(k, (original, (rank, place)));
            }
            has_far |= is_far;
            place
        };
        (elements.enumerate().map(place).collect(), has_far)
    }

    /// Settles two domains, where the elements of the first point to `targets` in the second. One that is still free follows the other.
    pub fn settle<T: IntoIterator<Item = u32>>(
        &mut self,
        [from, to]: [usize; 2],
        targets: impl Fn(usize) -> T,
    ) {
        let [pointing, pointed] = [from, to].map(|domain| self.domains[domain].placement.clone());
        if self.domains[from].is_settled && !self.domains[to].is_settled {
            let mut owners = vec![0; pointed.length];
            for element in (0..pointing.length).rev() {
                targets(element)
                    .into_iter()
                    .for_each(|it| owners[it as usize] = pointing.home(element as u32).0);
            }
            self.domains[to].settle(|element| owners[element]);
        }
        self.domains[to].is_settled = true;
        self.domains[from].settle(|element| {
            targets(element).into_iter().next().map_or(0, |it| pointed.home(it).0)
        });
    }

    /// `origin` is the cell that coordinates count from.
    pub fn add_index(
        &mut self,
        elements: &[u32],
        [from, to]: [usize; 2],
        lattice: &Lattice,
        origin: [i32; 3],
    ) -> Result {
        self.settle([from, to], |element| Some(elements[element]));
        let (placement, mut remote, mut has_far) =
            (self.domains[from].placement.clone(), Vec::new(), false);
        for (rank, own) in placement.groups.iter().enumerate() {
            // No pass reads through an index from the nodes.
            let own = if from == 0 { &[][..] } else { own };
            let targets = own.iter().map(|&element| elements[element as usize]);
            let (mut places, is_far) =
                self.places((to, rank), targets, |k, pair| remote.push((own[k], pair)));
            places.resize(places.len().next_multiple_of(LANES), 0);
            self.client.tell_some([(rank, Command::Index(places))]);
            has_far |= is_far;
        }
        let coordinates =
            (has_far && to == 0).then(|| self.add_field("coordinates".into(), from, 3));
        if let Some(field) = coordinates {
            let coordinate = |node: u32, axis: usize| {
                (f64::from(lattice.cell(node)[axis] - origin[axis]) + 0.5) * lattice.spacing()
            };
            let rows =
                elements.chunks(LANES).flat_map(|nodes| (0..3).map(move |axis| (nodes, axis)));
            let values: Vec<f64> = rows
                .flat_map(|(nodes, axis)| nodes.iter().map(move |&node| coordinate(node, axis)))
                .collect();
            self.write(field, 0, &values)?;
        }
        self.indices.push(Index { remote, coordinates });
        Ok(())
    }
}

pub(crate) fn read(field: &Field, client: &Client, take: &mut dyn FnMut(&[f64])) -> Result {
    let buffer = (Buffer::Field(field.number), field.placement.length, field.rows);
    client.read(buffer, |element| field.placement.any_home(element), take)
}
