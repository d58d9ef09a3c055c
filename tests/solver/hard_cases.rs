//! Single problems on which a small gradient, or a control's type, could pass for an answer or hide one.

use crate::common::c_api::Handle;
use crate::common::families::{Assembly, obstacle};
use crate::common::fits::{Format, LeastSquares};
use crate::common::routes::{REVERSE, ROUTES, Route};
use crate::common::{INF, Qp, options};
use bqp::{Options, Status};
use fastrand::Rng;

const STORED: Route = ROUTES[0];

/// The problem whose answer is x, within bounds that are far from it.
fn with_answer(h: Vec<(usize, usize, f64)>, x: &[f64]) -> Qp {
    let mut qp = Qp::new(h, vec![0.0; x.len()], -1e9, 1e9);
    qp.g = qp.exact_product(x).iter().map(|hx| -hx).collect();
    qp
}

/// The H of a chain of unit springs that is held at both ends, with a spring of stiffness `ground` under each node.
fn chain(n: usize, ground: f64) -> Vec<(usize, usize, f64)> {
    (0..n).flat_map(|i| [(i, i, 2.0 + ground)].into_iter().chain((i > 0).then(|| (i, i - 1, -1.0)))).collect()
}

/// The last of `problems` must have no higher an objective than `witness`.
#[track_caller]
fn assert_objective(problems: &[Qp], witness: &[f64]) {
    for route in [STORED, REVERSE] {
        let answer = route.solve_in_turn::<f64>(problems.iter(), 0, Options::default()).pop().unwrap();
        assert_eq!(answer.report.status, Status::Solved, "{route:?}");
        assert_eq!(problems.last().unwrap().objective_fault(&answer, witness, 1e-8, f64::EPSILON), None, "{route:?}");
    }
}

#[test]
fn a_beam_gives_way_under_a_light_load() {
    for n in [999_usize, 1000, 2000] {
        let mut h = Assembly::default();
        for i in 0..n {
            let row = [(i.wrapping_sub(1), -1.0), (i, 2.0), (i + 1, -1.0)];
            h.add_square(1.0, &row.into_iter().filter(|entry| entry.0 < n).collect::<Vec<_>>());
            h.add(i, i, f64::from(i < n / 10));
        }
        let h = h.entries();
        let span = |i: usize| i.saturating_sub(n / 10) as f64 / (n - n / 10) as f64;
        let shape = |sag: f64| -> Vec<f64> {
            (0..n).map(|i| 1.0 - span(i) + sag * span(i).powi(2) * (1.0 - span(i))).collect()
        };
        assert_objective(&[0.0, 3e4].map(|sag| with_answer(h.clone(), &shape(sag))), &shape(3e4));
    }
}

#[test]
fn springs_that_a_penalty_ties_together() {
    let n = 1000;
    let mut h = Assembly::default();
    (0..n).for_each(|i| h.add(i, i, 1.0));
    (0..10).for_each(|k| h.add_square(1e10, &[(2 * k, 1.0), (2 * k + 1, -1.0)]));
    let x = vec![2_f64.powi(-20); n];
    assert_objective(&[with_answer(h.entries(), &x)], &x);
}

#[test]
fn a_faint_slope_along_the_null_space_is_followed() {
    for exponent in [-16, -22, -28] {
        let slope = 2_f64.powi(exponent);
        let h = vec![(0, 0, 2.0), (1, 0, -2.0), (1, 1, 2.0)];
        let qp = Qp { upper: vec![4096.0, 1e4], ..Qp::new(h, vec![8.0 - slope, -8.0], -1e4, 0.0) };
        assert_objective(&[qp], &[4096.0, 4100.0]);
    }
}

#[test]
fn a_membrane_that_nothing_holds_down_is_unbounded() {
    for (side, net) in [(40, 1e-6), (25, 1e-4), (60, 1e-6)] {
        let n = side * side;
        let mut h = Assembly::default();
        let mut random = Rng::with_seed(side as u64);
        for i in 0..n {
            let steps = [(1, i % side > 0), (side, i >= side)].into_iter().filter(|step| step.1);
            steps.for_each(|(step, _)| h.add_square(1.0, &[(i, 1.0), (i - step, -1.0)]));
        }
        let load: Vec<f64> = (0..n).map(|_| 4.0 * random.f64()).collect();
        let mean = load.iter().sum::<f64>() / n as f64;
        let qp = Qp::new(h.entries(), load.iter().map(|load| mean - load - net).collect(), 0.0, INF);
        for route in [STORED, REVERSE] {
            let report = route.solve::<f64>(&qp, 0, Options::default()).report;
            assert_eq!((report.status, report.gap), (Status::Unbounded, INF), "{route:?}, side {side}");
        }
    }
}

#[test]
fn a_faint_ray_is_found_in_single_precision() {
    let n = 2500;
    let mut h = Assembly::default();
    (1..n).for_each(|i| h.add_square(1.0, &[(i, 1.0), (i - 1, -1.0)]));
    let qp = Qp::new(h.entries(), (0..n).map(|i| (i % 5) as f64 - 2.0 - 1e-4).collect(), 0.0, INF).rounded::<f32>();
    assert_eq!(STORED.solve::<f32>(&qp, 0, Options::for_precision::<f32>()).report.status, Status::Unbounded);
}

#[test]
fn the_objective_keeps_its_digits_where_most_of_it_cancels() {
    for n in [40, 4000] {
        let mut h = Assembly::default();
        let x = (0..n).map(|i| 1e5 + (i as f64).sin()).collect::<Vec<_>>();
        (1..n).for_each(|i| h.add_square(1.0 / 3.0, &[(i, 1.0), (i - 1, -1.0)]));
        let mut qp = with_answer(h.entries(), &x);
        qp.lower.fill(9e4);
        let answer = STORED.solve::<f64>(&qp, 0, Options::default());
        let error = answer.report.objective / qp.exact_objective(&answer.x).value() - 1.0;
        assert!(answer.report.status == Status::Solved && error.abs() < 1e-9, "{error:e}");
    }
}

#[test]
fn a_finely_sampled_circuit_takes_few_steps_of_the_interior_point() {
    // The least bending of a closed curve that stays within 5 of a winding one.
    let n = 25_000;
    let mut h = Assembly::default();
    let middle = |i: usize| {
        let angle = std::f64::consts::TAU * i as f64 / n as f64;
        (2..14).map(|k| 200.0 / f64::from(k) * (f64::from(k) * angle + f64::from(k * k)).cos()).sum::<f64>()
    };
    (0..n).for_each(|i| h.add_square(1e8, &[((i + n - 1) % n, 1.0), (i, -2.0), ((i + 1) % n, 1.0)]));
    let mut qp = Qp::new(h.entries(), vec![0.0; n], -5.0, 5.0);
    qp.g = qp.exact_product(&(0..n).map(middle).collect::<Vec<_>>());
    let answer = STORED.solve::<f64>(&qp, 0, Options::default());
    qp.assert_solved(&answer);
    assert!(answer.report.iterations <= 30, "{:?}", answer.report);
}

#[test]
fn a_fit_notices_that_four_signs_of_a_have_changed() {
    let m = 40;
    let n = 16;
    let mut random = Rng::with_seed(1);
    let mut handle = Handle::<f64>::new(&Options::default());
    for trial in 0..1500 {
        let columns = (0..n).map(|_| (0..m).map(|i| (i, if random.bool() { 1.0 } else { -1.0 })).collect()).collect();
        let mut fit = LeastSquares::new(m, columns, vec![0.0; m]);
        fit.b = fit.residual(0, &(0..n).map(|_| random.f64()).collect::<Vec<_>>())[..m].to_vec();
        let posed = fit.posed(Format::DenseByRows, false);
        if trial == 0 {
            handle.import_a(&fit, &posed);
        }
        handle.fit(&fit, &posed.values);
        let i = random.usize(1..m);
        let j = random.usize(1..n);
        let other_i = random.usize(..i);
        let other_j = random.usize(..j);
        [(i, j), (i, other_j), (other_i, j), (other_i, other_j)]
            .into_iter()
            .for_each(|(i, j)| fit.columns[j][i].1 *= -1.0);
        fit.assert_solved(&handle.fit(&fit, &fit.posed(Format::DenseByRows, false).values));
    }
}

#[test]
fn the_default_controls_are_known_again_in_single_precision() {
    let defaults = Options::for_precision::<f32>();
    let large = Qp::new(vec![(0, 0, 3e6)], vec![-1e7], 0.0, 100.0);
    let small = Qp::new((0..3).map(|i| (i, i, 1.0)).collect(), vec![-0.003, -0.998, 1.0], 0.0, 1.0);
    for route in ROUTES {
        let answer = route.solve::<f32>(&large, 0, defaults);
        assert!(answer.report.status == Status::Solved && (answer.x[0] - 10.0 / 3.0).abs() < 3e-6, "{route:?}");
        assert_eq!(route.solve::<f32>(&small, 0, defaults).x_stat, [0, 0, -1], "{route:?}");
    }
    let mut chosen = defaults;
    chosen.stop_p = 0.004;
    assert_eq!(STORED.solve::<f32>(&small, 0, chosen).x_stat, [-1, 1, -1]);

    let fit = LeastSquares::new(1, vec![vec![(0, 3000.0)]], vec![1e4]);
    let mut handle = Handle::<f32>::new(&defaults);
    handle.import_a(&fit, &fit.posed(Format::DenseByRows, false));
    assert_eq!(fit.fault(&handle.fit(&fit, &[3000.0]), f32::EPSILON.into()), None);
}

#[test]
fn a_soft_chain_in_single_precision_is_solved_before_it_is_rounded() {
    let n = 20_000;
    let h = chain(n, 0.0);
    let answer = STORED.solve::<f32>(&Qp::new(h, vec![-2.0; n], 0.0, INF), 0, Options::for_precision::<f32>());
    let error = |i: usize| (answer.x[i] / ((i + 1) * (n - i)) as f64 - 1.0).abs();
    assert!(answer.report.status == Status::Solved && (0..n).all(|i| error(i) < 1e-6), "{:?}", answer.report);
}

#[test]
fn a_chain_that_is_softer_than_its_products_rounding_is_no_ray() {
    let n = 3500;
    let h = chain(n, 0.0);
    let qp = Qp::new(h, (0..n).map(|i| -(i as f64 / 2000.0).sin()).collect(), -INF, INF).rounded::<f32>();
    assert_eq!(REVERSE.solve::<f32>(&qp, 0, Options::for_precision::<f32>()).report.status, Status::Solved);
}

#[test]
fn an_h_that_underflows_with_the_objective_is_no_success() {
    let qp = Qp::new(vec![(0, 0, 1e-5), (1, 0, 1e-24), (1, 1, 1e-43)], vec![-8e-25, -8e-44], 0.0, INF).rounded::<f32>();
    let h =
        [(0, 0, 65536.0), (1, 0, 0.168_407_75), (1, 1, 4.327_571e-7), (2, 0, 2.857_646_4e-18), (2, 1, 7.343_289e-24)];
    let h = [&h[..], &[(2, 2, 9.183_55e-41)]].concat();
    let g = vec![-1.422_760_2e-18, -3.656_064_2e-24, -9.183_55e-41];
    let hidden = Qp::new(h, g, 0.0, INF).rounded::<f32>();
    for (qp, route) in [(&qp, STORED), (&qp, REVERSE), (&hidden, REVERSE)] {
        assert_eq!(route.solve::<f32>(qp, 0, Options::for_precision::<f32>()).report.status, Status::IllConditioned);
    }
}

/// The last diagonal entry is about 10⁻⁴⁴ in truth.
#[test]
fn an_x_that_rests_on_an_underflowed_diagonal_entry_is_no_success() {
    let rows: [&[f64]; 4] = [
        &[65536.0],
        &[128.736_63, 0.252_885_76],
        &[9.758_181e-7, 1.916_863_1e-9, 1.452_973_8e-17],
        &[2.854_171_2e-20, 5.606_634_5e-23, 4.249_804_7e-31, 0.0],
    ];
    let h = (0..4).flat_map(|i| (0..=i).map(move |j| (i, j, rows[i][j]))).collect();
    let qp = Qp::new(h, vec![-28_897.246, -56.764_744, -4.302_742_7e-7, -1.258_509_7e-20], 0.0, INF).rounded::<f32>();
    let answer = Route::DenseFormat.solve::<f32>(&qp, 0, Options::for_precision::<f32>());
    assert_eq!(answer.report.status, Status::IllConditioned);
}

#[test]
fn the_tolerance_bounds_the_relative_error() {
    let qp = obstacle(60, 2).times(1e-9);
    let solve = |tolerance| STORED.solve::<f64>(&qp, 0, options(|options| options.extras.tolerance = Some(tolerance)));
    let exact = solve(0.0);
    let loose = solve(1e-2);
    assert!(exact.report.status == Status::Solved && exact.report.gap <= 1e-20 * exact.report.objective.abs());
    assert!(loose.report.status == Status::Solved && loose.report.gap <= 1e-2 * loose.report.objective.abs());
    assert!(loose.report.gap > 1e-8 * loose.report.objective.abs());
    assert_eq!(qp.objective_fault(&loose, &exact.x, 1e-2, f64::EPSILON), None);
}

#[test]
fn a_known_least_eigenvalue_saves_products() {
    let mut qp = obstacle(30, 2).times(1e-9);
    let ridge = 0.05 * qp.entries[0].2;
    qp.entries.iter_mut().filter(|entry| entry.0 == entry.1).for_each(|entry| entry.2 += ridge);
    let unlearned = Route::Reverse { learn: false, sparse_products: false };
    let witness = qp.solve(&Options::default()).x;
    let [without, with] = [0.0, ridge].map(|least| {
        let answer = unlearned.solve::<f64>(&qp, 0, options(|options| options.extras.least_eigenvalue = least));
        assert_eq!(
            (answer.report.status, qp.objective_fault(&answer, &witness, 1e-8, f64::EPSILON)),
            (Status::Solved, None)
        );
        answer.products
    });
    assert!(with < 0.7 * without, "{with} against {without}");
}

#[test]
fn a_proved_eigenvalue_is_forgotten_when_h_changes_or_a_variable_is_let_go() {
    // A string that is held at every tenth node is stiff, and the same string is soft once it is let go.
    let n = 3000;
    let shape = |sag: f64| -> Vec<f64> {
        (0..n).map(|i| (i % 7) as f64 + sag * ((i + 1) * (n - i)) as f64 / (n * n) as f64).collect()
    };
    let mut held = with_answer(chain(n, 0.0), &shape(0.0));
    let soft = with_answer(chain(n, 0.0), &shape(30.0));
    (0..n).step_by(10).for_each(|i| {
        held.lower[i] = shape(0.0)[i];
        held.upper[i] = shape(0.0)[i];
    });
    for first in [held, with_answer(chain(n, 1.0), &shape(0.0))] {
        let problems = [first, soft.clone()].map(|qp| qp.times(1e-9));
        let answer = Route::SpaceCritical.solve_in_turn::<f64>(problems.iter(), 0, Options::default()).pop().unwrap();
        assert_eq!(problems[1].objective_fault(&answer, &shape(30.0), 1e-8, f64::EPSILON), None);
    }
}

#[test]
fn the_qr_method_ends_only_at_a_backward_error_that_passes() {
    let mut cut_short = 0;
    for seed in 0..1500 {
        let random = &mut Rng::with_seed(seed);
        let n = random.usize(10..50);
        let noise = [1e-10, 1e-6, 1e-2][seed as usize % 3];
        let m = n * random.usize(1..8);
        let columns = (0..n).map(|j| (0..m).map(|i| (i, 1.0 / (i + j + 1) as f64)).collect()).collect();
        let mut fit = LeastSquares::new(m, columns, vec![0.0; m]);
        fit.optimum = (0..n).map(|_| random.f64()).collect();
        fit.b = fit.residual(0, &fit.optimum)[..m].iter().map(|b| b + noise * (random.f64() - 0.5)).collect();
        fit.lower.iter_mut().filter(|_| seed % 2 == 0 && random.bool()).for_each(|lower| *lower = -INF);
        let mut handle = Handle::<f64>::new(&Options::default());
        let posed = fit.posed(Format::DenseByColumns, false);
        handle.import_a(&fit, &posed);
        let fitted = handle.fit(&fit, &posed.values);
        let report = fitted.report;
        // Exchanges among Hilbert's columns can creep until the limit, which is no claim to have ended.
        cut_short += usize::from(report.status == Status::IterationLimit);
        let is_proved = report.status == Status::Solved && report.gap <= 1e-28;
        let is_true = is_proved || report.status == Status::IterationLimit;
        assert!(is_true && report.cg_iterations < 1000, "{report:?} for seed {seed}");
    }
    assert!(cut_short <= 10, "{cut_short}");
}
