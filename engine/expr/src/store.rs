//! Where the nodes of expressions live, and when they are freed.
//!
//! A handle is `Copy`, so nodes cannot count their users. They belong to the [`Lease`]s under which
//! they were built or read, and are swept up once none of those is left.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use fixedbitset::FixedBitSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::slot::Slot;
use crate::{Kind, Op, Symbol};

/// The nodes of this many ended leases stay, since results are often read after their run is dropped.
const GRACE: usize = 4;
/// A graph of fewer nodes, a few megabytes, is not worth a sweep.
const LEAST_SWEPT: usize = 1 << 15;

/// A scalar expression: a cheap handle to a node of one shared graph.
///
/// Equal expressions are the same node, so common parts are computed once. A value that changes
/// during a run belongs in a symbol, not in a constant.
///
/// One that is built outside any [`Lease`], and so outside any simulation, lasts as long as the
/// process. One that is built within lasts until several more have ended without using it, unless
/// it is [kept](Expr::keep). After that it reads as not-a-number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Expr {
    place: u32,
    /// Tells it from the later nodes at its place.
    generation: u32,
}

/// The up to three operands of an operation, as a slice.
#[derive(Clone, Copy, Debug)]
pub struct Operands([Expr; 3], u8);

/// What a freed expression reads as.
const FREED: Kind = Kind::Constant(f64::NAN);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Constant(u64),
    Symbol(Symbol),
    Apply(Op, [Option<Expr>; 3]),
}

/// A key that is hashed by the places of its operands, which need no look at those.
#[derive(PartialEq, Eq)]
struct ByPlace(Key);

impl Hash for ByPlace {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            Key::Apply(op, all) => (op, all.map(|it| it.map_or(0, Expr::to_bits))).hash(state),
            leaf => leaf.hash(state),
        }
    }
}

type Places = FixedBitSet;

#[derive(Default)]
struct Graph {
    nodes: FxHashMap<ByPlace, Expr>,
    /// The handles that the next nodes will get, in place of freed ones.
    free: Vec<Expr>,
    places: usize,
    kept: Places,
    leased: FxHashMap<u64, Places>,
    ended: VecDeque<Places>,
    leases: u64,
    /// The nodes that the last sweep has left.
    survivors: usize,
    /// What [`Expr::arguments`] has handed out.
    lent: FxHashMap<u32, &'static [Expr]>,
}

thread_local! {
    static CURRENT: RefCell<Option<Lease>> = const { RefCell::new(None) };
}

fn graph() -> MutexGuard<'static, Graph> {
    static GRAPH: LazyLock<Mutex<Graph>> = LazyLock::new(Mutex::default);
    GRAPH.lock().unwrap_or_else(PoisonError::into_inner)
}

fn current_number() -> Option<u64> {
    CURRENT.with_borrow(|lease| lease.as_ref().map(|lease| lease.0.0))
}

impl Key {
    fn store(self, at: Expr) {
        let (kind, operands) = match self {
            Key::Constant(bits) => (Kind::Constant(f64::from_bits(bits)), [None; 3]),
            Key::Symbol(symbol) => (Kind::Symbol(symbol), [None; 3]),
            Key::Apply(op, all) => (Kind::Apply(op), all),
        };
        let operands = operands.map(|it| it.map_or(0, Expr::to_bits));
        Slot::at(at.place).fill(at.generation, kind, operands, self.fingerprint());
    }

    fn fingerprint(self) -> u64 {
        // Families of placeholders are numbered in the order of their first use, which is history.
        let structure = match self {
            Key::Symbol(Symbol(bits)) if bits & Symbol::PLACEHOLDER == Symbol::PLACEHOLDER => {
                Key::Symbol(Symbol(bits & !Symbol::FAMILY))
            }
            _ => self,
        };
        FxBuildHasher.hash_one(structure)
    }
}

/// The node with this key. A symbol is never freed, since there are few and statics hold them.
pub(crate) fn intern(key: Key) -> Expr {
    let Graph { nodes, free, places, kept, leased, .. } = &mut *graph();
    let expr = *nodes.entry(ByPlace(key)).or_insert_with(|| {
        let expr = free.pop().unwrap_or_else(|| {
            *places += 1;
            Expr { place: *places as u32 - 1, generation: 1 }
        });
        key.store(expr);
        expr
    });
    let lease = current_number().filter(|_| !matches!(key, Key::Symbol(_)));
    lease.and_then(|number| leased.get_mut(&number)).unwrap_or(kept).grow_and_insert(expr.place());
    expr
}

/// Adds expressions that are being read to the current lease, if there is one.
pub(crate) fn hold(exprs: &[Expr]) {
    if let Some(number) = current_number() {
        graph().leased.entry(number).or_default().extend(exprs.iter().map(|expr| expr.place()));
    }
}

impl Graph {
    /// Frees each node that nothing leased or kept is made of.
    fn sweep(&mut self) {
        let roots = self.leased.values().chain(&self.ended).chain([&self.kept]);
        let (mut pending, mut is_used) =
            (roots.flat_map(Places::ones).collect::<Vec<_>>(), vec![false; self.places]);
        while let Some(place) = pending.pop() {
            if !std::mem::replace(&mut is_used[place], true) {
                let holder =
                    Expr { place: place as u32, generation: Slot::at(place as u32).generation() };
                pending.extend(holder.operands().iter().map(|operand| operand.place()));
            }
        }
        let freed: Vec<Expr> =
            self.nodes.extract_if(|_, expr| !is_used[expr.place as usize]).map(|n| n.1).collect();
        for Expr { place, generation } in freed {
            Slot::at(place).clear();
            self.free
                .extend(generation.checked_add(1).map(|generation| Expr { place, generation }));
        }
        self.survivors = self.nodes.len();
    }
}

/// Owns the expressions that a thread builds or reads while it has [entered](Lease::enter). Each
/// simulation has one, so that many runs in one process do not grow its memory.
#[derive(Clone, Debug)]
pub struct Lease(Arc<LeaseNumber>);

#[derive(Debug)]
struct LeaseNumber(u64);

/// Keeps a [`Lease`] current on its thread until it is dropped.
#[must_use]
pub struct Entered(Option<Lease>, std::marker::PhantomData<*const ()>);

impl Lease {
    /// Makes this the thread's lease for as long as the result lives.
    pub fn enter(&self) -> Entered {
        Entered(CURRENT.replace(Some(self.clone())), std::marker::PhantomData)
    }

    /// The thread's lease.
    pub(crate) fn current() -> Option<Lease> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// The nodes that the process holds.
    pub fn node_count() -> usize {
        graph().nodes.len()
    }
}

impl Default for Lease {
    fn default() -> Lease {
        let graph = &mut *graph();
        graph.leases += 1;
        graph.leased.insert(graph.leases, Places::default());
        Lease(Arc::new(LeaseNumber(graph.leases)))
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.replace(self.0.take());
    }
}

impl Drop for LeaseNumber {
    fn drop(&mut self) {
        let graph = &mut *graph();
        // One that has built nothing, as when a scene is only read, should not push others out.
        graph.ended.extend(graph.leased.remove(&self.0).filter(|places| !places.is_clear()));
        if graph.ended.len() > GRACE {
            graph.ended.pop_front();
        }
        if graph.nodes.len() > LEAST_SWEPT.max(2 * graph.survivors) {
            graph.sweep();
        }
    }
}

impl Expr {
    pub(crate) fn place(self) -> usize {
        self.place as usize
    }

    fn to_bits(self) -> u64 {
        u64::from(self.generation) << 32 | u64::from(self.place)
    }

    fn from_bits(bits: u64) -> Expr {
        Expr { place: bits as u32, generation: (bits >> 32) as u32 }
    }

    #[inline]
    pub(crate) fn node(self) -> (Kind, Operands) {
        let (kind, all) = Slot::at(self.place).read(self.generation).unwrap_or((FREED, [0; 3]));
        let count = if let Kind::Apply(op) = kind { op.arity() } else { 0 };
        (kind, Operands(all.map(Expr::from_bits), count as u8))
    }

    /// What the expression is at its root.
    #[inline]
    pub fn kind(self) -> Kind {
        Slot::at(self.place).read(self.generation).map_or(FREED, |it| it.0)
    }

    /// The operands of the root operation; none for a constant or a symbol.
    #[inline]
    pub fn operands(self) -> Operands {
        self.node().1
    }

    /// The same for the life of the process, which [keeps](Expr::keep) the expression.
    #[deprecated = "use `operands`, which lets the expression be freed"]
    pub fn arguments(self) -> &'static [Expr] {
        match &*self.keep().operands() {
            [] => &[],
            all => graph().lent.entry(self.place).or_insert_with(|| all.to_vec().leak()),
        }
    }

    /// Makes the expression last as long as the process, as one in a `static` should.
    pub fn keep(self) -> Expr {
        graph().kept.grow_and_insert(self.place());
        self
    }

    #[inline]
    pub(crate) fn fingerprint(self) -> u64 {
        Slot::at(self.place).fingerprint()
    }
}

impl Hash for Expr {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.fingerprint());
    }
}

impl std::ops::Deref for Operands {
    type Target = [Expr];

    fn deref(&self) -> &[Expr] {
        &self.0[..self.1.into()]
    }
}
