//! Algebraic multigrid by smoothed aggregation, truncated to a face (Hoppe and Kornhuber, 1994).
//!
//! The interpolations are built once, for all variables that can move. For a face, the coarse matrices become the
//! Galerkin products of H with the other variables struck out. Only rows near a variable that came or went change. Those products
//! are in doubles, and the cycles run on a copy in floats.

mod aggregation;
pub mod components;
mod cycle;
mod floats;
mod galerkin;
mod hierarchy;
mod level;
mod mesh;
mod numbering;
mod relaxation;
mod slices;
mod transfer;

pub use hierarchy::Multigrid;
pub use mesh::Mesh;
