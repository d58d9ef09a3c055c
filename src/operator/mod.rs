//! H in each of its forms, with the ways to solve on its faces that have been set up.

mod any;
pub mod caller;
pub mod dense;
mod faces;
pub mod port;
pub mod sparse;
pub mod stored;

pub use any::Operator;
pub use faces::Faces;
