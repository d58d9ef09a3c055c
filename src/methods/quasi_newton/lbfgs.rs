//! The latest steps S and their products Y = H S, which are exact on every face, and the quasi-Newton steps that they
//! give. With D the scale, A = SᵀY and C = SᵀD S, the model of H is Y A⁻¹Yᵀ + θ (D − D S C⁻¹SᵀD).
//!
//! W holds each pair as two columns, s and D⁻¹y, scaled so that sᵀy = 1.

use crate::base::Team;
use crate::base::pass::{dot, pass};
use crate::base::processor::vectorized;
use bqp_kernel::tolerances::SINGULAR_PIVOT;

pub const MAX_PAIRS: usize = 10;
const WIDTH: usize = 2 * MAX_PAIRS;
/// The rows that hold the eight sums of each pair.
const NEW_PAIR_ROWS: usize = 4;

/// The changed rows that are gathered at a time.
pub const BATCH: usize = 32;

#[derive(Clone, Copy, Default)]
pub struct RowChange {
    pub row: usize,
    pub weight: f64,
    pub force: f64,
}

/// A weight for each column of W.
pub type Weights = [f64; WIDTH];

/// The inner products of W's columns.
pub struct InnerProducts {
    /// C where both columns are steps, and A where both are products.
    whole: [Weights; WIDTH],
    /// WᵀD W on the face.
    on_face: [Weights; WIDTH],
    /// What this rank has to add: to the products on the face, then to a vector of sums, then what `update_products` finds.
    pending: [Weights; WIDTH + 1 + NEW_PAIR_ROWS],
}

pub struct Pairs<'a> {
    /// Pair k is columns 2k and 2k + 1.
    columns: [&'a mut [f64]; WIDTH],
    products: &'a mut InnerProducts,
    capacity: usize,
    /// The pairs that have been stored, with those that have been replaced.
    stored: usize,
}

pass! {
    fn update_products([], [s, y, new_s, new_y, z, is_free, scale], []) -> [c, a, ss, sy, ys, yy, sz, yz;] {
        let free_s = is_free * s;
        let free_y = is_free * y;
        let new_s = scale * new_s;
        let new_y = scale * new_y;
        *c += s * new_s;
        *a += s * new_y;
        *ss += free_s * new_s;
        *sy += free_s * new_y;
        *ys += free_y * new_s;
        *yy += free_y * new_y;
        *sz += free_s * z;
        *yz += free_y * z;
    }

    fn normalize([factor], [scale], [s, y]) -> [;] {
        *s = factor * *s;
        *y = factor * *y / scale;
    }

    fn add_pair([a, b], [s, y], [sum]) -> [;] {
        *sum += a * s + b * y;
    }
}

impl InnerProducts {
    pub const ZERO: Self =
        Self { whole: [[0.0; WIDTH]; WIDTH], on_face: [[0.0; WIDTH]; WIDTH], pending: [[0.0; WIDTH]; _] };
}

impl<'a> Pairs<'a> {
    pub fn new(vectors: impl Iterator<Item = &'a mut [f64]>, products: &'a mut InnerProducts) -> Self {
        let mut columns: [&mut [f64]; WIDTH] = Default::default();
        let width = columns.iter_mut().zip(vectors).map(|(column, vector)| *column = vector).count();
        Self { columns, products, capacity: width / 2, stored: 0 }
    }

    pub fn len(&self) -> usize {
        self.stored.min(self.capacity)
    }

    /// The first column of each pair, from the newest to the oldest.
    fn by_age(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (self.stored - self.len()..self.stored).rev().map(|k| 2 * (k % self.capacity))
    }

    /// The places of the next step and its product, which are those of the oldest.
    pub fn next(&mut self) -> [&mut [f64]; 2] {
        let [s, y, ..] = &mut self.columns[2 * (self.stored % self.capacity)..] else { unreachable!() };
        [s, y]
    }

    /// Keeps the pair that is in `next`. `update_products` must follow.
    pub fn store(&mut self, team: &Team, scale: &[f64], curvature: f64) {
        normalize(team, [1.0 / curvature.sqrt()], [scale], self.next());
        self.stored += 1;
    }

    /// Keeps only the pair that has just been stored.
    pub fn forget_older(&mut self) {
        let Some(newest) = self.by_age().next() else { return };
        self.columns.swap(0, newest);
        self.columns.swap(1, newest + 1);
        self.stored = 1;
    }

    /// For each of the `changes`, notes its weight × the square of its row of W for the products on the face, and its force × that row for
    /// `apply_changes`.
    #[inline(never)]
    pub fn change_rows(&mut self, changes: &[RowChange]) {
        let width = 2 * self.len();
        let pending = &mut self.products.pending;
        let columns = &self.columns[..width];
        vectorized(
            #[inline(always)]
            || {
                for batch in changes.chunks(BATCH) {
                    let mut rows = [[0.0; WIDTH]; BATCH];
                    for (k, column) in columns.iter().enumerate() {
                        rows.iter_mut().zip(batch).for_each(|(row, change)| row[k] = column[change.row]);
                    }
                    for k in (0..width).chain([WIDTH]) {
                        let mut sums = pending[k];
                        for (row, change) in rows.iter().zip(batch) {
                            let factor = row.get(k).map_or(change.force, |entry| change.weight * entry);
                            sums = std::array::from_fn(|j| sums[j] + factor * row[j]);
                        }
                        pending[k] = sums;
                    }
                }
            },
        );
    }

    /// Takes in the changes of all ranks. Returns the sum of their forces times their rows.
    pub fn apply_changes(&mut self, team: &Team) -> Weights {
        let InnerProducts { on_face, pending, .. } = self.products;
        team.combine(pending.as_flattened_mut(), WIDTH * (WIDTH + 1 + NEW_PAIR_ROWS));
        on_face
            .as_flattened_mut()
            .iter_mut()
            .zip(pending.as_flattened_mut())
            .for_each(|(sum, more)| *sum += std::mem::take(more));
        std::mem::take(&mut pending[WIDTH])
    }

    /// Settles, and computes the newest pair's products. Returns θ, and Wᵀz on the face.
    pub fn update_products(&mut self, team: &Team, [z, is_free, scale]: [&[f64]; 3]) -> (f64, Weights) {
        let (mut slopes, Some(new)) = ([0.0; WIDTH], self.by_age().next()) else { return (1.0, [0.0; WIDTH]) };
        let len = self.len();
        let columns = &self.columns;
        let new_pair_sums = self.products.pending[WIDTH + 1..].as_flattened_mut().as_chunks_mut().0;
        for (sums, pair) in new_pair_sums.iter_mut().zip(columns.chunks(2)).take(len) {
            *sums = team.apart(|| {
                update_products(team, [], [pair[0], pair[1], columns[new], columns[new + 1], z, is_free, scale], [])
            });
        }
        self.apply_changes(team);
        let InnerProducts { whole, on_face, pending } = self.products;
        for (k, sums) in (0..2 * len).step_by(2).zip(pending[WIDTH + 1..].as_flattened_mut().as_chunks_mut().0) {
            let [c, a, ss, sy, ys, yy, sz, yz] = std::mem::take(sums);
            slopes[k] = sz;
            slopes[k + 1] = yz;
            for (i, j, value) in [(k, new, c), (k + 1, new + 1, a)] {
                whole[i][j] = value;
                whole[j][i] = value;
            }
            for (i, j, value) in [(k, new, ss), (k, new + 1, sy), (k + 1, new, ys), (k + 1, new + 1, yy)] {
                on_face[i][j] = value;
                on_face[j][i] = value;
            }
        }
        ((on_face[new + 1][new + 1] / whole[new][new]).sqrt().max(1.0 / whole[new][new]), slopes)
    }

    /// The weights c for which v + W c minimizes the model on the face, given `sums` = WᵀD v. Here v is the step of
    /// θ D on the face, and is prescribed off it.
    pub fn solve(&self, theta: f64, mut sums: Weights) -> Weights {
        let width = 2 * self.len();
        let InnerProducts { whole, on_face, .. } = &*self.products;
        let mut matrix = [[0.0; WIDTH]; WIDTH];
        for (i, row) in matrix[..width].iter_mut().enumerate() {
            let factor = if i % 2 == 0 { 1.0 } else { -theta };
            *row = std::array::from_fn(|j| factor * whole[i][j] - on_face[i][j]);
            row[i] += SINGULAR_PIVOT * factor * whole[i][i];
        }
        for k in 0..width {
            let pivot = (k..width).max_by(|&a, &b| matrix[a][k].abs().total_cmp(&matrix[b][k].abs())).unwrap_or(k);
            matrix.swap(k, pivot);
            sums.swap(k, pivot);
            let row = matrix[k];
            for i in k + 1..width {
                let ratio = matrix[i][k] / row[k];
                matrix[i].iter_mut().zip(row).for_each(|(entry, above)| *entry -= ratio * above);
                sums[i] -= ratio * sums[k];
            }
        }
        for k in (0..width).rev() {
            sums[k] = (k + 1..width).fold(sums[k], |sum, j| sum - matrix[k][j] * sums[j]) / matrix[k][k];
        }
        sums
    }

    /// sum += W c
    pub fn add_to(&self, team: &Team, c: &Weights, sum: &mut [f64]) {
        for k in self.by_age() {
            add_pair(team, [c[k], c[k + 1]], [self.columns[k], self.columns[k + 1]], [sum]);
        }
    }

    /// The pairs that keep a fair fraction of their curvature on the face, with that curvature.
    fn curved(&self) -> impl DoubleEndedIterator<Item = (usize, f64)> {
        self.by_age().map(|k| (k, self.products.on_face[k][k + 1])).filter(|&(_, curvature)| curvature > 1e-2)
    }

    /// The first loop of Nocedal's recursion (1980) on the face: the c that leaves the force −z + D W c to precondition.
    pub fn before_preconditioner(&self, slopes: &Weights) -> Weights {
        let mut c = [0.0; WIDTH];
        for (k, curvature) in self.curved() {
            c[k + 1] = (slopes[k] - inner(&self.products.on_face[k], &c)) / curvature;
        }
        c
    }

    /// The second loop: the c to add, as W c, to the preconditioned force p. `weighted` is D p.
    pub fn after_preconditioner(&self, team: &Team, first: &Weights, weighted: &[f64]) -> Weights {
        let mut c = [0.0; WIDTH];
        let mut curvatures = [0.0; WIDTH];
        team.apart(|| {
            self.curved().for_each(|(k, _)| [curvatures[k]] = dot(team, [], [self.columns[k + 1], weighted], []))
        });
        team.combine(&mut curvatures, WIDTH);
        for (k, curvature) in self.curved().rev() {
            c[k] = -first[k + 1] - (curvatures[k] + inner(&self.products.on_face[k + 1], &c)) / curvature;
        }
        c
    }
}

fn inner(a: &Weights, b: &Weights) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
