//! Links the shared library as the program is linked.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for argument in env::var("DEP_MAHDG_LINK_ARGS").unwrap_or_default().split_terminator('\t') {
        println!("cargo::rustc-link-arg={argument}");
    }
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        println!("cargo::rustc-link-arg=-Wl,-soname,libmahdg.so.1");
    }
}
