//! What a solve may claim and may do: the proof behind status 0, and the rule for taking a step.

mod certificate;
pub mod eigenvalue;
mod step;

pub use certificate::{BACKWARD_ROUNDINGS, Certificate, Measures, gap_term};
pub use step::Gain;
