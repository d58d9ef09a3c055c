//! The ways in which a problem can reach the solver.

use bqp::{Method, Options, Real, Solver, Structure};

use super::{Answer, Qp};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Stored(Method),
    DenseFormat,
    Shuffled,
    Backtracking,
    SpaceCritical,
    WrongWarmStart,
    Reverse,
    ReverseWithoutLearning,
}

pub const ROUTES: [Route; 13] = [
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

impl Route {
    /// The problem as this route poses it, and its answer. `BQP_LOG` prints the log.
    pub fn solve<R: Real>(self, qp: &Qp, seed: u64, mut options: Options) -> (Qp, Answer) {
        options.print_level = if std::env::var_os("BQP_LOG").is_some() { 2 } else { 0 };
        match self {
            Self::Stored(method) => options.extras.method = method,
            Self::Backtracking => options.exact_arcsearch = false,
            Self::SpaceCritical => options.space_critical = true,
            Self::WrongWarmStart => options.cold_start = 0,
            Self::ReverseWithoutLearning => options.extras.learn = false,
            _ => {}
        }
        let qp = if self == Self::Shuffled { qp.shuffled(seed) } else { qp.clone() };
        let import = |structure: Structure<i32>| Solver::new(qp.n(), structure, &options).unwrap();
        let answer = match self {
            Self::DenseFormat => qp.solve_as::<R>(&mut import(Structure::Dense), &qp.packed(), vec![]).unwrap(),
            Self::Reverse | Self::ReverseWithoutLearning => {
                qp.solve_reverse_as::<R>(&mut import(Structure::Absent), None)
            }
            _ => {
                let mut random = fastrand::Rng::with_seed(seed);
                let guess = (0..qp.n()).map(|_| random.i32(-2..=2)).collect();
                qp.solve_as::<R>(&mut qp.import(&options), &qp.values(), guess).unwrap()
            }
        };
        (qp, answer)
    }
}
