//! A solve in progress, as the loop and the methods see it, and the Newton step that they share.

pub mod newton;
mod run;
mod whole;

pub use run::Run;
pub use whole::State;
