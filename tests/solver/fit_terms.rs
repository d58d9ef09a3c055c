//! Weights, ridges, the linear term, the residual that is enough and the choice among minimizers, through the C functions.

use crate::common::c_api::{Handle, Variant};
use crate::common::exact::Wide;
use crate::common::fits::{self, FORMATS, Fitted, Format, LeastSquares, norm};
use crate::common::seeds::for_each_seed;
use crate::common::{INF, options};
use bqp::{Minimizer, Options, Status};
use fastrand::Rng;

const LARGEST: usize = 150;

/// Solves by products for one seed in five, and otherwise in the seed's format.
fn solve<R: Variant>(fit: &LeastSquares, terms: [&[f64]; 3], minimizer: Minimizer, seed: u64) -> Fitted {
    let mut options = Options::for_precision::<R>();
    options.infinity = INF;
    options.extras.minimizer = minimizer;
    options.print_level = std::env::var_os("BQP_LOG").is_some().into();
    let mut handle = Handle::<R>::new(&options);
    let posed = fit.posed(FORMATS[seed as usize % FORMATS.len()], false);
    handle.import_a(fit, &posed);
    assert_eq!(handle.set_terms(terms, 0.0), 0);
    let is_readable = posed.values.iter().all(|value| value.is_finite());
    if seed % 25 < 5 && is_readable { handle.fit_by_products(fit).0 } else { handle.fit(fit, &posed.values) }
}

/// The same fit, with each row divided by the root of its weight, and with rows of no weight that hold anything.
fn with_weights(fit: &LeastSquares, rng: &mut Rng) -> (LeastSquares, Vec<f64>) {
    let roots: Vec<f64> = (0..fit.m).map(|_| 2_f64.powi(rng.i32(-8..=8))).collect();
    let mut weighted = fit.clone();
    let masked = rng.usize(..4);
    let junk = [f64::NAN, 1e20, 1.0][rng.usize(..3)];
    for column in &mut weighted.columns {
        column.iter_mut().for_each(|(i, a)| *a /= roots[*i]);
        column.extend((fit.m..fit.m + masked).map(|i| (i, junk)).filter(|_| rng.bool()));
    }
    weighted.b = fit.b.iter().zip(&roots).map(|(b, root)| b / root).chain(vec![f64::NAN; masked]).collect();
    weighted.m += masked;
    (weighted, roots.iter().map(|root| root * root).chain(vec![0.0; masked]).collect())
}

/// A ridge for each variable is one more row for each.
fn weights_and_ridges_fault<R: Variant>(seed: u64) -> Option<String> {
    let (fit, description) = fits::planted(seed, LARGEST, 10);
    let rng = &mut Rng::with_seed(!seed);
    let mut plain = fit.rounded::<R>();
    let (weighted, weights) = with_weights(&plain, rng);
    let mut ridges = Vec::new();
    if rng.bool() {
        for j in 0..plain.n() {
            let root =
                2_f64.powi(plain.column_norm(j).max(1e-9).log2() as i32 - rng.i32(0..12)) * f64::from(rng.bool());
            plain.columns[j].push((plain.m + j, root));
            ridges.push(root * root);
        }
        plain.m += plain.n();
        plain.optimum = Vec::new();
        plain.b.resize(plain.m, 0.0);
    }
    let mut fitted = solve::<R>(&weighted, [&weights, &ridges, &[]], Minimizer::Any, seed);
    fitted.r_norm[0] = norm(ridges.iter().zip(&fitted.x).map(|(ridge, x)| ridge.sqrt() * x)).hypot(fitted.r_norm[0]);
    plain.fault(&fitted, R::EPSILON).map(|fault| format!("{description}: {fault}"))
}

#[test]
fn weights_masks_and_ridges_are_the_same_as_other_rows() {
    for_each_seed(6, &[], weights_and_ridges_fault::<f64>);
    for_each_seed(12, &[], weights_and_ridges_fault::<f32>);
}

/// Moves part of b into the linear term, and adds to the multipliers, which leaves the optimum where it is. The box is
/// closed, since the term's rounding could tilt a flat direction.
fn linear_term_fault<R: Variant>(seed: u64) -> Option<String> {
    let (mut fit, description) = fits::planted(seed, LARGEST, 10);
    let rng = &mut Rng::with_seed(!seed);
    let size = fit.size(0, &fit.optimum);
    let moved = size / (fit.m as f64).sqrt() * [0.0, 1e-6, 1.0][rng.usize(..3)];
    let shift: Vec<f64> = (0..fit.m.max(fit.n())).map(|_| moved * (rng.f64() - 0.5)).collect();
    let mut linear = fit.product(&shift, true)[..fit.n()].to_vec();
    fit.b.iter_mut().zip(&shift).for_each(|(b, shift)| *b += shift);
    for (j, linear) in linear.iter_mut().enumerate() {
        let x = fit.optimum[j];
        let length = if fit.column_norm(j) > 0.0 { fit.column_norm(j) } else { 1.0 };
        *linear += (f64::from(x == fit.lower[j]) - f64::from(x == fit.upper[j])) * size * length * rng.f64().powi(8);
        *linear = R::narrow(*linear).into();
        let room = 10.0 * size / length;
        fit.lower[j] = fit.lower[j].max(x - room);
        fit.upper[j] = fit.upper[j].min(x + room);
    }
    let fit = fit.rounded::<R>();
    let Fitted { x, report, .. } = solve::<R>(&fit, [&[], &[], &linear], Minimizer::Any, seed);
    let objective = |x: &[f64]| {
        let squares = fit.residual(0, x).into_iter().map(|r| Wide::of(0.5 * r) * r);
        squares.chain(linear.iter().zip(x).map(|(&g, &x)| Wide::of(g) * x)).sum::<Wide>().value()
    };
    let found = objective(&x);
    let least = objective(&fit.optimum);
    let error = 80.0 * R::EPSILON * fit.size(0, &fit.optimum);
    let of_linear: f64 = linear.iter().zip(&fit.optimum).map(|(g, x)| 8.0 * R::EPSILON * (g * x).abs()).sum();
    let allowed = 1e-8 * least.abs() + error * (norm(fit.residual(0, &fit.optimum)) + error) + of_linear;
    let is_inside = (0..fit.n()).all(|j| (fit.lower[j]..=fit.upper[j]).contains(&x[j]));
    let is_right = report.status == Status::Solved && is_inside && found - least <= allowed;
    (!is_right)
        .then(|| format!("{description}: {:?}, {:e} above {least:e}, of {allowed:e}", report.status, found - least))
}

#[test]
fn a_linear_term_keeps_a_planted_optimum() {
    for_each_seed(6, &[], linear_term_fault::<f64>);
    for_each_seed(12, &[], linear_term_fault::<f32>);
}

/// The rank of some columns, by Gram and Schmidt's method, and what is left of `v` outside their span.
fn rank_and_rest(columns: impl Iterator<Item = Vec<f64>>, v: &[f64]) -> (usize, f64) {
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let project = |basis: &[Vec<f64>], mut v: Vec<f64>| {
        for q in basis.iter().chain(basis) {
            let part: f64 = q.iter().zip(&v).map(|(q, v)| q * v).sum();
            v.iter_mut().zip(q).for_each(|(v, q)| *v -= part * q);
        }
        (norm(v.iter().copied()), v)
    };
    for column in columns {
        let length = norm(column.iter().copied());
        let (distance, rest) = project(&basis, column);
        basis.extend((distance > 1e-9 * length).then(|| rest.iter().map(|entry| entry / distance).collect()));
    }
    (basis.len(), project(&basis, v.to_vec()).0)
}

#[test]
fn among_several_minimizers_the_one_that_is_asked_for_is_given() {
    for_each_seed(20, &[], |seed| {
        let rng = &mut Rng::with_seed(seed);
        let m = rng.usize(1..90);
        let n = rng.usize(2..90);
        let rank = rng.usize(1..40);
        let mut whole = |len: usize| (0..len).map(|_| f64::from(rng.i8(-3..=3))).collect::<Vec<_>>();
        let left = whole(m * rank);
        let right = whole(rank * n);
        let b = whole(m);
        let entry = |i: usize, j: usize| (0..rank).map(|k| left[i * rank + k] * right[k * n + j]).sum::<f64>();
        let fit = LeastSquares::new(m, (0..n).map(|j| (0..m).map(|i| (i, entry(i, j))).collect()).collect(), b);
        let basic = solve::<f64>(&fit, [&[]; 3], Minimizer::Basic, seed);
        let used: Vec<usize> = (0..n).filter(|&j| basic.x[j] != 0.0).collect();
        let columns = used.iter().map(|&j| (0..m).map(|i| entry(i, j)).collect());
        let is_basic = rank_and_rest(columns, &fit.b).0 == used.len();

        let free = LeastSquares { lower: vec![-1e6; n], ..fit.clone() };
        let shortest = solve::<f64>(&free, [&[]; 3], Minimizer::Shortest, seed);
        let rows = (0..m).map(|i| (0..n).map(|j| entry(i, j)).collect());
        let is_shortest = rank_and_rest(rows, &shortest.x).1 <= 1e-8 * norm(shortest.x.iter().copied()) + 1e-14;
        let fault = fit.fault(&basic, f64::EPSILON).or(free.fault(&shortest, f64::EPSILON));
        let fault = fault.or((!(is_basic && is_shortest)).then(|| format!("basic {is_basic}, shortest {is_shortest}")));
        fault.map(|fault| format!("seed {seed}, {m} x {n} of rank {rank}: {fault}"))
    });
}

/// Solves for x = 1 + a wave, from a start of 3, stored and by products.
fn answers_of_large(m: usize, columns: &[Vec<(usize, f64)>], lower: f64, minimizer: Minimizer) -> [Vec<f64>; 2] {
    let n = columns.len();
    let mut fit = LeastSquares::new(m, columns.to_vec(), vec![0.0; m]);
    fit.b = fit.residual(0, &(0..n).map(|j| 1.0 + 0.5 * (j as f64).sin()).collect::<Vec<_>>())[..m].to_vec();
    fit.lower.fill(lower);
    fit.start.fill(3.0);
    // These seeds give A by columns, and by products.
    [9, 4].map(|seed| {
        let fitted = solve::<f64>(&fit, [&[]; 3], minimizer, seed);
        fit.assert_solved(&fitted);
        fitted.x
    })
}

/// The columns of the differences between neighbours on a grid. Their null space is the constant vector.
fn differences(width: usize, height: usize) -> (usize, Vec<Vec<(usize, f64)>>) {
    let n = width * height;
    let edges = (0..n).filter(|j| j % width > 0).map(|j| (j - 1, j)).chain((width..n).map(|j| (j - width, j)));
    let mut columns = vec![Vec::new(); n];
    let mut m = 0;
    for (from, to) in edges {
        columns[from].push((m, -1.0));
        columns[to].push((m, 1.0));
        m += 1;
    }
    (m, columns)
}

#[test]
fn a_large_sparse_fit_has_the_shortest_minimizer() {
    for (m, mut columns) in [differences(3000, 1), differences(50, 50), differences(1500, 2)] {
        columns.push(Vec::new());
        for mut x in answers_of_large(m, &columns, -INF, Minimizer::Shortest) {
            assert_eq!(x.pop(), Some(0.0));
            assert!(x.iter().sum::<f64>().abs() < 1e-8 * x.len() as f64, "{m} rows");
        }
    }
}

/// Each column is there twice, so the shortest minimizer has equal halves.
#[test]
fn a_heavy_row_does_not_hide_the_shortest_minimizer() {
    let m = 3000;
    let mut half = LeastSquares::mixtures(m, 200, 30, 1).columns;
    half.iter_mut().for_each(|column| column.push((m, 500.0)));
    for x in answers_of_large(m + 1, &[half.clone(), half].concat(), -INF, Minimizer::Shortest) {
        assert!((0..200).all(|j| (x[j] - x[200 + j]).abs() < 1e-7));
    }
}

#[test]
fn a_large_sparse_fit_has_a_basic_minimizer() {
    let count = |x: &[f64]| x.iter().filter(|&&x| x != 0.0).count();
    let copies: Vec<_> = (0..4500).map(|j| vec![(j % 1500, 1.0 + (j / 1500) as f64)]).collect();
    for x in answers_of_large(1500, &copies, 0.0, Minimizer::Basic) {
        assert_eq!(count(&x), 1500);
    }
    let (edge_count, nodes) = differences(40, 40);
    for x in answers_of_large(edge_count, &nodes, 0.0, Minimizer::Basic) {
        assert!(count(&x) < 1600);
    }
    // The edges of a flow have independent columns if they close no cycle.
    let mut edges = vec![Vec::new(); edge_count];
    nodes
        .iter()
        .enumerate()
        .for_each(|(node, column)| column.iter().for_each(|&(edge, a)| edges[edge].push((node, a))));
    for x in answers_of_large(1600, &edges, 0.0, Minimizer::Basic) {
        let mut parents: Vec<usize> = (0..1600).collect();
        for edge in (0..edge_count).filter(|&edge| x[edge] != 0.0) {
            let root = |node: usize| {
                std::iter::successors(Some(node), |&at| (parents[at] != at).then(|| parents[at])).last().unwrap()
            };
            let [from, to] = [0, 1].map(|end| root(edges[edge][end].0));
            assert_ne!(from, to);
            parents[from] = to;
        }
    }
}

#[test]
fn many_right_hand_sides_have_the_shortest_minimizers() {
    let m = 200;
    let n = 40;
    let rank = 25;
    let rng = &mut Rng::with_seed(1);
    let mut whole = |len: usize| (0..len).map(|_| f64::from(rng.i8(-4..=4))).collect::<Vec<_>>();
    let left = whole(m * rank);
    let right = whole(rank * n);
    let b = whole(m * 80);
    let entry = |i: usize, j: usize| (0..rank).map(|k| left[i * rank + k] * right[k * n + j]).sum::<f64>();
    let mut fit = LeastSquares::new(m, (0..n).map(|j| (0..m).map(|i| (i, entry(i, j))).collect()).collect(), b);
    fit.lower.fill(-INF);
    let fitted = solve::<f64>(&fit, [&[]; 3], Minimizer::Shortest, 5);
    fit.assert_solved(&fitted);
    for x in fitted.x.chunks(n) {
        assert!(rank_and_rest(right.chunks(n).map(<[f64]>::to_vec), x).1 <= 1e-9 * norm(x.iter().copied()));
    }
}

#[test]
fn each_right_hand_side_may_have_its_own_weights() {
    let m = 40;
    let n = 9;
    let count = 5;
    let rng = &mut Rng::with_seed(1);
    let fit = LeastSquares::mixtures(m, n, m, count);
    let weights = (0..m * count).map(|_| f64::from(rng.u8(..3).pow(2)));
    let weights: Vec<f64> = weights.collect();
    for seed in [0, 7] {
        let fitted = solve::<f64>(&fit, [&weights, &[], &[]], Minimizer::Any, seed);
        for (k, weights) in weights.chunks(m).enumerate() {
            let b = (0..m).map(|i| weights[i].sqrt() * fit.b[k * m + i]).collect();
            let mut alone = LeastSquares::new(m, fit.columns.clone(), b);
            alone.columns.iter_mut().flatten().for_each(|(i, a)| *a *= weights[*i].sqrt());
            let x = alone.solve(Format::DenseByRows, &Options::default()).x;
            assert!(x.iter().zip(&fitted.x[k * n..]).all(|(alone, x)| (alone - x).abs() < 1e-12), "{seed}, {k}");
        }
    }
}

#[test]
fn a_linear_term_along_a_flat_direction_is_unbounded() {
    let fit = LeastSquares::new(2, vec![vec![(0, 1.0), (1, 2.0)], vec![(0, -1.0), (1, -2.0)], vec![]], vec![1.0, 0.0]);
    for seed in 0..10 {
        let status = |linear: [f64; 3]| solve::<f64>(&fit, [&[], &[], &linear], Minimizer::Any, seed).report.status;
        assert_eq!([status([-1.0, 0.0, 0.0]), status([0.0, 0.0, -1.0])], [Status::Unbounded; 2]);
        assert_eq!(status([-1.0, 1.0, 1.0]), Status::Solved);
    }
}

#[test]
fn a_fit_stops_at_the_residual_that_is_enough() {
    let mut fit = LeastSquares::mixtures(60, 900, 60, 1);
    fit.b = fit.product(&[1.0; 900], false)[..60].to_vec();
    let enough = 0.03 * norm(fit.b.iter().copied());
    let posed = fit.posed(Format::DenseByRows, false);
    let mut handle = Handle::<f64>::new(&options(|options| options.extras.minimizer = Minimizer::Basic));
    handle.import_a(&fit, &posed);
    assert_eq!(handle.set_terms([&[]; 3], enough), 0);
    for fitted in [handle.fit(&fit, &posed.values), handle.fit_by_products(&fit).0] {
        assert!(fitted.report.status == Status::Solved && norm(fit.residual(0, &fitted.x)) <= enough);
        assert!(fitted.x.iter().filter(|&&x| x != 0.0).count() <= 40);
    }
}

#[test]
fn bad_terms_are_refused_and_leave_the_last_ones() {
    let fit = LeastSquares::mixtures(3, 2, 3, 1);
    let mut handle = Handle::<f64>::new(&Options::default());
    let posed = fit.posed(Format::DenseByRows, false);
    assert_eq!(handle.set_terms([&[]; 3], 0.0), -87);
    handle.import_a(&fit, &posed);
    assert_eq!(handle.set_terms([&[], &[], &[99.0, 99.0]], 0.0), 0);
    for terms in [[&[1.0, -1.0, 1.0][..], &[], &[]], [&[], &[0.0, f64::NAN], &[]], [&[], &[], &[INF, 0.0]]] {
        assert_eq!(handle.set_terms(terms, 0.0), -3);
    }
    assert_eq!(handle.set_terms([&[]; 3], -1.0), -3);
    assert_eq!(handle.fit(&fit, &posed.values).x, [0.0; 2]);
}
