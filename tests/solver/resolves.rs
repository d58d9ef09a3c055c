//! Many solves on one solver.

use std::cell::RefCell;

use crate::common::families::*;
use crate::common::options;
use bqp::{Iteration, Options};

thread_local!(static METHODS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

fn record(iteration: &Iteration) {
    METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
}

fn used_an_expensive_start() -> bool {
    METHODS.take().iter().any(|method| ["interior point", "Lawson-Hanson"].contains(method))
}

#[test]
fn a_start_near_the_answer_skips_the_expensive_starts() {
    for mut qp in [obstacle(200, 2).scaled(&wild_units(40_000)), plate(500, 1), least_squares(100, 200)] {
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
