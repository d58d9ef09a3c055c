//! The methods, one to a file. Each only proposes points, and knows nothing of the others' order.

pub mod analysis;
pub mod block_pivoting;
pub mod coloured_probing;
pub mod column_probing;
pub mod coordinate_descent;
pub mod dual_newton;
pub mod eigenvalue_bound;
pub mod gauss_seidel;
pub mod hashed_probing;
pub mod interior_point;
pub mod lawson_hanson;
pub mod lawson_hanson_qr;
pub mod low_rank_search;
mod method;
pub mod nonsmooth_multigrid;
pub mod normal_equations;
pub mod projected_sor;
pub mod quasi_newton;
pub mod southwell;
pub mod tridiagonal_scan;

pub use method::{Method, Outcome, SPENT_BEFORE_BUYING, is_due};
