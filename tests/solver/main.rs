//! The tests that can share a process. As one program they compile the generic solver once.

#[path = "../common/mod.rs"]
mod common;

mod accuracy_of_x;
mod controls;
mod corpus;
mod equality;
mod files;
mod fit_routes;
mod fit_terms;
mod fits;
mod grids_and_chains;
mod hard_cases;
mod iteration_counts;
mod meshes;
mod plans;
mod proofs;
mod ranks;
mod resolves;
mod reverse;
mod rust_interface;
mod units;
mod watching;
