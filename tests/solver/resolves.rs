//! Many solves on one solver.

use std::cell::RefCell;

use crate::common::families::*;
use crate::common::{Qp, options};
use bqp::{Iteration, Options, Solver, Structure};

thread_local!(static METHODS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

fn record(iteration: &Iteration) {
    METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
}

fn used_an_expensive_start() -> bool {
    METHODS.take().iter().any(|method| ["interior point", "Lawson-Hanson"].contains(method))
}

#[test]
fn a_start_near_the_answer_skips_the_expensive_starts() {
    for mut qp in [plate(60, 2), plate(500, 1), least_squares(100, 200)] {
        let options = options(|options| options.extras.progress = Some(record));
        let mut solver = qp.import(&options);
        qp.start = qp.solve_on(&mut solver, &qp.values(), vec![]).unwrap().x;
        assert!(used_an_expensive_start());
        qp.g.iter_mut().for_each(|g| *g *= 1.001);
        let again = qp.solve_on(&mut solver, &qp.values(), vec![]).unwrap();
        qp.assert_solved(&again);
        assert!(!used_an_expensive_start() && again.report.analyse_seconds == 0.0);
        qp.assert_solved(&qp.solve(&options));
        assert!(!used_an_expensive_start());
    }
}

/// Over a long horizon the plan dies away, so most terms of a late row are too small to change its sum.
#[test]
fn a_long_control_loop_stays_with_the_inverse() {
    let n = 600;
    let entry = |i: usize, j: usize| (i, j, 0.99_f64.powi((i - j) as i32) + if i == j { 0.1 } else { 0.0 });
    let mut qp = Qp::new((0..n).flat_map(|i| (0..=i).map(move |j| entry(i, j))).collect(), vec![0.0; n], -0.5, 0.5);
    let options = options(|options| options.extras.progress = Some(record));
    let mut solver = Solver::new(n, Structure::<i32>::Dense, &options).unwrap();
    let packed = qp.packed();
    for step in 0..30 {
        let state = 20.0 * (0.7 * f64::from(step)).sin();
        qp.g = (0..n).map(|i| state * 0.99_f64.powi(i as i32) + 0.3 * 0.9_f64.powi(i as i32)).collect();
        let answer = qp.solve_on(&mut solver, &packed, vec![]).unwrap();
        qp.assert_solved(&answer);
        qp.start = answer.x;
        let methods = METHODS.take();
        assert!(step < 3 || methods.last() == Some(&"pivoting by the inverse"), "step {step}: {methods:?}");
    }
}

#[test]
fn anything_may_change_between_solves() {
    let mut random = fastrand::Rng::with_seed(5);
    let problems = [
        obstacle(50, 2),
        obstacle(50, 2).shuffled(1),
        obstacle(300, 1),
        truss(20, 2),
        scattered(500),
        least_squares(90, 70),
        least_squares(20, 12),
    ];
    for mut qp in problems {
        let mut solver = qp.import(&Options::default());
        // One buffer throughout, since H's address says nothing of its values.
        let mut values = qp.values();
        for round in 0..40 {
            let i = random.usize(..qp.n());
            match round % 5 {
                0 => qp.g.iter_mut().for_each(|g| *g *= 0.9 + 0.2 * random.f64()),
                1 => qp = qp.scaled(&(0..qp.n()).map(|_| 0.8 + 0.4 * random.f64()).collect::<Vec<_>>()),
                2 => {
                    qp.entries.iter_mut().filter(|entry| entry.0 == i && entry.1 == i).for_each(|entry| entry.2 *= 1.5)
                }
                3 => {
                    qp.lower[i] = 0.25;
                    qp.upper[i] = 0.25;
                }
                _ => qp.start.iter_mut().for_each(|x| *x = random.f64()),
            }
            solver.set_options(&options(|options| options.space_critical = round % 7 == 6));
            values.copy_from_slice(&qp.values());
            let answer = qp.solve_on(&mut solver, &values, vec![]).unwrap();
            qp.assert_solved(&answer);
            qp.start = answer.x;
        }
    }
}

/// Beyond this glibc copies by another instruction, which makes a tiny problem's import and solve a sixth slower.
#[test]
fn a_solver_is_quick_to_move() {
    assert!(size_of::<bqp::Solver>() <= 2100, "{}", size_of::<bqp::Solver>());
}
