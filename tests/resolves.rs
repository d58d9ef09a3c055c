//! Many solves on one solver, and reverse communication.

mod common;

use std::cell::RefCell;

use bqp::{Iteration, Options, Solver, Structure};
use common::families::*;
use common::{INF, Qp, options};

thread_local!(static METHODS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

fn record(iteration: &Iteration) {
    METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
}

fn used_an_expensive_start() -> bool {
    METHODS.take().iter().any(|method| ["coarse-to-fine start", "interior point"].contains(method))
}

#[test]
fn a_start_near_the_answer_skips_the_expensive_starts() {
    for mut qp in [obstacle(100, 2), obstacle(2000, 1), least_squares(100, 200)] {
        let options = options(|options| options.extras.progress = Some(record));
        let mut solver = qp.import(&options);
        qp.start = qp.solve_on(&mut solver, &qp.values(), vec![]).unwrap().x;
        assert!(used_an_expensive_start());
        qp.g.iter_mut().for_each(|g| *g *= 1.001);
        let again = qp.solve_on(&mut solver, &qp.values(), vec![]).unwrap();
        qp.assert_solved(&again);
        assert!(!used_an_expensive_start() && again.report.times.analyse == 0.0);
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
                3 => (qp.lower[i], qp.upper[i]) = (0.25, 0.25),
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

fn absent(n: usize, options: &Options) -> Solver {
    Solver::new(n, Structure::<i32>::Absent, options).unwrap()
}

#[test]
fn reverse_communication_needs_few_products() {
    // Every variable has a breakpoint of its own.
    let n = 50_000;
    let mut diagonal = Qp::new((0..n).map(|i| (i, i, 1.0)).collect(), vec![0.0; n], 0.0, INF);
    (diagonal.lower, diagonal.start) = ((0..n).map(|i| i as f64 / n as f64).collect(), vec![2.0; n]);
    for qp in [diagonal, obstacle(100, 2), plate(30, 2), least_squares(100, 200)] {
        let answer = qp.solve_reverse(&Options::default());
        qp.assert_solved(&answer);
        assert!(answer.products < 30.0, "{}", answer.products);
    }
}

#[test]
fn a_learned_h_is_reused_only_while_it_is_right() {
    let mut qp = obstacle(40, 2);
    let mut solver = absent(qp.n(), &Options::default());
    for round in 0..4 {
        qp.g[round] += 1.0;
        if round == 2 {
            qp.entries[0].2 *= 2.0;
        }
        let answer = qp.solve_reverse_on(&mut solver, None);
        qp.assert_solved(&answer);
        assert_eq!(answer.products <= 3.0, round % 2 == 1, "{}", answer.products);
    }
}

#[test]
fn the_callers_preconditioner_cuts_the_products() {
    let qp = obstacle(30, 2).scaled(&wild_units(900).iter().map(|unit| unit.powf(0.3)).collect::<Vec<_>>());
    let diagonal: Vec<f64> = qp.entries.iter().filter(|entry| entry.0 == entry.1).map(|entry| entry.2).collect();
    let jacobi = |free: &[i32], v: &[f64], prod: &mut [f64]| {
        free.iter().for_each(|&i| prod[i as usize] = v[i as usize] / diagonal[i as usize])
    };
    let without = qp.solve_reverse(&options(|options| options.extras.learn = false));
    let with =
        qp.solve_reverse_on(&mut absent(900, &options(|options| options.extras.preconditioner = true)), Some(&jacobi));
    qp.assert_solved(&without);
    qp.assert_solved(&with);
    assert!(4.0 * with.products < without.products, "{} against {}", with.products, without.products);

    let useless = |_: &[i32], _: &[f64], prod: &mut [f64]| prod.fill(0.0);
    qp.assert_solved(
        &qp.solve_reverse_on(
            &mut absent(900, &options(|options| options.extras.preconditioner = true)),
            Some(&useless),
        ),
    );
}
