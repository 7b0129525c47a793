//! What has been declared, and the check of each pass against it.

use fixedbitset::FixedBitSet;
use piola_expr::{Expr, symbols};
use piola_geometry::{LANES, Lattice};

use crate::backend::Buffer;
use crate::pass::Target;
use crate::source::{Place, Source, Value, can_reach};
use crate::{Domain, Gather, Pass};

pub(crate) struct FieldEntry {
    pub name: String,
    pub domain: Domain,
    pub rows: usize,
    /// Whether it is filled anew before each use, so that a checkpoint can leave it out.
    pub is_scratch: bool,
    /// Whether a checkpoint may lack it.
    pub is_added: bool,
}

pub(crate) struct IndexEntry {
    pub from: Domain,
    pub to: Domain,
    pub distinct: bool,
}

#[derive(Default)]
pub(crate) struct Catalog {
    /// The length of each domain.
    pub domains: Vec<usize>,
    pub fields: Vec<FieldEntry>,
    pub indices: Vec<IndexEntry>,
    /// The rows of each law.
    pub laws: Vec<usize>,
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

/// Whether no two of some elements of a domain of this length are the same.
pub(crate) fn all_distinct(elements: &[u32], length: usize) -> bool {
    let mut seen = FixedBitSet::with_capacity(length);
    elements.iter().all(|&it| (it as usize) < length && !seen.put(it as usize))
}

impl Catalog {
    fn field(&self, id: usize, row: usize, domain: Domain) -> Result<Buffer, String> {
        let field = self
            .fields
            .get(id)
            .ok_or("it reads a symbol that is no field, or reads through two indices")?;
        require(row < field.rows, || format!("the field `{}` has no row {row}", field.name))?;
        require(field.domain == domain, || {
            format!("the field `{}` lies on another domain", field.name)
        })?;
        Ok(Buffer::Field(id))
    }

    fn law(&self, id: usize, row: usize, allowed: bool) -> Result<Buffer, String> {
        require(self.laws.get(id).is_some_and(|&rows| row < rows), || {
            format!("the law has no row {row}")
        })?;
        require(allowed, || "it uses a law's populations on the wrong domain".into())?;
        Ok(Buffer::Law(id))
    }

    fn index(&self, id: usize, domain: Domain) -> Result<&IndexEntry, String> {
        let index =
            self.indices.get(id).filter(|index| index.from == domain && domain != Domain::NODES);
        Ok(index.ok_or("it uses an index that belongs to another domain")?)
    }

    /// The buffers that a pass uses, or what is wrong with it. Back ends rely on this for safety.
    pub fn check(
        &self,
        pass: &Pass,
        outputs: &[Expr],
        lattice: &Lattice,
        uniforms: usize,
    ) -> Result<Vec<Buffer>, String> {
        let (domain, on_nodes, dim) = (pass.domain, pass.domain == Domain::NODES, lattice.dim());
        if let Some(range) = &pass.range {
            let fits = range.start % LANES == 0
                && range.start <= range.end
                && range.end <= self.domains[domain.0];
            require(fits && !on_nodes, || format!("its range {range:?} does not fit its domain"))?;
        }
        let mut used = Vec::new();
        let mut field_reads = Vec::new();
        for Source { value, place } in symbols(outputs).into_iter().map(Source::of) {
            let at = match place {
                Place::Here => domain,
                Place::Beside(way, steps) if on_nodes && can_reach(lattice, way, steps) => domain,
                Place::Beside(..) => return Err("it reads a neighbour that does not exist".into()),
                Place::Via(index) => self.index(index, domain)?.to,
            };
            let here = place == Place::Here;
            match value {
                Value::Uniform(number) => {
                    require(number < uniforms, || "it reads an unknown uniform".into())?
                }
                Value::Inside => require(matches!(place, Place::Beside(..)), || {
                    "it reads a stray symbol".into()
                })?,
                Value::Coordinate(_) => {
                    require(at == Domain::NODES && !matches!(place, Place::Beside(..)), || {
                        "it reads X, Y or Z where there is no node".into()
                    })?
                }
                Value::Field(id, row) => {
                    used.push(self.field(id, row, at)?);
                    field_reads.push((id, place));
                }
                Value::Moment(id, row) => used.push(self.law(id, row, on_nodes && here)?),
                Value::Outgoing(id, row) | Value::Partner(id, row) => {
                    used.push(self.law(id, row, domain == Domain::LINKS && here)?);
                }
            }
        }
        let mut field_stores: Vec<(usize, Place)> = Vec::new();
        for &(target, _) in &pass.stores {
            used.push(match target {
                Target::Field(id, row) | Target::NearSurface(id, row) => {
                    field_stores.push((id, Place::Here));
                    self.field(id, row, domain)?
                }
                Target::Scatter(id, row, number) => {
                    let index = self.index(number, domain)?;
                    require(index.distinct, || "it scatters twice to one element".into())?;
                    field_stores.push((id, Place::Via(number)));
                    self.field(id, row, index.to)?
                }
                Target::Population(id, row, direction) => {
                    self.law(id, row, on_nodes && direction.axis() < dim)?
                }
                Target::Incoming(id, row) => self.law(id, row, domain == Domain::LINKS)?,
            });
        }
        for &(id, place) in &field_stores {
            let elsewhere = field_reads
                .iter()
                .chain(&field_stores)
                .any(|&other| other.0 == id && other.1 != place);
            require(!elsewhere, || {
                format!("it stores `{}` and also uses it at other elements", self.fields[id].name)
            })?;
        }
        if let Some(collision) = &pass.collision {
            let rows = collision.law.rows;
            require(collision.state.len() == rows && collision.flux.len() == rows, || {
                format!("its collision needs a state and a flux for each of {rows} rows")
            })?;
            used.push(self.law(collision.law.id, 0, on_nodes)?);
        }
        Ok(used)
    }

    /// The same for a gather.
    pub fn check_gather(&self, gather: &Gather) -> Result<Vec<Buffer>, String> {
        let [from, to] = [gather.from, gather.to].map(|field| &self.fields[field.id]);
        let width = to.rows / from.rows.max(1);
        let shaped =
            width * from.rows == to.rows && gather.weights.len() == width * gather.elements.len();
        require(shaped && gather.from != gather.to, || {
            "its fields and weights do not fit each other".into()
        })?;
        let sums = self.domains[to.domain.0];
        require(to.domain != Domain::NODES && gather.starts.len() == sums + 1, || {
            format!("it needs one sum for each element of `{}`", to.name)
        })?;
        let known = |&element: &u32| (element as usize) < self.domains[from.domain.0];
        require(gather.elements.iter().all(known), || format!("it reads beyond `{}`", from.name))?;
        Ok(vec![Buffer::Field(gather.from.id), Buffer::Field(gather.to.id)])
    }
}
