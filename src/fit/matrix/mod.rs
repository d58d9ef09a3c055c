//! The caller's A in; its storage, its products and AᵀA out.

mod compressed;
mod fingerprint;
mod gram;
mod layout;
mod lines;
mod stored;
mod view;

pub use compressed::Compressed;
pub use gram::Gram;
pub use layout::{Layout, entries_in_lines};
pub use lines::{Lines, add_multiple, dot};
pub use stored::{Change, Stored, power_of_two};
pub use view::{Entries, Matrix};

const WHAT: &str = "A";
