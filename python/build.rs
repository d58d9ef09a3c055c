//! The library's build script names every shared library that links it `libbqp.so.1`. A loader would then take this
//! module for the C library, so it gets a name of its own, which comes later on the command line and wins.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").unwrap_or_default().as_str() {
        "linux" => println!("cargo::rustc-link-arg=-Wl,-soname,_native.abi3.so"),
        "macos" => println!("cargo::rustc-link-arg=-Wl,-install_name,@rpath/_native.abi3.so"),
        _ => {}
    }
}
