//! Chooses the methods, from what is measured of H and of the progress so far.

mod features;
mod pace;
mod table;

pub use table::{Plan, remote_vectors, reserve};
