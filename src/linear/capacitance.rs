//! Woodbury's formula for a fit whose H is Λ + UᵀU. U holds the k rows of A that have several entries. The diagonal Λ holds the
//! ridge, and the rows of one entry. A face F then needs only a factor of the k × k capacitance matrix C = I + U_F Λ_F⁻¹ U_Fᵀ.

use super::panel::{self, FLOPS_PER_WORK, Shape};
use crate::base::memory::{self, Aligned};
use crate::base::{Context, Flow, NONE, OutOfMemory};
use crate::matrix::rectangular::{Entries, Matrix};

const WHAT: &str = "the capacitance matrix";
/// The columns of U that go through the panel's kernel at once.
const BATCH: usize = 128;

/// The work of making C.
#[derive(Clone, Copy)]
pub struct Price {
    /// k.
    pub rank: usize,
    /// Of forming it with every variable free.
    pub forming: f64,
    /// Whether that is least by pairs of entries, and not by dense columns.
    is_by_pairs: bool,
}

impl Price {
    pub fn of(a: &Matrix) -> Self {
        let dense = |rank: usize| a.n as f64 * rank as f64 * (rank + 40) as f64 / FLOPS_PER_WORK as f64;
        let Entries::Sparse { columns, transpose, .. } = a.entries else {
            return Self { rank: a.m, forming: dense(a.m), is_by_pairs: false };
        };
        let rank = transpose.lengths.iter().filter(|&&len| len > 1).count();
        let by_pairs: f64 = (0..a.n).map(|j| 2.0 * (columns.span(j).len() as f64).powi(2)).sum();
        Self { rank, forming: by_pairs.min(dense(rank)), is_by_pairs: by_pairs < dense(rank) }
    }

    pub fn factorizing(self) -> f64 {
        let rank = self.rank as f64;
        rank * rank * (rank / 3.0 / FLOPS_PER_WORK as f64 + 2.0)
    }
}

pub struct Capacitance {
    price: Price,
    shape: Shape,
    /// For each row of A, its place in U, or `NONE`.
    places: Vec<u32>,
    /// −U W Uᵀ, and the diagonal of W.
    sum: Aligned,
    weights: Vec<f64>,
    factor: Aligned,
    /// Weighted columns of U, or a right-hand side.
    batch: Aligned,
    zeros: Vec<f64>,
}

impl Capacitance {
    pub fn new(a: &Matrix) -> Result<Self, OutOfMemory> {
        let price = Price::of(a);
        let shape = Shape { rows: price.rank, columns: price.rank, stride: memory::stride(price.rank) };
        let is_in_u = |i: usize| match a.entries {
            Entries::Sparse { transpose, .. } => transpose.lengths[i] > 1,
            _ => true,
        };
        let mut places = memory::filled(a.m, NONE, WHAT)?;
        (0..a.m).filter(|&i| is_in_u(i)).zip(0..).for_each(|(i, place)| places[i] = place);
        Ok(Self {
            price,
            shape,
            places,
            sum: Aligned::zeroed(shape.len(), WHAT)?,
            weights: memory::zeroed(a.n, WHAT)?,
            factor: Aligned::zeroed(shape.len(), WHAT)?,
            batch: Aligned::zeroed(BATCH * shape.stride, WHAT)?,
            zeros: memory::zeroed(price.rank, WHAT)?,
        })
    }

    /// Sets `diagonal` to Λ.
    pub fn find_diagonal(&self, a: &Matrix, diagonal: &mut [f64]) {
        for (j, entry) in diagonal.iter_mut().enumerate() {
            *entry = a.root(j).powi(2);
            if self.shape.rows < a.m {
                a.entries
                    .visit_column(j, |i, value| *entry += if self.places[i] == NONE { value * value } else { 0.0 });
            }
        }
    }

    /// Sets `image`, which has an element for each row of A, to U v, with zeros in the other rows.
    pub fn multiply(&self, context: &Context, a: &Matrix, v: &[f64], image: &mut [f64]) {
        a.multiply(context, v, image);
        image.iter_mut().zip(&self.places).filter(|(_, place)| **place == NONE).for_each(|(element, _)| *element = 0.0);
    }

    /// Factorizes I + U W Uᵀ, where the diagonal of W is `weights`. False if rounding has made that indefinite.
    pub fn prepare(&mut self, context: &Context, a: &Matrix, weights: &[f64]) -> Flow<bool> {
        let changes = weights.iter().zip(&self.weights).filter(|(new, old)| new != old).count();
        if changes >= weights.iter().filter(|&&weight| weight > 0.0).count() {
            self.sum.fill(0.0);
            self.weights.fill(0.0);
        }
        for sign in [1.0, -1.0] {
            self.add_columns(context, a, weights, sign)?;
        }
        self.weights.copy_from_slice(weights);
        self.factor.iter_mut().zip(self.sum.iter()).for_each(|(entry, sum)| *entry = -sum);
        self.factor.iter_mut().step_by(self.shape.stride + 1).take(self.shape.rows).for_each(|entry| *entry += 1.0);
        context.spend(self.shape.len() + a.n)?;
        panel::factorize(context, &mut self.factor, self.shape, &self.zeros)
    }

    /// Brings the sum up to date for the columns whose weights change with this `sign`.
    fn add_columns(&mut self, context: &Context, a: &Matrix, weights: &[f64], sign: f64) -> Flow {
        let mut changed = 0..a.n;
        let mut is_negated = false;
        loop {
            let mut members = [(0, 0.0); BATCH];
            let roots = changed.by_ref().filter_map(|j| {
                let change = sign * (weights[j] - self.weights[j]);
                (change > 0.0).then(|| (j, change.sqrt()))
            });
            let count = members.iter_mut().zip(roots).map(|(member, root)| *member = root).count();
            // The kernel only subtracts.
            if is_negated != (sign < 0.0 && count > 0) {
                is_negated = !is_negated;
                self.sum.iter_mut().for_each(|entry| *entry = -*entry);
            }
            if count == 0 {
                return Ok(());
            }
            self.subtract(a, &members[..count]);
            context.spend((self.price.forming * count as f64 / a.n as f64) as usize)?;
        }
    }

    /// Subtracts u uᵀ from the sum, where u is each member's column of U times its factor.
    fn subtract(&mut self, a: &Matrix, members: &[(usize, f64)]) {
        let Self { sum, batch, places, shape, .. } = self;
        let stride = shape.stride;
        match a.entries {
            Entries::Sparse { columns, .. } if self.price.is_by_pairs => {
                for &(j, factor) in members {
                    let entries = || {
                        columns.line(j).map(|(i, value)| (places[i], factor * value)).filter(|entry| entry.0 != NONE)
                    };
                    for (column, left) in entries() {
                        let target = &mut sum[column as usize * stride..];
                        entries().for_each(|(row, right)| target[row as usize] -= left * right);
                    }
                }
                return;
            }
            Entries::Rows(rows) => {
                // Four rows at a time make one store.
                let whole = a.m - a.m % 4;
                for i in (0..whole).step_by(4) {
                    let lines = [i, i + 1, i + 2, i + 3].map(|i| rows.line(i));
                    for (column, &(j, factor)) in batch.chunks_exact_mut(stride).zip(members) {
                        column[i..i + 4].copy_from_slice(&lines.map(|line| factor * line[j]));
                    }
                }
                for i in whole..a.m {
                    let entries = batch[i..].iter_mut().step_by(stride).zip(members);
                    entries.for_each(|(entry, &(j, factor))| *entry = factor * rows.line(i)[j]);
                }
            }
            entries => {
                for (column, &(j, factor)) in batch.chunks_exact_mut(stride).zip(members) {
                    column.fill(0.0);
                    entries.visit_column(j, |i, value| {
                        column.get_mut(places[i] as usize).into_iter().for_each(|entry| *entry += factor * value)
                    });
                }
            }
        }
        panel::subtract_gram(sum, stride, 0, batch, Shape { columns: members.len(), ..*shape }, 0..shape.rows);
    }

    /// y = C⁻¹y, for a y with an element for each row of A.
    pub fn solve(&mut self, context: &Context, y: &mut [f64]) {
        let short = &mut self.batch[..self.shape.stride];
        let rows = self.places.iter().enumerate().filter(|(_, place)| **place != NONE);
        short.fill(0.0);
        rows.clone().for_each(|(i, &place)| short[place as usize] = y[i]);
        panel::solve_forward(&self.factor, self.shape, short);
        panel::solve_backward(&self.factor, self.shape, short);
        rows.for_each(|(i, &place)| y[i] = short[place as usize]);
        short.fill(0.0);
        context.count(self.shape.len() / 2 + y.len());
    }
}
