//! However a fit is posed, it reaches a method that suits it, and it can be asked for less.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::common::c_api::{Handle, Variant};
use crate::common::fits::{Fitted, Format, LeastSquares, norm};
use crate::common::{INF, options};
use bqp::{Options, Status};
use fastrand::Rng;

/// Solves by the C functions, and checks the answer.
fn solve<R: Variant>(fit: &LeastSquares, format: Format) -> Fitted {
    let fit = fit.clone().rounded::<R>();
    let mut handle = Handle::<R>::new(&Options::for_precision::<R>());
    let posed = fit.posed(format, false);
    handle.import_a(&fit, &posed);
    let fitted = handle.fit(&fit, &posed.values);
    assert_eq!(fit.fault(&fitted, R::EPSILON), None);
    fitted
}

fn distance(x: &[f64], y: &[f64]) -> f64 {
    norm(x.iter().zip(y).map(|(x, y)| x - y)) / norm(y.iter().copied())
}

fn with_ridge_as_rows(fit: &LeastSquares) -> LeastSquares {
    let mut taller = LeastSquares { m: fit.m + fit.n(), ridge: 0.0, ..fit.clone() };
    taller.columns.iter_mut().enumerate().for_each(|(j, column)| column.push((fit.m + j, fit.ridge.sqrt())));
    taller.b.resize(taller.m, 0.0);
    taller
}

/// Freeing one variable at a time would take thousands of steps.
#[test]
fn a_wide_fit_with_a_ridge_takes_few_iterations_in_any_form() {
    for (lower, upper) in [(-INF, INF), (0.0, INF), (0.0, 0.17)] {
        let n = 3000;
        let wide = LeastSquares::mixtures(30, n, 30, 1);
        let fit = LeastSquares { ridge: 0.25, lower: vec![lower; n], upper: vec![upper; n], ..wide };
        let stacked = with_ridge_as_rows(&fit);
        let first = solve::<f64>(&fit, Format::DenseByRows);
        for (fit, format) in
            [(&fit, Format::DenseByColumns), (&fit, Format::Coordinate), (&stacked, Format::Coordinate)]
        {
            let fitted = solve::<f64>(fit, format);
            assert!(distance(&fitted.x, &first.x) < 1e-10, "{format:?}: {:e}", distance(&fitted.x, &first.x));
            assert!(fitted.report.iterations < 60, "{format:?}: {}", fitted.report.iterations);
        }
        assert!(distance(&solve::<f32>(&fit, Format::DenseByRows).x, &first.x) < 1e-3);
    }
}

#[test]
fn stored_zeros_change_nothing_even_if_they_move() {
    for format in [Format::DenseByRows, Format::DenseByColumns] {
        let mut fit = LeastSquares::mixtures(400, 100, 4, 1);
        let (mut fitter, _) = fit.import(format, &Options::default());
        for (per_column, shift) in [(4, 0), (4, 7), (400, 0), (3, 0), (3, 0)] {
            fit = LeastSquares::mixtures(400, 100, per_column, 1);
            fit.columns.iter_mut().flatten().for_each(|(i, _)| *i = (*i + shift) % 400);
            let fitted = fit.solve_on(&mut fitter, &fit.posed(format, false).values).unwrap();
            fit.assert_solved(&fitted);
            assert!(distance(&fitted.x, &solve::<f64>(&fit, Format::SparseByColumns).x) < 1e-12);
            assert!(distance(&solve::<f32>(&fit, format).x, &fitted.x) < 1e-4);
        }
    }
}

/// A column at a time would take n products.
#[test]
fn an_operator_with_short_rows_is_read_off_in_few_products() {
    let n = 4000;
    let band = LeastSquares::smoothing(n, 1e3);
    let mut shuffled = band.clone();
    Rng::with_seed(1).shuffle(&mut shuffled.columns);
    for fit in [band, shuffled] {
        let mut handle = Handle::<f64>::new(&Options::default());
        handle.import_a(&fit, &fit.posed(Format::Coordinate, false));
        let (fitted, products) = handle.fit_by_products(&fit);
        fit.assert_solved(&fitted);
        assert!(distance(&fitted.x, &solve::<f64>(&fit, Format::Coordinate).x) < 1e-8);
        assert!(products < n / 4, "{products}");
    }
}

/// Its last digits take a few more steps, which must not pass for slow progress.
#[test]
fn a_well_conditioned_operator_is_not_read_off() {
    for (m, n) in [(8000, 800), (20_000, 1500), (5000, 1000)] {
        let mut fit = LeastSquares::mixtures(m, n, 40, 1);
        fit.upper.fill(0.3);
        let mut handle = Handle::<f64>::new(&Options::default());
        handle.import_a(&fit, &fit.posed(Format::Coordinate, false));
        let (fitted, products) = handle.fit_by_products(&fit);
        fit.assert_solved(&fitted);
        assert!(products < 160, "{products}");
    }
}

fn products_for<R: Variant>(fit: &LeastSquares, tolerance: f64) -> usize {
    let fit = fit.clone().rounded::<R>();
    let mut handle = Handle::<R>::new(&Options::for_precision::<R>());
    handle.set("learn", "off");
    handle.set("backward-error", &tolerance.to_string());
    handle.import_a(&fit, &fit.posed(Format::Coordinate, false));
    let (fitted, products) = handle.fit_by_products(&fit);
    assert_eq!(fitted.report.status, Status::Solved);

    let r = fit.residual(0, &fitted.x);
    let z = fit.product(&r, true);
    let rounding = 100.0 * R::EPSILON * fit.size(0, &fitted.x);
    for (j, &x) in fitted.x.iter().enumerate() {
        let length = fit.column_norm(j);
        let step = (x - z[j] / (length * length)).max(0.0) - x;
        // The columns' lengths are only estimated.
        assert!(length * step.abs() <= 4.0 * tolerance * norm(r.iter().copied()) + rounding, "x[{j}] at {tolerance:e}");
    }
    products
}

#[test]
fn a_looser_backward_error_is_met_in_fewer_products() {
    let fit = LeastSquares::mixtures(3000, 1000, 6, 1);
    let products = [1e-3, 1e-7, 0.0].map(|tolerance| products_for::<f64>(&fit, tolerance));
    assert!(products[0] < products[1] && products[1] < products[2], "{products:?}");
    assert!(products_for::<f32>(&fit, 1e-3) < products_for::<f32>(&fit, 0.0));
}

#[test]
fn with_a_ridge_the_gap_bounds_what_is_left_and_falls() {
    let fit = LeastSquares { ridge: 0.5, ..LeastSquares::mixtures(9000, 3000, 60, 1) };
    let least = solve::<f64>(&fit, Format::SparseByColumns).report.objective;
    let gaps = [1e-2, 1e-4].map(|tolerance| {
        let report = fit.solve(Format::SparseByColumns, &options(|o| o.extras.backward_error = tolerance)).report;
        assert!(report.objective - least <= report.gap + 1e-13 * least, "{report:?}");
        report.gap
    });
    assert!(gaps[1] < gaps[0] && gaps[1] < 0.01 * least, "{gaps:?} of {least}");
}

/// Each of these fits takes many steps, so none may be finished once the interrupt has come.
#[test]
fn an_interrupt_reaches_the_fits_that_other_threads_have_begun() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let count = 8;
    let mut fit = LeastSquares::smoothing(20_000, 1e8);
    fit.b = fit.b.repeat(count);
    fit.start = fit.start.repeat(count);
    let options = options(|options| {
        options.extras.threads = 2;
        options.extras.interrupt = Some(|| CALLS.fetch_add(1, Ordering::Relaxed) > 0);
    });
    let fitted = fit.solve(Format::SparseByColumns, &options);
    assert_eq!(fitted.statuses, vec![-19; count]);
    assert!(fitted.x.iter().all(|&x| x >= 0.0));
}

/// Many right-hand sides go by AᵀA, unless that is too ill-conditioned.
#[test]
fn many_systems_on_a_face_are_as_accurate_as_one() {
    let powers = (0..9).map(|j| (0..200).map(|i| (i, (i as f64 / 199.0).powi(j))).collect()).collect();
    for fit in [LeastSquares::mixtures(300, 40, 300, 1), LeastSquares::new(200, powers, vec![0.0; 200])] {
        let n = fit.n();
        let (mut fitter, a) = fit.import(Format::DenseByColumns, &Options::default());
        let x_stat: Vec<i32> = (0..n).map(|j| -i32::from(j == 1)).collect();
        let identity: Vec<f64> = (0..n * n).map(|k| f64::from(k % (n + 1) == 0)).collect();
        let mut inverse = vec![0.0; n * n];
        fitter.solve_face(&a, 0.0, &x_stat, &identity, &mut inverse).unwrap();
        for j in (0..n).filter(|&j| j != 1) {
            let mut column = vec![0.0; n];
            fitter.solve_face(&a, 0.0, &x_stat, &identity[j * n..][..n], &mut column).unwrap();
            assert!(distance(&inverse[j * n..][..n], &column) < 1e-10 && column[1] == 0.0);
        }

        let (mut fitter, a) = fit.import(Format::DenseByColumns, &options(|options| options.cpu_time_limit = 0.0));
        assert_eq!(fitter.solve_face(&a, 0.0, &x_stat, &identity, &mut inverse).unwrap_err().code(), -19);
    }
}

/// A row of ones would fill AᵀA, and its factor.
#[test]
fn a_long_row_beside_a_sparse_a_takes_few_iterations() {
    let n = 3000;
    let mut fit = LeastSquares::mixtures(2 * n, n, 3, 1);
    fit.columns.iter_mut().for_each(|column| column.push((2 * n, 1e4)));
    fit.b.push(1e4);
    fit.m += 1;
    let report = solve::<f64>(&fit, Format::SparseByRows).report;
    assert!(report.iterations < 200 && report.cg_iterations < 5000, "{report:?}");
}
