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
    Reverse { learn: bool, sparse_products: bool },
    Preconditioned,
    SpaceCriticalReverse,
}

pub const ROUTES: [Route; 17] = [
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
    REVERSE,
    Route::Reverse { learn: false, sparse_products: false },
    Route::Reverse { learn: true, sparse_products: true },
    Route::Reverse { learn: false, sparse_products: true },
    Route::Preconditioned,
    Route::SpaceCriticalReverse,
];

pub const REVERSE: Route = Route::Reverse { learn: true, sparse_products: false };

impl Route {
    /// The problem as this route poses it, and its answer. `BQP_LOG` prints the log.
    pub fn solve<R: Real>(self, qp: &Qp, seed: u64, mut options: Options) -> (Qp, Answer) {
        options.print_level = if std::env::var_os("BQP_LOG").is_some() { 3 } else { 0 };
        match self {
            Self::Stored(method) => options.extras.method = method,
            Self::Backtracking => options.exact_arcsearch = false,
            Self::SpaceCritical | Self::SpaceCriticalReverse => options.space_critical = true,
            Self::WrongWarmStart => options.cold_start = 0,
            Self::Reverse { learn, sparse_products } => {
                (options.extras.learn, options.extras.sparse_products) = (learn, sparse_products)
            }
            Self::Preconditioned => options.extras.preconditioner = true,
            _ => {}
        }
        let qp = if self == Self::Shuffled { qp.shuffled(seed) } else { qp.clone() };
        let import = |structure: Structure<i32>| Solver::new(qp.n(), structure, &options).unwrap();
        let answer = match self {
            Self::DenseFormat => qp.solve_as::<R>(&mut import(Structure::Dense), &qp.packed(), vec![]).unwrap(),
            Self::Reverse { .. } | Self::SpaceCriticalReverse | Self::Preconditioned => {
                qp.solve_reverse_as::<R>(&mut import(Structure::Absent), Some(&qp.jacobi()))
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
