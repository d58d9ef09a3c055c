//! Chooses the methods, from what is measured of H and of the progress so far.

mod features;
mod ladders;
mod pace;

pub use ladders::{Plan, remote_vectors, reserve};
