//! The ways to improve a fit, one to a file, and the factors that they keep.

pub mod barrier;
pub mod basis;
pub mod columns;
pub mod faces;
pub mod givens;
pub mod normal;
pub mod polish;
