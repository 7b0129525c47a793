//! A symmetric matrix that keeps each row from its first entry to the diagonal, and its Cholesky factor.

#[derive(Clone, Debug, Default)]
pub(crate) struct Envelope {
    /// Where each row starts among the values, and the last one ends.
    starts: Vec<usize>,
    values: Vec<f64>,
}

/// The product of the parts of two rows that end together.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let [(a, a_rest), (b, b_rest)] = [a, b].map(|row| row[row.len() - length..].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let halves: [f64; 4] = std::array::from_fn(|k| sums[k] + sums[k + 4]);
    (halves[0] + halves[2])
        + (halves[1] + halves[3])
        + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

impl Envelope {
    /// Zeros, from the first column of each row.
    pub fn new(firsts: impl Iterator<Item = usize>) -> Envelope {
        let mut starts = vec![0];
        firsts.enumerate().for_each(|(row, first)| starts.push(starts[row] + row + 1 - first));
        Envelope { values: vec![0.0; starts[starts.len() - 1]], starts }
    }

    fn size(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[self.starts[row]..self.starts[row + 1]]
    }

    pub fn diagonal(&self, row: usize) -> f64 {
        self.values[self.starts[row + 1] - 1]
    }

    /// Adds to an entry, unless it lies above the diagonal.
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        if column <= row {
            self.values[self.starts[row + 1] - 1 - (row - column)] += value;
        }
    }

    /// The factor, if the matrix is positive definite.
    pub fn factor(mut self) -> Option<Envelope> {
        for row in 0..self.size() {
            let (above, own) = self.values[..self.starts[row + 1]].split_at_mut(self.starts[row]);
            let last = own.len() - 1;
            for k in 0..last {
                let column = row - last + k;
                let (pivot, other) =
                    above[self.starts[column]..self.starts[column + 1]].split_last()?;
                own[k] = (own[k] - dot(&own[..k], other)) / pivot;
            }
            let pivot = own[last] - dot(&own[..last], &own[..last]);
            own[last] = (pivot > 0.0).then(|| pivot.sqrt())?;
        }
        Some(self)
    }

    /// For a factor, replaces a right-hand side by the solution.
    pub fn solve(&self, x: &mut [f64]) {
        for row in 0..self.size() {
            let own = self.row(row);
            x[row] = (x[row] - dot(&own[..own.len() - 1], &x[..row])) / self.diagonal(row);
        }
        for row in (0..self.size()).rev() {
            let own = self.row(row);
            let solved = x[row] / self.diagonal(row);
            x[row + 1 - own.len()..row]
                .iter_mut()
                .zip(own)
                .for_each(|(x, entry)| *x -= entry * solved);
            x[row] = solved;
        }
    }
}
