//! Records the compiler, which a native plugin and its host have to share.

fn main() {
    let rustc = std::env::var_os("RUSTC").expect("cargo names the compiler");
    let output = std::process::Command::new(rustc).arg("--version").output().expect("the compiler runs");
    let target = std::env::var("TARGET").expect("cargo names the target");
    println!("cargo::rustc-env=EVENT_PLUGIN_COMPILER={} for {target}", String::from_utf8_lossy(&output.stdout).trim());
    println!("cargo::rerun-if-changed=build.rs");
}
