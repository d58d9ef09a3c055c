//! Problems of the kinds that users have: solved, with work that does not fall off a cliff.

use bqp::{Method, Status};
use std::cell::RefCell;

use crate::common::families::*;
use crate::common::{INF, Qp, options, with_method};
use bqp::{Iteration, Options, Solver, Structure};

/// Solves with default controls within the given iterations, of all methods and of CG.
#[track_caller]
fn assert_cheap(qp: &Qp, iterations: usize, cg_iterations: usize) {
    let answer = qp.solve(&options(|options| options.extras.threads = 2));
    qp.assert_solved(&answer);
    assert!(
        answer.report.iterations <= iterations && answer.report.cg_iterations <= cg_iterations,
        "{:?}",
        answer.report
    );
}

#[test]
fn iterations_stay_bounded_as_the_mesh_is_refined() {
    for (side, dimensions) in [(50, 2), (100, 2), (200, 2), (400, 2), (16, 3), (32, 3), (48, 3)] {
        assert_cheap(&obstacle(side, dimensions), 10, 50);
    }
    for n in [1_000, 10_000, 30_000] {
        assert_cheap(&obstacle(n, 1), 45, 10);
    }
}

#[test]
fn shuffled_and_unstructured_meshes() {
    assert_cheap(&obstacle(200, 2).shuffled(1), 14, 80);
    assert_cheap(&obstacle(30, 3).shuffled(1), 14, 80);
    assert_cheap(&obstacle(10_000, 1).shuffled(1), 45, 100);
    assert_cheap(&unstructured(200), 16, 80);
    assert_cheap(&unstructured(200).shuffled(1), 18, 120);
}

#[test]
fn jumping_and_anisotropic_coefficients() {
    assert_cheap(&jumping(150), 16, 80);
    assert_cheap(&anisotropic(150), 30, 80);
}

#[test]
fn fourth_order_operators() {
    assert_cheap(&plate(1000, 1), 60, 100);
    assert_cheap(&plate(100, 2), 60, 400);
}

#[test]
fn several_unknowns_a_node() {
    assert_cheap(&truss(70, 2), 40, 500);
    assert_cheap(&truss(70, 2).shuffled(1), 40, 500);
    assert_cheap(&truss(16, 3), 30, 800);
}

#[test]
fn no_structure() {
    assert_cheap(&scattered(2_000), 4, 10);
    assert_cheap(&scattered(50_000), 4, 10);
}

#[test]
fn dense_fits() {
    assert_cheap(&least_squares(600, 300), 20, 60);
    assert_cheap(&least_squares(200, 400), 45, 60);
    assert_cheap(&least_squares(500, 700), 45, 100);
}

#[test]
fn units_cost_nothing() {
    for qp in [obstacle(120, 2), unstructured(100), scattered(5_000), least_squares(200, 100)] {
        let flat = qp.solve(&options(|_| ())).report;
        let wild = qp.scaled(&wild_units(qp.n()));
        assert_cheap(&wild, 2 * flat.iterations + 2, 2 * flat.cg_iterations + 30);
    }
    // They hide that a translation costs nothing, so elasticity gets a factor in place of multigrid.
    let body = truss(40, 2);
    assert_cheap(&body.scaled(&wild_units(body.n())), 10, 80);
}

#[test]
fn every_method_finds_the_same_objective() {
    for qp in [obstacle(40, 2), truss(16, 2), plate(20, 2), least_squares(60, 80)] {
        let objective = qp.objective(&qp.solve(&options(|_| ())).x);
        for method in
            [Method::Cg, Method::IncompleteCholesky, Method::Multigrid, Method::Cholesky, Method::InteriorPoint]
        {
            let answer = qp.solve(&with_method(method));
            qp.assert_solved(&answer);
            assert!((qp.objective(&answer.x) - objective).abs() < 1e-7 * objective.abs(), "{method:?}");
        }
    }
}

#[test]
fn multigrid_that_converges_badly_gives_way() {
    // Two membranes are tied so that one rises where the other falls. That looks like a Laplacian, and is none.
    let one = obstacle(70, 2);
    let n = one.n();
    let mut qp = Qp::new(vec![], [&one.g[..], &one.g[..]].concat(), -1e3, 1e3);
    qp.entries =
        one.entries.iter().flat_map(|&(i, j, value)| [(2 * i, 2 * j, value), (2 * i + 1, 2 * j + 1, value)]).collect();
    for i in 0..n {
        qp.entries.extend([(2 * i, 2 * i, 3e3), (2 * i + 1, 2 * i, 3e3), (2 * i + 1, 2 * i + 1, 3e3)]);
        qp.lower[2 * i] = one.lower[i];
    }
    assert_cheap(&qp, 60, 500);
}

#[test]
fn space_critical_solves_what_needs_a_factor_otherwise() {
    for qp in [plate(300, 1), plate(40, 2), truss(30, 2), least_squares(100, 200)] {
        let answer = qp.solve(&options(|options| {
            options.space_critical = true;
            options.extras.progress = Some(|iteration| {
                assert!(!["block principal pivoting", "Lawson-Hanson"].contains(&iteration.method));
            });
        }));
        qp.assert_solved(&answer);
    }
}

#[test]
fn the_same_input_and_threads_give_the_same_bits() {
    for qp in [obstacle(200, 2), truss(70, 2), scattered(20_000), least_squares(500, 700)] {
        for threads in [1, 3] {
            let [first, second] = [(); 2].map(|()| qp.solve(&options(|options| options.extras.threads = threads)));
            qp.assert_solved(&first);
            assert!(first.x == second.x && first.z == second.z);
        }
    }
}

#[test]
fn the_time_limit_holds_inside_every_method() {
    let mesh = plate(250, 2);
    let dense = least_squares(60, 1500);
    let runs = [Method::Cg, Method::IncompleteCholesky, Method::Multigrid, Method::Cholesky, Method::InteriorPoint]
        .map(|method| (&mesh, method));
    for (qp, method) in runs.into_iter().chain([(&dense, Method::Cholesky), (&dense, Method::InteriorPoint)]) {
        let mut options = with_method(method);
        options.cpu_time_limit = 0.01;
        options.cg_maxit = -1;
        options.stop_cg_relative = 0.0;
        options.stop_d = 0.0;
        let answer = qp.solve(&options);
        assert_eq!(answer.report.status, Status::TimeLimit, "{method:?}");
        assert!(answer.report.iterations <= 2 && answer.report.cg_iterations < 1000, "{method:?}: {:?}", answer.report);
        assert_eq!(qp.fault(&answer, f64::INFINITY), None);
    }
}

#[test]
fn a_small_gradient_still_gives_the_objectives_digits_where_they_are_cheap() {
    let mut qp = obstacle(60, 2);
    qp.entries.iter_mut().for_each(|(i, j, value)| *value = if i == j { 4.0 } else { -0.5 });
    qp.g = vec![-7e-4; 3600];
    qp.lower = vec![-1.0; 3600];
    qp.start = vec![0.0; 3600];
    let lowest = qp.objective(&qp.solve(&with_method(Method::Cholesky)).x);
    assert!((qp.objective(&qp.solve(&options(|_| ())).x) / lowest - 1.0).abs() < 1e-9);
}

#[test]
fn a_load_on_a_few_variables_moves_only_those() {
    let mut qp = obstacle(100, 2);
    qp.g = vec![1e4; 10_000];
    qp.lower = vec![0.0; 10_000];
    qp.start = vec![0.0; 10_000];
    qp.g[17] = -1e4;
    qp.g[5_050] = -2e4;
    assert_cheap(&qp, 1, 0);
    // Heavier loads lift their neighbours too.
    qp.g[17] = -1e6;
    qp.g[5_050] = -2e6;
    assert_cheap(&qp, 9, 120);
}

thread_local!(static METHODS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

/// The methods of a dense solve, which must succeed.
#[track_caller]
fn methods_of(qp: &Qp) -> Vec<&'static str> {
    let record = |iteration: &Iteration| METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
    qp.assert_solved(&qp.solve_dense(&options(|options| options.extras.progress = Some(record))));
    METHODS.take().split_off(1)
}

#[test]
fn wide_fits_need_only_a_working_set_however_they_are_posed() {
    for (rows, n) in [(20, 200), (40, 500), (100, 300)] {
        let qp = least_squares(rows, n);
        let mirrored =
            Qp { g: qp.g.iter().map(|g| -g).collect(), lower: vec![-INF; n], upper: vec![0.0; n], ..qp.clone() };
        for qp in [qp.shuffled(1), qp.scaled(&wild_units(n)), mirrored, qp] {
            let methods = methods_of(&qp);
            assert!(
                methods.len() <= 30 && methods[..3] == ["Lawson-Hanson"; 3] && !methods.contains(&"interior point"),
                "{methods:?}"
            );
        }
    }
}

#[test]
fn shallow_meshes_in_odd_units_need_only_over_relaxation() {
    let record: fn(&Iteration) =
        |iteration: &Iteration| METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
    for qp in [obstacle(37, 2), obstacle(90, 2), obstacle(40, 3), unstructured(40)] {
        let negated = |values: &[f64]| values.iter().map(|value| -value).collect();
        let g = negated(&qp.g);
        let lower = negated(&qp.upper);
        let upper = negated(&qp.lower);
        let mirrored = Qp { g, lower, upper, start: negated(&qp.start), ..qp.clone() };
        for qp in [qp, mirrored].map(|qp| qp.scaled(&wild_units(qp.n()))) {
            qp.assert_solved(&qp.solve(&options(|o| {
                o.extras.progress = Some(record);
                o.extras.threads = 3;
            })));
            let methods = METHODS.take();
            // In the caller's units the test of x may ask for a sweep or two more.
            let dearer: Vec<_> = methods.iter().filter(|&&name| name != "projected Gauss-Seidel").copied().collect();
            assert!(methods.len() <= 8 && dearer.ends_with(&["projected SOR"; 2]), "{methods:?}");
        }
    }
}

#[test]
fn a_diagonal_plus_a_low_rank_is_found() {
    for (n, rank, seed) in [(320, 3, 1), (450, 25, 2), (900, 60, 3)] {
        let qp = factor_model(n, rank, seed);
        for qp in [qp.shuffled(seed), qp.scaled(&wild_units(n)), qp.clone()] {
            let mut solver = Solver::new(n, Structure::<i32>::Dense, &Options::default()).unwrap();
            let answer = qp.solve_on(&mut solver, &qp.packed(), vec![]).unwrap();
            qp.assert_solved(&answer);
            assert!(answer.report.iterations <= 30 && answer.report.cg_iterations <= 5, "{:?}", answer.report);
        }
        // An entry that the sample misses must not spoil the answer.
        let mut spoiled = qp;
        spoiled.entries.extend([(1, 1, 5.0), (n - 1, n - 1, 5.0), (n - 1, 1, 5.0)]);
        methods_of(&spoiled);
    }
}
