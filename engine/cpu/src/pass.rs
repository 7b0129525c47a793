//! A declared pass, ready for the processor.

use std::ops::Range;
use std::sync::Arc;

use piola_compute::backend::{Buffer, Kernel, Layout, Reduction, Sums, Transfer};

use crate::footprint::{self, Footprint, Touch};
use crate::jit::{self, Columns};
use crate::kernels::Memory;
use crate::kernels::plan::Plan;
use crate::real::Real;
use crate::tasks::{self, Runs, Task};

pub(crate) enum Work<R> {
    Kernel { plans: Box<[Plan]>, collides: Option<usize>, touches: Vec<Touch>, awaits_code: bool },
    Gather { sums: Sums, weights: Vec<R> },
    Transfer(Transfer),
}

/// The tasks of a whole pass.
#[derive(Clone)]
pub(crate) enum Tasks {
    /// A small body has its blocks ready.
    Blocks(Arc<[Task]>),
    Runs(Arc<[Runs]>),
}

impl Tasks {
    pub fn new(range: Option<&Range<usize>>, layout: &Layout, is_large: bool) -> Tasks {
        let runs = tasks::whole(range, layout);
        let blocks = |runs: &Runs| tasks::filled(runs, range, layout);
        if is_large {
            Tasks::Runs(runs.into())
        } else {
            Tasks::Blocks(runs.iter().map(blocks).collect())
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Tasks::Blocks(all) => all.len(),
            Tasks::Runs(all) => all.len(),
        }
    }
}

pub(crate) struct Compiled<R> {
    pub work: Work<R>,
    /// The elements of a list, or `None` for the nodes.
    pub range: Option<Range<usize>>,
    pub tasks: Tasks,
    /// A rough count of the vector operations for one chunk.
    pub effort: usize,
}

impl<R: Real> Compiled<R> {
    /// One that `is_native` becomes machine code before it first runs.
    pub fn kernel(
        kernel: &Kernel,
        tasks: Tasks,
        memory: &Memory<R>,
        is_native: bool,
    ) -> Compiled<R> {
        let (lattice, programs) =
            (&*memory.layout.lattice, [&kernel.general].into_iter().chain(&kernel.interior));
        let plans: Box<[Plan]> =
            programs.map(|program| Plan::new(kernel, program, lattice)).collect();
        let (effort, touches) =
            (plans[0].effort(), footprint::touches(&plans[0], kernel.collides, lattice));
        let work =
            Work::Kernel { plans, collides: kernel.collides, touches, awaits_code: is_native };
        Compiled { work, range: kernel.range.clone(), tasks, effort }
    }

    /// Makes its machine code, if that is still to do. Many passes never run.
    pub fn prepare(&mut self, memory: &Memory<R>, columns: &mut Columns) {
        if let Work::Kernel { plans, awaits_code, .. } = &mut self.work
            && std::mem::take(awaits_code)
        {
            for (k, plan) in plans.iter_mut().enumerate() {
                jit::compile(plan, self.range.as_ref(), k == 1, memory, columns);
            }
        }
    }

    pub fn gather(mut sums: Sums, memory: &Memory<R>, is_large: bool) -> Compiled<R> {
        let weights =
            std::mem::take(&mut sums.weights).iter().map(|&weight| R::from_f64(weight)).collect();
        let range = 0..sums.starts.len() - 1;
        let numbers = sums.elements.len() * memory.fields[sums.to].rows + range.len();
        Compiled {
            tasks: Tasks::new(Some(&range), &memory.layout, is_large),
            effort: numbers / range.len().div_ceil(piola_geometry::LANES).max(1),
            work: Work::Gather { sums, weights },
            range: Some(range),
        }
    }

    /// It counts as a list of one element, and so is one task.
    pub fn transfer(transfer: Transfer, memory: &Memory<R>) -> Compiled<R> {
        let tasks = Tasks::new(Some(&(0..1)), &memory.layout, false);
        Compiled { work: Work::Transfer(transfer), range: Some(0..1), tasks, effort: 0 }
    }

    pub fn chunks(&self, layout: &Layout) -> usize {
        tasks::chunks(self.range.as_ref(), layout).len()
    }

    pub fn is_native(&self) -> bool {
        matches!(&self.work, Work::Kernel { plans, .. } if plans.iter().all(|plan| plan.native.is_some()))
    }

    pub fn collides(&self) -> Option<usize> {
        match self.work {
            Work::Kernel { collides, .. } => collides,
            _ => None,
        }
    }

    /// The populations that it streams: those of a law, or a field that it reads along diagonals.
    pub fn streams(&self) -> Option<Buffer> {
        let Work::Kernel { collides, touches, .. } = &self.work else { return None };
        collides
            .map(Buffer::Law)
            .or_else(|| Some(touches.iter().find(|it| it.is_diagonal())?.buffer))
    }

    pub fn reductions(&self) -> impl Iterator<Item = Reduction> + '_ {
        let all = match &self.work {
            Work::Kernel { plans, .. } => &plans[0].reductions[..],
            _ => &[],
        };
        all.iter().map(|reduction| reduction.0)
    }

    pub fn footprint(&self) -> Footprint<'_> {
        match &self.work {
            Work::Kernel { touches, .. } => Footprint::of_kernel(self.range.clone(), touches),
            Work::Gather { sums, .. } => Footprint::of_gather(sums),
            Work::Transfer(transfer) => Footprint::of_transfer(transfer),
        }
    }
}
