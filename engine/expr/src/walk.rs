//! Walking through expressions, each node once.

use std::cell::RefCell;

use crate::store;
use crate::{Expr, Kind};

/// A node, with the numbers of its operands in a [`Walk`].
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub node: Expr,
    pub kind: Kind,
    numbers: [usize; 3],
    count: usize,
}

/// Every node under some roots, each after its operands.
pub(crate) struct Walk {
    pub visits: Vec<Visit>,
    /// The number of each root among those.
    pub roots: Vec<usize>,
}

thread_local! {
    /// For each place of a node, its number in the last walk that met it.
    static NUMBERS: RefCell<Vec<u32>> = RefCell::default();
}

impl Visit {
    pub fn operands(&self) -> &[usize] {
        &self.numbers[..self.count]
    }
}

impl Walk {
    pub fn new(roots: &[Expr]) -> Walk {
        store::hold(roots);
        let mut walk = Walk { visits: Vec::new(), roots: Vec::with_capacity(roots.len()) };
        let mut open = Vec::new();
        NUMBERS.with_borrow_mut(|numbers| {
            for &root in roots {
                let mut next = root;
                let number = 'root: loop {
                    let known = numbers.get(next.place()).map(|&it| it as usize);
                    let mut found =
                        known.filter(|&it| walk.visits.get(it).is_some_and(|it| it.node == next));
                    if found.is_none() {
                        let (kind, operands) = next.node();
                        open.push((
                            Visit { node: next, kind, numbers: [0; 3], count: 0 },
                            operands,
                        ));
                    }
                    next = loop {
                        let Some((visit, operands)) = open.last_mut() else { break 'root found };
                        if let Some(number) = found {
                            visit.numbers[visit.count] = number;
                            visit.count += 1;
                        }
                        match operands.get(visit.count) {
                            Some(&operand) => break operand,
                            None => found = open.pop().map(|it| walk.push(it.0, numbers)),
                        }
                    };
                };
                walk.roots.extend(number);
            }
        });
        walk
    }

    fn push(&mut self, visit: Visit, numbers: &mut Vec<u32>) -> usize {
        let (place, number) = (visit.node.place(), self.visits.len());
        numbers.resize(numbers.len().max(place + 1), 0);
        numbers[place] = number as u32;
        self.visits.push(visit);
        number
    }

    /// A value for each node, from the values of its operands.
    pub fn values<T: Copy>(&self, mut value: impl FnMut(Expr, &[T]) -> T) -> Vec<T> {
        let mut all: Vec<T> = Vec::with_capacity(self.visits.len());
        for visit in &self.visits {
            let own = match *visit.operands() {
                [a] => value(visit.node, &[all[a]]),
                [a, b] => value(visit.node, &[all[a], all[b]]),
                [a, b, c] => value(visit.node, &[all[a], all[b], all[c]]),
                _ => value(visit.node, &[]),
            };
            all.push(own);
        }
        all
    }
}

/// Computes a value for each root from the values of its operands, once per node.
pub(crate) fn fold<T: Copy>(roots: &[Expr], value: impl FnMut(Expr, &[T]) -> T) -> Vec<T> {
    let walk = Walk::new(roots);
    let all = walk.values(value);
    walk.roots.iter().map(|&root| all[root]).collect()
}
