//! The methods, one to a file. Each only proposes points, and knows nothing of the others' order.

pub mod coarse;
pub mod columns;
pub mod interior;
pub mod local;
mod method;
pub mod relaxation;
pub mod setup;
pub mod swaps;

pub use method::{Method, Outcome};
