//! The methods, one to a file. Each only proposes points, and knows nothing of the others' order.

pub mod buckets;
pub mod coarse;
pub mod colours;
pub mod columns;
pub mod descent;
pub mod eigenvalue;
pub mod interior;
pub mod inversion;
pub mod lawson_hanson;
pub mod lawson_hanson_qr;
pub mod local;
mod method;
pub mod nonsmooth;
pub mod normal;
pub mod overrelaxation;
pub mod pivoting;
pub mod quasi_newton;
pub mod rank;
pub mod relaxation;
pub mod scan;

pub use method::{Method, Outcome, RENT, is_worth};
