//! A solve in progress, as the loop and the methods see it, and the Newton step that they share.

pub mod newton;
mod whole;

pub use whole::State;
