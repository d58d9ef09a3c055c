//! Each face solver alone, against Gaussian elimination.

use std::pin::pin;
use std::task::{Poll, Waker};
use std::time::Instant;

use fastrand::Rng;

use super::band_cholesky::Band;
use super::cg::{self, Goal, System, Vectors};
use super::dense_cholesky::DenseFactor;
use super::incomplete_cholesky::Incomplete;
use super::low_rank::LowRank;
use super::multigrid::Multigrid;
use super::ordering::Ordering;
use super::simplicial_cholesky::Simplicial;
use super::sparse_qr::SparseQr;
use super::supernodal_cholesky::Supernodal;
use super::{Face, FaceSolver};
use crate::base::{Context, Flow};
use crate::certify::eigenvalue::Network;
use crate::matrix::rectangular::{Layout, StoredA};
use crate::matrix::symmetric::graph::Profile;
use crate::matrix::symmetric::{Packed, Sliced, Sparse};

/// A symmetric matrix in full.
struct Matrix(Vec<Vec<f64>>);

impl Matrix {
    /// Conductances between `i` and `i + step` for each of the `steps`, and `ground` at every seventh variable.
    fn network(random: &mut Rng, n: usize, steps: &[usize], ground: f64) -> Self {
        let mut rows = vec![vec![0.0; n]; n];
        for (i, j) in steps.iter().flat_map(|&step| (step..n).map(move |i| (i, i - step))) {
            let conductance = 0.5 + random.f64();
            [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)]
                .into_iter()
                .for_each(|(i, j, sign)| rows[i][j] += sign * conductance);
        }
        (0..n).skip(3).step_by(7).for_each(|i| rows[i][i] += ground);
        Self(rows)
    }

    fn low_rank(random: &mut Rng, n: usize, rank: usize, diagonal: f64) -> Self {
        let loadings: Vec<Vec<f64>> = (0..n).map(|_| (0..rank).map(|_| random.f64() - 0.5).collect()).collect();
        let entry = |i: usize, j: usize| dot(&loadings[i], &loadings[j]) + if i == j { diagonal } else { 0.0 };
        Self((0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect())
    }

    fn diagonal(&self) -> Vec<f64> {
        self.0.iter().enumerate().map(|(i, row)| row[i]).collect()
    }

    fn packed(&self) -> Vec<f64> {
        self.0.iter().enumerate().flat_map(|(i, row)| row[..=i].to_vec()).collect()
    }

    fn sparse(&self) -> Sparse {
        let mut cuts = vec![0];
        let mut columns = Vec::new();
        let mut values = Vec::new();
        for (i, row) in self.0.iter().enumerate() {
            for part in [0..i, i + 1..row.len()] {
                part.filter(|&j| row[j] != 0.0).for_each(|j| {
                    columns.push(j as u32);
                    values.push(row[j]);
                });
                cuts.push(columns.len() as u32);
            }
        }
        Sparse::new(cuts, columns, values, self.diagonal())
    }

    /// (H_FF + shift) v on the face, and 0 off it.
    fn multiply(&self, face: Face, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; v.len()];
        for i in face.free.iter().map(|&i| i as usize) {
            let on_face = face.free.iter().map(|&j| self.0[i][j as usize] * v[j as usize]);
            product[i] = on_face.sum::<f64>() + face.shift.map_or(0.0, |shift| shift[i] * v[i]);
        }
        product
    }

    /// The reference. None if the face's matrix is not positive definite.
    fn eliminate(&self, face: Face, r: &[f64]) -> Option<Vec<f64>> {
        let free: Vec<usize> = face.free.iter().map(|&i| i as usize).collect();
        let entry = |i: usize, j: usize| self.0[i][j] + face.shift.filter(|_| i == j).map_or(0.0, |shift| shift[i]);
        let mut rows: Vec<Vec<f64>> =
            free.iter().map(|&i| free.iter().map(|&j| entry(i, j)).chain([r[i]]).collect()).collect();
        for k in 0..free.len() {
            let pivot_row = Some(rows[k].clone()).filter(|row| row[k] > 0.0)?;
            for (_, row) in rows.iter_mut().enumerate().filter(|&(i, _)| i != k) {
                let ratio = row[k] / pivot_row[k];
                row.iter_mut().zip(&pivot_row).for_each(|(entry, pivot)| *entry -= ratio * pivot);
            }
        }
        let mut y = vec![0.0; r.len()];
        free.iter().zip(&rows).enumerate().for_each(|(k, (&i, row))| y[i] = row[free.len()] / row[k]);
        Some(y)
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn context() -> Context {
    Context::new(0, 2, -1.0, Instant::now())
}

#[track_caller]
fn assert_near(found: &[f64], wanted: &[f64], fraction: f64) {
    let error: f64 = found.iter().zip(wanted).map(|(found, wanted)| (found - wanted).powi(2)).sum();
    assert!(error <= fraction * fraction * dot(wanted, wanted), "{:e}", (error / dot(wanted, wanted)).sqrt());
}

/// Tries `solve(face, r)` on faces that change by little and by much, with and without a shift. A singular H gets a
/// right-hand side in its range, and is judged by the residual.
#[track_caller]
fn check(h: &Matrix, is_singular: bool, takes_shift: bool, mut solve: impl FnMut(Face, &[f64]) -> Vec<f64>) {
    let n = h.0.len();
    let scale = h.diagonal();
    let mut random = Rng::with_seed(1);
    let mut is_free = vec![true; n];
    for changes in [0, 1, 1, 2, 0, 11, n / 2, 1, 3, n, 2, 9, 1] {
        (0..changes).for_each(|_| is_free[random.usize(..n)] ^= true);
        let free: Vec<u32> = (0..n as u32).filter(|&i| is_free[i as usize]).collect();
        let [shift, v] = [(); 2].map(|()| (0..n).map(|_| random.f64()).collect::<Vec<_>>());
        let shift = (takes_shift && changes == 3).then_some(&shift[..]);
        let face = Face { free: &free, scale: &scale, shift, least_ridge: 1e-10 };
        let r = if is_singular { h.multiply(face, &v) } else { v };
        let y = solve(face, &r);
        assert!((0..n).all(|i| is_free[i] || y[i] == 0.0));
        match is_singular {
            true => assert_near(&h.multiply(face, &y), &r, 1e-8),
            false => assert_near(&y, &h.eliminate(face, &r).unwrap(), 1e-9),
        }
    }
}

#[track_caller]
fn check_factor<M>(h: &Matrix, stored: &M, is_singular: bool, mut factor: impl FaceSolver<M>) {
    let context = context();
    check(h, is_singular, true, |face, r| {
        let mut y = vec![f64::NAN; r.len()];
        assert!(factor.prepare(&context, stored, face).unwrap());
        factor.solve(&context, stored, r, &mut y).map(|()| y).unwrap()
    });
}

#[test]
fn dense_cholesky() {
    for (n, rank, diagonal) in [(1, 1, 1.0), (7, 7, 0.1), (33, 5, 0.0), (150, 150, 0.1), (150, 40, 0.0), (613, 9, 0.1)]
    {
        let h = Matrix::low_rank(&mut Rng::with_seed(2), n, rank, diagonal);
        check_factor(&h, &Packed { n, values: &h.packed() }, diagonal == 0.0, DenseFactor::default());
    }
}

#[test]
fn woodbury() {
    let h = Matrix::low_rank(&mut Rng::with_seed(3), 200, 9, 0.3);
    let packed = Packed { n: 200, values: &h.packed() };
    check_factor(&h, &packed, false, LowRank::find(&context(), packed, &h.diagonal(), 20).unwrap().unwrap());
}

#[test]
fn band_cholesky() {
    for (width, ground) in [(1, 1.0), (2, 0.0), (3, 1.0), (8, 1.0), (5, 0.0)] {
        let h = Matrix::network(&mut Rng::with_seed(4), 90, &[1, width], ground);
        check_factor(&h, &h.sparse(), ground == 0.0, Band::new(90, width).unwrap());
    }
}

#[test]
fn sparse_cholesky() {
    for (n, steps, ground) in [(50, [1, 7, 20], 1.0), (240, [1, 6, 36], 1.0), (240, [1, 15, 16], 0.0)] {
        let h = Matrix::network(&mut Rng::with_seed(5), n, &steps, ground);
        let ordering = Ordering::new(&h.sparse(), Profile::of(&h.sparse())).unwrap();
        check_factor(&h, &h.sparse(), ground == 0.0, Supernodal::new(&h.sparse(), &ordering).unwrap());
        check_factor(&h, &h.sparse(), ground == 0.0, Simplicial::new(&h.sparse(), &ordering).unwrap());
    }
}

#[test]
fn a_sliced_face_multiplies_as_the_matrix_does() {
    let mut h = Matrix::network(&mut Rng::with_seed(6), 203, &[1, 9], 1.0);
    // Long rows: two in one slice, and one in the last.
    for (hub, step) in [(4, 2), (6, 3), (100, 1), (202, 7)] {
        (0..203).step_by(step).filter(|&j| j != hub).for_each(|j| {
            h.0[hub][j] = 0.01;
            h.0[j][hub] = 0.01;
        });
    }
    let whole = h.sparse();
    let random = &mut Rng::with_seed(1);
    let mut sliced = Sliced::default();
    for fraction in [0.1, 1.0, 0.5, 0.0, 0.9] {
        let free: Vec<u32> = (0..203).filter(|_| random.f64() < fraction).collect();
        let v: Vec<f64> = (0..203).map(|_| random.f64()).collect();
        let on_face = |vector: &[f64]| free.iter().map(|&i| vector[i as usize]).collect::<Vec<_>>();
        let wanted = on_face(&h.multiply(Face { free: &free, scale: &v, shift: None, least_ridge: 0.0 }, &v));
        let mut found = vec![f64::NAN; free.len()];
        sliced.extract(&whole, &free, &mut [0; 203]).unwrap();
        let curvature = sliced.multiply(&context().team, &on_face(&v), &mut found);
        assert_near(&found, &wanted, 1e-14);
        assert_near(&[curvature], &[dot(&wanted, &on_face(&v))], 1e-13);
    }
}

#[test]
fn sparse_qr() {
    let m = 90;
    let n = 40;
    let random = &mut Rng::with_seed(7);
    let (rows, columns): (Vec<i32>, Vec<i32>) =
        (0..4 * n).map(|k| (if k < n { k } else { random.i32(0..m) }, k % n)).unzip();
    let values: Vec<f64> = rows.iter().map(|_| 0.5 + random.f64()).collect();
    // Empty rows keep it from being stored densely.
    let m = 10 * m as usize;
    let n = n as usize;
    let context = context();
    let mut stored = StoredA::new(m, n, Layout::Coordinate { rows: &rows, columns: &columns }, false).unwrap();
    stored.load(&context.team, [&values, &[], &[]], false).unwrap();
    let mut a = stored.matrix(&values);
    a.sparse_rows().unwrap().unwrap();
    let full: Vec<Vec<f64>> =
        (0..n).map(|j| (vec![0.0; m], j)).map(|(mut column, j)| (a.copy_column(j, &mut column), column).1).collect();
    let h = Matrix(full.iter().map(|left| full.iter().map(|right| dot(left, right)).collect()).collect());
    for longest in [usize::MAX, 4] {
        check_factor(&h, &a, false, SparseQr::new(&context, &a, longest, f64::INFINITY).unwrap().unwrap());
    }
}

#[test]
fn a_factor_refuses_an_indefinite_face() {
    let h = Matrix(vec![vec![1.0, 1.1], vec![1.1, 1.0]]);
    let free = [0, 1];
    let face = Face { free: &free, scale: &[1.0; 2], shift: None, least_ridge: 1e-10 };
    assert!(!DenseFactor::default().prepare(&context(), &Packed { n: 2, values: &h.packed() }, face).unwrap());
    assert!(!Band::new(2, 1).unwrap().prepare(&context(), &h.sparse(), face).unwrap());
}

struct Preconditioned<'a>(&'a Sparse, Option<&'a mut dyn FaceSolver>);

impl System for Preconditioned<'_> {
    async fn multiply(&mut self, context: &Context, _: &[f64], p: &[f64], q: &mut [f64]) -> Flow<f64> {
        Ok(self.0.multiply(&context.team, p, q))
    }

    async fn precondition(&mut self, context: &Context, _: &[f64], r: &[f64], y: &mut [f64]) -> Flow<bool> {
        self.1.as_mut().map_or(Ok(false), |method| method.solve(context, self.0, r, y).map(|()| true))
    }
}

/// The most iterations that CG needs on any face.
fn check_cg(h: &Matrix, mut method: Option<&mut dyn FaceSolver>) -> usize {
    let context = context();
    let sparse = h.sparse();
    let n = h.0.len();
    let mut most = 0;
    check(h, false, false, |face, r| {
        let [mut weight, mut residual, mut y, mut p, mut q] = [(); 5].map(|()| vec![0.0; n]);
        face.free.iter().map(|&i| i as usize).for_each(|i| {
            weight[i] = 1.0 / face.scale[i];
            residual[i] = r[i];
        });
        assert!(method.as_mut().is_none_or(|method| method.prepare(&context, &sparse, face).unwrap()));
        let goal = Goal {
            relative: 1e-12,
            absolute: 0.0,
            residual_sq_goal: 0.0,
            noise_factor: 0.0,
            length_sq: 0.0,
            flat: 1e-15,
            max_iterations: n,
            max_work: usize::MAX,
        };
        let vectors = Vectors { weight: &weight, residual: &mut residual, solution: &mut y, scratch: [&mut p, &mut q] };
        let system = &mut Preconditioned(&sparse, method.as_deref_mut().map(|method| method as _));
        let mut count = 0;
        let outcome = pin!(cg::solve(system, &context, goal, vectors, |_| false, &mut count))
            .poll(&mut std::task::Context::from_waker(Waker::noop()));
        assert!(matches!(outcome, Poll::Ready(Ok(_))));
        most = most.max(count);
        y
    });
    most
}

#[test]
fn conjugate_gradients_and_their_preconditioners() {
    let h = Matrix::network(&mut Rng::with_seed(6), 324, &[1, 18], 0.05);
    let mut multigrid = Multigrid::new(&context(), &h.sparse(), Vec::new(), |_| true).unwrap().unwrap();
    let counts =
        [check_cg(&h, None), check_cg(&h, Some(&mut Incomplete::default())), check_cg(&h, Some(&mut multigrid))];
    assert!(2 * counts[1] < counts[0] && counts[2] < counts[1], "{counts:?}");
}

#[test]
fn the_bound_on_the_least_eigenvalue_is_true_and_not_far_off() {
    for seed in 0..200 {
        let random = &mut Rng::with_seed(seed);
        let n = random.usize(12..80);
        let step = random.usize(2..10);
        let ground = 10_f64.powi(random.i32(-6..2));
        let mut h = Matrix::network(random, n, &[1, step], ground);
        let signs: Vec<f64> = (0..n).map(|_| if random.bool() { 1.0 } else { -1.0 }).collect();
        (0..n * n).for_each(|k| h.0[k / n][k % n] *= signs[k / n] * signs[k % n]);
        let units: Vec<f64> = (0..n).map(|i| f64::from(i == 3 || seed % 2 == 0 || random.u8(..9) > 0)).collect();
        let mu = Network { h: &h.sparse(), units: &units }
            .least_eigenvalue(&context().team, [&mut vec![f64::NAN; n], &mut vec![f64::NAN; n]])
            .unwrap();
        let free: Vec<u32> = (0..n as u32).filter(|&i| units[i as usize] > 0.0).collect();
        let scale = h.diagonal();
        let is_below = |mu: f64| {
            let shift: Vec<f64> = scale.iter().map(|scale| -mu * scale).collect();
            h.eliminate(Face { free: &free, scale: &scale, shift: Some(&shift), least_ridge: 0.0 }, &units).is_some()
        };
        assert!(mu > 0.0 && is_below(mu) && (seed % 2 == 1 || !is_below(1e3 * mu)), "{mu:e} for seed {seed}");
    }
}
