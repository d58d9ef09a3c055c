//! The R of a QR factor of a sparse A's free columns, by rotating its rows in one at a time (George and Heath, 1980).
//! A column that depends on earlier ones is left out (Heath, 1982).

use super::{Face, FaceSolver, ordering};
use crate::base::{Context, Flow, NONE, OutOfMemory, memory};
use crate::matrix::{Compressed, Entries, Matrix};

const WHAT: &str = "a sparse QR factor of A";
/// A column this near to the span of the earlier ones, for its length, depends on them. Leaving it out must not
/// cost more than the backward error that an answer may have.
const DEPENDENT: f64 = 32.0 * f64::EPSILON;

/// R has the pattern of the Cholesky factor of all of AᵀA. It counts the variables in the order of elimination.
pub struct SparseQr {
    order: Vec<u32>,
    places: Vec<u32>,
    /// A's rows that have entries, each after its first place, in rising order.
    a_rows: Vec<(u32, u32)>,
    /// R by rows, beyond its diagonal. The diagonal is zero for a variable that is not in the factor.
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    diagonal: Vec<f64>,
    /// The row that is being rotated in. All zeros between uses.
    row: Vec<f64>,
    is_free: Vec<bool>,
    /// The relative error of A.
    pub epsilon: f64,
}

impl SparseQr {
    pub fn new(a_rows: &Compressed, [gram_starts, gram_columns]: &[Vec<i32>; 2]) -> Result<Self, OutOfMemory> {
        let (order, places) =
            ordering::minimum_degree(bytemuck::cast_slice(gram_starts), bytemuck::cast_slice(gram_columns))?;
        let (n, place) = (order.len(), |j: usize| places[j] as usize);
        let gram_row = |i: usize| {
            let columns = &gram_columns[gram_starts[i] as usize..gram_starts[i + 1] as usize];
            columns.iter().map(move |&j| (place(i).max(place(j as usize)), place(i).min(place(j as usize))))
        };
        let lower = Compressed::sorted(n, gram_columns.len(), (0..n).flat_map(gram_row))?;

        // Column i of R has an entry in each row on the paths from its entries in AᵀA up the elimination tree.
        let (mut parents, mut seen_in) = (memory::filled(n, NONE, WHAT)?, memory::filled(n, NONE, WHAT)?);
        let mut walk = |visit: &mut dyn FnMut(usize, u32)| {
            for i in 0..n as u32 {
                seen_in[i as usize] = i;
                for (mut k, _) in lower.line(i as usize) {
                    while std::mem::replace(&mut seen_in[k], i) != i {
                        visit(k, i);
                        parents[k] = parents[k].min(i);
                        k = parents[k] as usize;
                    }
                }
            }
        };
        let mut starts: Vec<usize> = memory::zeroed(n + 2, WHAT)?;
        walk(&mut |k, _| starts[k + 2] += 1);
        (2..n + 2).for_each(|k| starts[k] += starts[k - 1]);
        let (values, mut columns) = (memory::zeroed(starts[n + 1], WHAT)?, memory::zeroed(starts[n + 1], WHAT)?);
        walk(&mut |k, i| (columns[starts[k + 1]], starts[k + 1]) = (i, starts[k + 1] + 1));

        let first_place = |i: usize| a_rows.line(i).map(|(j, _)| places[j]).min().unwrap_or(NONE);
        let mut sorted = memory::collect((0..a_rows.count()).map(|i| (first_place(i), i as u32)), WHAT)?;
        sorted.retain(|&(first, _)| first != NONE);
        sorted.sort_unstable();
        let (diagonal, row) = (memory::zeroed(n, WHAT)?, memory::zeroed(n, WHAT)?);
        let is_free = memory::zeroed(n, WHAT)?;
        Ok(Self { order, places, a_rows: sorted, starts, columns, values, diagonal, row, is_free, epsilon: 0.0 })
    }

    /// Rotates `row`, whose entries lie in the pattern of row `k`, into R. Returns the work.
    fn rotate_in(&mut self, mut k: usize) -> usize {
        let mut work = 0;
        loop {
            let span = self.starts[k]..self.starts[k + 1];
            let (columns, values) = (&self.columns[span.clone()], &mut self.values[span]);
            let entry = std::mem::take(&mut self.row[k]);
            let mut is_left = true;
            if entry != 0.0 {
                let length = self.diagonal[k].hypot(entry);
                let (cosine, sine) = (std::mem::replace(&mut self.diagonal[k], length) / length, entry / length);
                is_left = false;
                for (value, &column) in values.iter_mut().zip(columns) {
                    let other = &mut self.row[column as usize];
                    (*value, *other) = (cosine * *value + sine * *other, cosine * *other - sine * *value);
                    is_left |= *other != 0.0;
                }
                work += 2 * columns.len() + 30;
            }
            match columns.first() {
                Some(&parent) if is_left => (k, work) = (parent as usize, work + 4),
                _ => return work,
            }
        }
    }
}

impl FaceSolver<Matrix<'_>> for SparseQr {
    fn prepare(&mut self, context: &Context, a: &Matrix, face: Face) -> Flow<bool> {
        let Entries::Sparse { rows, .. } = a.entries else { unreachable!("only a sparse A has this factor") };
        [&mut self.values, &mut self.row, &mut self.diagonal].into_iter().for_each(|values| values.fill(0.0));
        self.is_free.fill(false);
        for j in face.free.iter().map(|&j| j as usize) {
            self.is_free[j] = true;
            self.diagonal[self.places[j] as usize] = a.root(j).hypot(face.shift.map_or(0.0, |shift| shift[j].sqrt()));
        }
        for k in 0..self.a_rows.len() {
            let ((first, i), mut is_empty) = (self.a_rows[k], true);
            for (j, value) in rows.line(i as usize).filter(|&(j, value)| self.is_free[j] && value != 0.0) {
                self.row[self.places[j] as usize] += value;
                is_empty = false;
            }
            if !is_empty {
                context.spend(self.rotate_in(first as usize))?;
            }
        }
        for k in 0..a.n {
            let is_dependent = self.diagonal[k].abs() <= DEPENDENT.max(self.epsilon) * a.norms[self.order[k] as usize];
            if is_dependent && std::mem::take(&mut self.diagonal[k]) != 0.0 {
                let span = self.starts[k]..self.starts[k + 1];
                span.for_each(|at| self.row[self.columns[at] as usize] = std::mem::take(&mut self.values[at]));
                context.spend(self.rotate_in(k))?;
            }
        }
        Ok(true)
    }

    /// y is also zero for the variables that were left out.
    fn solve(&mut self, context: &Context, _: &Matrix, z: &[f64], y: &mut [f64]) -> Flow {
        let Self { order, starts, columns, values, diagonal, row: w, .. } = self;
        let row = |k: usize| (starts[k]..starts[k + 1]).map(|at| (columns[at] as usize, values[at]));
        let divided = |value: f64, k: usize| if diagonal[k] == 0.0 { 0.0 } else { value / diagonal[k] };
        w.iter_mut().zip(&*order).for_each(|(w, &j)| *w = z[j as usize]);
        for k in 0..w.len() {
            w[k] = divided(w[k], k);
            row(k).for_each(|(i, value)| w[i] -= value * w[k]);
        }
        for k in (0..w.len()).rev() {
            w[k] = divided(w[k] - row(k).map(|(i, value)| value * w[i]).sum::<f64>(), k);
        }
        w.iter_mut().zip(&*order).for_each(|(w, &j)| y[j as usize] = std::mem::take(w));
        context.spend(2 * values.len() + 20 * w.len())
    }
}
