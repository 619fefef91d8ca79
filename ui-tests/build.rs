//! Finds out whether this toolchain prints errors as the snapshots have them.

use std::path::{Path, PathBuf};
use std::process::Command;

fn rustc(argument: &str) -> String {
    let output = Command::new(std::env::var_os("RUSTC").unwrap()).arg(argument).output().unwrap();
    String::from_utf8(output.stdout).unwrap()
}

fn main() {
    let rustlib: PathBuf = Path::new(rustc("--print=sysroot").trim()).join("lib/rustlib");
    println!("cargo::rerun-if-changed={}", rustlib.join("components").display());
    println!("cargo::rerun-if-env-changed=CI");
    println!("cargo::rustc-check-cfg=cfg(other_toolchain)");
    let is_same_version: bool = rustc("--version").starts_with(concat!("rustc ", env!("CARGO_PKG_RUST_VERSION"), "."));
    // With rust-src, errors quote the standard library.
    let has_sources: bool = rustlib.join("src/rust/library").exists();
    if (!is_same_version || has_sources) && std::env::var_os("CI").is_none() {
        println!("cargo::rustc-cfg=other_toolchain");
    }
}
