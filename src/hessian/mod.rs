//! The caller's formats in; diagonal, tridiagonal, dense or sparse storage and their products out.

pub mod coloured;

pub mod compensated;
pub mod graph;
pub mod packed;
pub mod pattern;
pub mod sliced;
pub mod sparse;
pub mod structure;
pub mod triangle;
pub mod tridiagonal;

pub use packed::Packed;
pub use pattern::{Pattern, Placement, Sources};
pub use sliced::Sliced;
pub use sparse::Sparse;
pub use structure::Structure;
pub use tridiagonal::Tridiagonal;
