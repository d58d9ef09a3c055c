//! Each plan picks the stages that are made for a problem, in order, and none of the others.

use std::cell::RefCell;

use crate::common::families::*;
use crate::common::fits::{Format, LeastSquares};
use crate::common::networks::{Lattice, planted, ring};
use crate::common::{Answer, INF, Qp, options};
use bqp::{Method, Options};

thread_local!(static STAGES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });

/// Options that record the stages which the log names.
fn logging() -> Options {
    options(|options| {
        options.print_level = 2;
        options.extras.threads = 1;
        options.extras.printer = Some(|line| {
            let stage = str::from_utf8(line).unwrap().split_once("stage: ").map(|(_, name)| name.to_owned());
            STAGES.with_borrow_mut(|stages| stages.extend(stage));
        });
    })
}

fn stages_of(qp: &Qp, solve: impl Fn(&Qp, &Options) -> Answer) -> String {
    qp.assert_solved(&solve(qp, &logging()));
    STAGES.take().join(", ")
}

/// What follows the `expected` stages may depend on rounding.
#[track_caller]
fn assert_begins(stages: String, expected: &[&str]) {
    assert!(stages.starts_with(&expected.join(", ")), "{stages}");
}

const EARLY_SEARCH: &str = "early low-rank search";
const SWEEPS: &str = "projected Gauss-Seidel";
const PIVOTING: &str = "block principal pivoting";

#[test]
fn the_dense_plan() {
    let stages = |qp: Qp| stages_of(&qp, Qp::solve_dense);
    assert_eq!(stages(least_squares(40, 500)), "early low-rank search, early Lawson-Hanson");
    assert_begins(
        stages(least_squares(1200, 400)),
        &[EARLY_SEARCH, "early Lawson-Hanson", SWEEPS, "low-rank search", "factor", PIVOTING],
    );
    assert_begins(stages(factor_model(450, 25, 2)), &[EARLY_SEARCH, SWEEPS, "low-rank search", PIVOTING]);
    assert_begins(
        stages(plate(400, 1)),
        &[EARLY_SEARCH, SWEEPS, "low-rank search", "factor", PIVOTING, "Lawson-Hanson", "interior point"],
    );
}

#[test]
fn the_sparse_plan() {
    let stages = |qp: Qp| stages_of(&qp, Qp::solve);
    let ring = planted(ring(5000), 5000, Lattice::plain([5000, 1, 1]).wave(0.0), [true, false]).0;
    assert_eq!(stages(obstacle(100, 2)), "nonsmooth multigrid");
    assert_begins(stages(ring), &["renumbering", "cheap factor", PIVOTING]);
    assert_begins(stages(scattered(5000)), &[SWEEPS, "eigenvalue bound", "Southwell"]);
    assert_begins(
        stages(plate(60, 2)),
        &[SWEEPS, "renumbering", "eigenvalue bound", "minimum degree ordering", "factor", PIVOTING],
    );
}

#[test]
fn the_operator_plan() {
    let stages = |qp: Qp| stages_of(&qp, Qp::solve_reverse);
    let learning = "sample of columns, quasi-Newton, hashed probing";
    assert_eq!(stages(least_squares(60, 80)), "sample of columns, quasi-Newton");
    assert_begins(stages(obstacle(60, 2)), &[learning, "nonsmooth multigrid"]);
    assert_begins(
        stages(obstacle(60, 2).shuffled(1)),
        &[learning, "renumbering", "eigenvalue bound", "algebraic multigrid"],
    );
}

#[test]
fn the_least_squares_plan() {
    let stages = |fit: LeastSquares| {
        fit.assert_solved(&fit.solve(Format::SparseByColumns, &logging()));
        STAGES.take().join(", ")
    };
    assert_begins(stages(LeastSquares::mixtures(300, 40, 300, 1)), &["early Lawson-Hanson on QR", "normal equations"]);
    assert_begins(stages(LeastSquares::mixtures(40, 900, 40, 1)), &["early Lawson-Hanson on QR"]);
    let ridged = LeastSquares { ridge: 1.0, ..LeastSquares::mixtures(30, 3000, 30, 1) };
    assert_eq!(stages(ridged), "dual Newton");
    assert_eq!(stages(LeastSquares::mixtures(9000, 300, 90, 1)), "coordinate descent");
    assert_eq!(stages(LeastSquares::mixtures(9000, 3000, 60, 1)), "coordinate descent");
}

#[test]
fn a_few_long_rows_stay_out_of_the_factor_of_a_smooth_fit() {
    let n = 2500;
    let mut fit = LeastSquares::mixtures(12, n, 2, 1);
    for j in 1..n {
        fit.columns[j - 1].push((11 + j, -0.02));
        fit.columns[j].push((11 + j, 0.02));
    }
    fit.m += n - 1;
    fit.b.resize(fit.m, 0.0);
    fit.assert_solved(&fit.solve(Format::SparseByColumns, &logging()));
    let stages = STAGES.take().join(", ");
    assert!(stages.contains("Woodbury beside long rows") && !stages.contains("normal equations"), "{stages}");
}

/// Lawson and Hanson's method would free them one at a time.
#[test]
fn many_free_variables_do_not_hide_a_low_rank() {
    let n = 1000;
    let qp = Qp { lower: vec![0.0; n], upper: vec![INF; n], ..factor_model(n, 50, 1) };
    let answer = qp.solve_dense(&Options::default());
    qp.assert_solved(&answer);
    assert!(answer.report.iterations < 25, "{:?}", answer.report);
}

#[test]
fn a_forced_method_has_a_plan_of_its_own() {
    let stages = |method: Method| {
        stages_of(&obstacle(60, 2), |qp, logging| {
            let mut forcing = *logging;
            forcing.extras.method = method;
            qp.solve(&forcing)
        })
    };
    assert_begins(stages(Method::Cg), &["forced face solver", "eigenvalue bound"]);
    assert_begins(stages(Method::Multigrid), &["forced face solver", "nonsmooth algebraic multigrid"]);
    assert_begins(stages(Method::InteriorPoint), &["forced face solver", "interior point"]);
}
