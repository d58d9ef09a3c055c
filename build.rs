//! Gives the shared library its versioned name, and tells the tests which target the C compiler must match.

use std::env;
use std::path::Path;

fn main() {
    let variable = |name: &str| env::var(name).unwrap_or_default();
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=BQP_TARGET={}", variable("TARGET"));
    if variable("CARGO_CFG_TARGET_OS") != "linux" {
        return;
    }
    let soname = format!("libbqp.so.{}", variable("CARGO_PKG_VERSION_MAJOR"));
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,{soname}");

    // A program linked in the build folder asks the loader for the soname, and cargo makes no such file.
    if let Some(profile_folder) = Path::new(&variable("OUT_DIR")).ancestors().nth(3) {
        let _already_there = std::os::unix::fs::symlink("libbqp.so", profile_folder.join(soname));
    }
}
