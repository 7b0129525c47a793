//! Between the unknowns and the coefficients of an element's splines.

use crate::problem::ROWS;

/// How the coefficients of an element's splines follow from the unknowns.
#[derive(Clone, Debug)]
pub(crate) struct Extraction {
    pub unknowns: Vec<u32>,
    /// A spline, the place of an unknown among those, and its weight. There are none if each is one unknown.
    pub weights: Vec<(u16, u16, f64)>,
}

/// Calls a function with the number of rows as a constant, so that loops over them are unrolled.
macro_rules! with_rows {
    ($rows:expr, $receiver:ident.$function:ident($($argument:expr),*)) => {
        match $rows {
            1 => $receiver.$function::<1>($($argument),*),
            2 => $receiver.$function::<2>($($argument),*),
            3 => $receiver.$function::<3>($($argument),*),
            _ => $receiver.$function::<{ crate::problem::ROWS }>($($argument),*),
        }
    };
}
pub(crate) use with_rows;

impl Extraction {
    pub fn direct(unknowns: Vec<u32>) -> Extraction {
        Extraction { unknowns, weights: Vec::new() }
    }

    /// The number of splines.
    pub fn len(&self) -> usize {
        self.weights.last().map_or(self.unknowns.len(), |last| usize::from(last.0) + 1)
    }

    /// Each spline with each unknown that it follows, and the weight.
    #[inline(always)]
    pub fn for_each(&self, mut take: impl FnMut(usize, usize, f64)) {
        if self.weights.is_empty() {
            for (k, &unknown) in self.unknowns.iter().enumerate() {
                take(k, unknown as usize, 1.0);
            }
        }
        for &(spline, place, weight) in &self.weights {
            take(spline.into(), self.unknowns[usize::from(place)] as usize, weight);
        }
    }

    /// The coefficients, from unknowns that have `rows` numbers each.
    pub fn gather(&self, all: &[f64], rows: usize) -> Vec<[f64; ROWS]> {
        let mut own = Vec::new();
        self.gather_to(all, rows, &mut own);
        own
    }

    /// Appends those.
    pub fn gather_to(&self, all: &[f64], rows: usize, own: &mut Vec<[f64; ROWS]>) {
        let first = own.len();
        own.resize(first + self.len(), [0.0; ROWS]);
        with_rows!(rows, self.gather_rows(all, &mut own[first..]))
    }

    fn gather_rows<const N: usize>(&self, all: &[f64], own: &mut [[f64; ROWS]]) {
        let all = all.as_chunks::<N>().0;
        for (own, &unknown) in
            own.iter_mut().zip(&self.unknowns).filter(|_| self.weights.is_empty())
        {
            own[..N].copy_from_slice(&all[unknown as usize]);
        }
        for terms in self.weights.chunk_by(|a, b| a.0 == b.0) {
            let mut sum = [0.0; N];
            for &(_, place, weight) in terms {
                let values = all[self.unknowns[usize::from(place)] as usize];
                (0..N).for_each(|row| sum[row] += weight * values[row]);
            }
            own[usize::from(terms[0].0)][..N].copy_from_slice(&sum);
        }
    }

    /// The transpose of [`Extraction::gather`].
    pub fn scatter(&self, own: &[[f64; ROWS]], all: &mut [f64], rows: usize) {
        with_rows!(rows, self.scatter_rows(own, all))
    }

    fn scatter_rows<const N: usize>(&self, own: &[[f64; ROWS]], all: &mut [f64]) {
        let all = all.as_chunks_mut::<N>().0;
        self.for_each(|spline, unknown, weight| {
            let (sum, values) = (&mut all[unknown], own[spline]);
            (0..N).for_each(|row| sum[row] += weight * values[row]);
        });
    }
}
