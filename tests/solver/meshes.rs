//! Meshes that are no whole grid, with one unknown at a node or several: algebraic multigrid gets them right, and by itself.

use std::cell::RefCell;

use crate::common::c_api::Variant;
use crate::common::families::truss;
use crate::common::networks::{Lattice, planted};
use crate::common::routes::Route;
use crate::common::seeds::for_each_seed;
use crate::common::{Qp, narrow, options, shuffled_places, widen, with_method};
use bqp::{Iteration, Method, Options, Status};
use fastrand::Rng;

const CYCLES: &str = "nonsmooth algebraic multigrid";

/// The problem without the variables that `is_gone`, as if they were held at zero, and the new number of each of the others.
fn without(
    entries: &[(usize, usize, f64)],
    n: usize,
    is_gone: impl Fn(usize) -> bool,
) -> (Vec<(usize, usize, f64)>, Vec<usize>) {
    let kept: Vec<usize> = (0..n).filter(|&i| !is_gone(i)).collect();
    let renumbered = |&(i, j, value): &(usize, usize, f64)| {
        Some((kept.binary_search(&i).ok()?, kept.binary_search(&j).ok()?, value))
    };
    (entries.iter().filter_map(renumbered).collect(), kept)
}

/// A lattice with holes in it, and its answer.
fn perforated(lattice: Lattice, phase: f64, bounds: [bool; 2]) -> (Qp, Vec<f64>) {
    let holes = lattice.wave(2.5);
    let (entries, kept) = without(&lattice.entries(), lattice.len(), |i| holes(i) > 0.9);
    let wave = lattice.wave(phase);
    planted(entries, kept.len(), |i| wave(kept[i]), bounds)
}

/// The places of a truss's unknowns: node by node in no order, or unknown by unknown.
fn numbering(n: usize, dimensions: usize, is_blocked: bool) -> Vec<usize> {
    let nodes = shuffled_places(n / dimensions, 1);
    let place = |node: usize, unknown: usize| {
        if is_blocked { unknown * nodes.len() + node } else { dimensions * node + unknown }
    };
    (0..n).map(|i| place(nodes[i / dimensions], i % dimensions)).collect()
}

fn largest_error(x: &[f64], wanted: &[f64]) -> f64 {
    x.iter().zip(wanted).map(|(x, wanted)| (x - wanted).abs()).fold(0.0, f64::max)
}

fn random_problems(seed: u64) -> [(Qp, Vec<f64>); 2] {
    let random = &mut Rng::with_seed(seed);
    let bounds = [random.bool(), random.bool()];
    let phases = [0.0, random.choice([0.01, 2.0]).unwrap()].map(|shift| seed as f64 + shift);
    if !seed.is_multiple_of(3) {
        let lattice = Lattice::random(random);
        return phases.map(|phase| perforated(lattice, phase, bounds));
    }
    let (side, dimensions) = if random.bool() { (random.usize(8..30), 2) } else { (random.usize(4..9), 3) };
    let body = truss(side, dimensions as u32);
    let body = body.permuted(&numbering(body.n(), dimensions, random.bool()));
    let line = Lattice::plain([body.n(), 1, 1]);
    phases.map(|phase| planted(body.entries.clone(), body.n(), line.wave(phase), bounds))
}

fn fault<R: Variant>(seed: u64) -> Option<String> {
    let factor = 2_f64.powi([0, -30, 40, 0][seed as usize % 4]);
    let problems = random_problems(seed).map(|(qp, x)| (qp.times(factor).rounded::<R>(), widen(&narrow::<R>(&x))));
    let answers = Route::Stored(Method::Multigrid).solve_in_turn::<R>(
        problems.iter().map(|(qp, _)| qp),
        seed,
        Options::for_precision::<R>(),
    );
    let fault = problems.iter().zip(&answers).find_map(|((qp, witness), answer)| match answer.report.status {
        Status::Solved if R::EPSILON == f64::EPSILON && largest_error(&answer.x, witness) > 1e4 => {
            Some("x has drifted".into())
        }
        Status::Solved => qp.objective_fault(answer, witness, 1e-8, R::EPSILON),
        _ => Some(format!("{:?}", answer.report)),
    });
    fault.map(|fault| format!("seed {seed}: {fault}"))
}

#[test]
fn planted_answers_are_found_in_both_precisions_and_again_on_the_same_handle() {
    // On the rare seeds, a piece that the holes have cut off could drift far along its null space.
    for_each_seed(40, &[52_305, 54_516, 54_645], |seed| fault::<f64>(seed).or_else(|| fault::<f32>(seed)));
}

thread_local!(static METHODS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

fn recording(threads: usize) -> Options {
    let record: fn(&Iteration) = |iteration| METHODS.with_borrow_mut(|methods| methods.push(iteration.method));
    options(|options| {
        options.extras.progress = Some(record);
        options.extras.threads = threads;
    })
}

#[track_caller]
fn assert_only_cycles(most: usize) {
    let methods = METHODS.take();
    let rest: Vec<_> =
        methods.iter().filter(|name| !name.starts_with("start") && !name.ends_with("Gauss-Seidel")).collect();
    assert!((1..=most).contains(&rest.len()) && rest.iter().all(|&&name| name == CYCLES), "{methods:?}");
}

#[test]
fn a_perforated_mesh_needs_a_few_rounds_of_cycles_and_so_do_new_values_of_h() {
    let lattice = Lattice { reach: 2, roughness: 1.0, ..Lattice::plain([260, 240, 1]) };
    for threads in [1, 3] {
        let (qp, x) = perforated(lattice, 0.4, [true, true]);
        let places = shuffled_places(qp.n(), 2);
        let qp = qp.permuted(&places);
        let mut solver = qp.import(&recording(threads));
        let answer = qp.solve_on(&mut solver, &qp.values(), vec![]).unwrap();
        qp.assert_solved(&answer);
        assert_only_cycles(4);
        assert!(largest_error(&places.iter().map(|&place| answer.x[place]).collect::<Vec<_>>(), &x) < 1e-6);

        let next = Qp { start: answer.x, ..perforated(lattice, 0.42, [true, true]).0.permuted(&places).times(3.0) };
        next.assert_solved(&next.solve_on(&mut solver, &next.values(), vec![]).unwrap());
        assert_only_cycles(5);
    }
}

#[test]
fn elastic_contact_needs_only_cycles_however_its_unknowns_are_numbered() {
    for (side, dimensions) in [(70, 2), (16, 3)] {
        let body = truss(side, dimensions as u32);
        let by_factor = body.solve(&with_method(Method::Cholesky));
        for is_blocked in [false, true] {
            let places = numbering(body.n(), dimensions, is_blocked);
            let qp = body.permuted(&places);
            let answer = qp.solve(&recording(2));
            qp.assert_solved(&answer);
            assert_only_cycles(5);
            assert!(
                largest_error(&places.iter().map(|&place| answer.x[place]).collect::<Vec<_>>(), &by_factor.x) < 1e-8
            );
        }
    }
}
