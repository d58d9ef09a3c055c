//! Seeded nasty problems on every route. `BQP_CASES` sets how many and `BQP_FIRST_CASE` the first seed; `BQP_LOG` prints
//! their logs.

mod common;

use bqp::{Method, Options, Problem, Solution, Status};
use common::planted::{Planted, generate};
use common::{Answer, INF, Qp, options};

const LARGEST: usize = 180;
/// Cases of kinds too rare for the quick sample: far starts along the null space, zero rows in odd units, steps that a
/// bound stops at once, and slopes that are only the rounding of g.
const RARE_SEEDS: [u64; 13] = [
    17_145, 33_905, 34_416, 34_986, 57_450, 176_578, 1_023_995, 1_044_360, 1_047_746, 1_081_169, 2_002_347, 2_032_346,
    3_091_440,
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Route {
    Stored(Method),
    DenseFormat,
    Shuffled,
    Backtracking,
    SpaceCritical,
    WrongWarmStart,
    Reverse,
    ReverseWithoutLearning,
}

const ROUTES: [Route; 13] = [
    Route::Stored(Method::Automatic),
    Route::Stored(Method::Cg),
    Route::Stored(Method::IncompleteCholesky),
    Route::Stored(Method::Multigrid),
    Route::Stored(Method::Cholesky),
    Route::Stored(Method::InteriorPoint),
    Route::DenseFormat,
    Route::Shuffled,
    Route::Backtracking,
    Route::SpaceCritical,
    Route::WrongWarmStart,
    Route::Reverse,
    Route::ReverseWithoutLearning,
];

/// The problem as the route poses it, and its answer.
fn solve(qp: &Qp, route: Route, seed: u64, stop_d: f64) -> (Qp, Answer) {
    let mut options = options(|options| options.stop_d = stop_d);
    options.print_level = if std::env::var_os("BQP_LOG").is_some() { 2 } else { 0 };
    match route {
        Route::Stored(method) => options.extras.method = method,
        Route::Backtracking => options.exact_arcsearch = false,
        Route::SpaceCritical => options.space_critical = true,
        Route::WrongWarmStart => options.cold_start = 0,
        Route::ReverseWithoutLearning => options.extras.learn = false,
        _ => {}
    }
    let qp = if route == Route::Shuffled { qp.shuffled(seed) } else { qp.clone() };
    let answer = match route {
        Route::DenseFormat => qp.solve_dense(&options),
        Route::Reverse | Route::ReverseWithoutLearning => qp.solve_reverse(&options),
        _ => {
            let mut random = fastrand::Rng::with_seed(seed);
            qp.solve_on(&mut qp.import(&options), &qp.values(), (0..qp.n()).map(|_| random.i32(-2..=2)).collect())
                .unwrap()
        }
    };
    (qp, answer)
}

/// Runs `fault` on each case, and fails with the first few that it finds fault with.
fn for_each_case(share: u64, is_unbounded: bool, fault: impl Fn(&Planted, Route, u64) -> Option<String>) {
    let number = |name: &str, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (number("BQP_FIRST_CASE", 0), number("BQP_CASES", 13_000).div_ceil(share));
    let mut faults = Vec::new();
    for seed in (first..first + count).chain(RARE_SEEDS.into_iter().filter(|_| count > 1)) {
        let (planted, route) = (generate(seed, LARGEST, is_unbounded), ROUTES[seed as usize % ROUTES.len()]);
        // With no diagonal to go by, nothing can make up for variables whose units differ by many orders.
        if route == Route::ReverseWithoutLearning && !planted.description.contains("2^±0") {
            continue;
        }
        faults.extend(fault(&planted, route, seed).map(|fault| format!("{route:?}, {}: {fault}", planted.description)));
    }
    assert!(
        faults.is_empty(),
        "{} of {count} cases fail:\n{}",
        faults.len(),
        faults[..faults.len().min(40)].join("\n")
    );
}

/// By convexity, q(x) − q(x*) is at most zᵀ(x − x*), and cannot be negative.
fn objective_fault(planted: &Planted, posed: &Qp, answer: &Answer, tolerance: f64) -> Option<String> {
    let optimum = planted.optimum.as_ref().unwrap();
    let (lowest, found) = (planted.qp.objective(optimum), posed.objective(&answer.x));
    let rounding = planted.qp.objective_rounding(optimum) + posed.objective_rounding(&answer.x);
    let is_right = found >= lowest - rounding && found <= lowest + tolerance * (1.0 + lowest.abs()) + rounding;
    (!is_right).then(|| format!("the objective is {found}, not {lowest}"))
}

fn status_fault(answer: &Answer, allowed: &[Status]) -> Option<String> {
    let report = answer.report;
    (!allowed.contains(&report.status))
        .then(|| format!("{:?} after {} at {:e}", report.status, report.iterations, report.norm_pg))
}

/// A tolerance that suits the units. The stopping test also passes a variable that close to its bound.
fn tolerance(planted: &Planted) -> f64 {
    1e-8 * planted.gradient_size
}

#[test]
fn planted_optima_are_found() {
    for_each_case(1, false, |planted, route, seed| {
        let (posed, answer) = solve(&planted.qp, route, seed, tolerance(planted));
        let has_plain_units = planted.gradient_size <= 8.0 && !planted.description.contains("2^±13");
        status_fault(&answer, &[Status::Solved])
            .or_else(|| posed.fault(&answer, tolerance(planted)))
            .or_else(|| objective_fault(planted, &posed, &answer, if has_plain_units { 1e-5 } else { INF }))
    });
}

#[test]
fn an_unreachable_tolerance_ends_promptly_at_the_optimum() {
    for_each_case(4, false, |planted, route, seed| {
        let (posed, answer) = solve(&planted.qp, route, seed, 0.0);
        status_fault(&answer, &[Status::Solved, Status::Stalled])
            .or_else(|| posed.fault(&answer, tolerance(planted)))
            .or_else(|| objective_fault(planted, &posed, &answer, 1e-9))
    });
}

#[test]
fn unbounded_problems_are_recognized() {
    for_each_case(2, true, |planted, route, seed| {
        let smallest_unit = planted.gradient_size
            * if planted.description.contains("2^±13") { 2_f64.powi(-26) } else { 2_f64.powi(-6) };
        let (posed, answer) = solve(&planted.qp, route, seed, 1e-6 * smallest_unit);
        status_fault(&answer, &[Status::Unbounded]).or_else(|| posed.fault(&answer, INF))
    });
}

#[test]
fn any_value_in_any_control_gives_a_right_answer_or_a_status() {
    for_each_case(8, false, |planted, route, seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut options = Options::default();
        for _ in 0..3 {
            let Options { maxit, ratio_cg_vs_sd, change_max, cg_maxit, cold_start, print_gap, .. } = &mut options;
            *random.choice([maxit, ratio_cg_vs_sd, change_max, cg_maxit, cold_start, print_gap]).unwrap() =
                random.choice([i64::MIN, -1, 0, 1, 2, i64::MAX]).unwrap();
            let Options { stop_p, stop_d, stop_cg_relative, stop_cg_absolute, zero_curvature, cpu_time_limit, .. } =
                &mut options;
            *random
                .choice([stop_p, stop_d, stop_cg_relative, stop_cg_absolute, zero_curvature, cpu_time_limit])
                .unwrap() = random.choice([f64::NAN, -INF, -1.0, 0.0, 1e-300, 1.0, 1e300, INF]).unwrap();
        }
        options.space_critical = route == Route::SpaceCritical;
        let answer =
            if route == Route::Reverse { planted.qp.solve_reverse(&options) } else { planted.qp.solve(&options) };
        let tolerance = if answer.report.status == Status::Solved { options.stop_d } else { INF };
        status_fault(&answer, &[Status::Solved, Status::Stalled, Status::IterationLimit, Status::TimeLimit])
            .or_else(|| planted.qp.fault(&answer, tolerance))
    });
}

#[test]
fn single_precision_passes_its_test_at_the_x_that_the_caller_gets() {
    for_each_case(2, false, |planted, _, _| {
        let (qp, narrow) = (&planted.qp, |values: &[f64]| values.iter().map(|&value| value as f32).collect::<Vec<_>>());
        let data = [&qp.values(), &qp.g, &qp.lower, &qp.upper];
        // Rounded data would be another problem, perhaps not a convex one.
        if data.iter().any(|values| values.iter().any(|&value| f64::from(value as f32) != value)) {
            return None;
        }
        let mut options = Options::for_precision::<f32>();
        options.stop_d *= planted.gradient_size;
        let ([h, g, lower, upper], mut x) = (data.map(|values| narrow(values)), narrow(&qp.start));
        let problem = Problem { g: &g, f: 0.0, lower: &lower, upper: &upper };
        let solution = Solution { x: &mut x, z: &mut vec![0.0; qp.n()], x_stat: &mut vec![0; qp.n()] };
        let report = qp.import(&options).solve(&h, &problem, solution).unwrap();
        let x: Vec<f64> = x.into_iter().map(f64::from).collect();
        let projected = |(i, hx): (usize, f64)| (-hx - qp.g[i]).clamp(qp.lower[i] - x[i], qp.upper[i] - x[i]).abs();
        let norm_pg = qp.multiply(&x).into_iter().enumerate().map(projected).fold(0.0, f64::max);
        (report.status != Status::Solved || norm_pg > options.stop_d)
            .then(|| format!("{:?} after {} at {norm_pg:e}", report.status, report.iterations))
    });
}
