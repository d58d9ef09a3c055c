//! What a solve may claim and may do: the proof behind status 0, and the rule for taking a step.

mod certificate;
pub mod eigenvalue;
mod step;

pub use bqp_kernel::proof::gap_term;
pub use certificate::{BACKWARD_ROUNDINGS, Certificate, Measures};
pub use step::Gain;
