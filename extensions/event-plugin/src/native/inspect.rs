//! What a library's file shows before it is mapped.

use object::{Architecture, BinaryFormat, Object, ObjectSegment};

use super::abi::{FRAMEWORK, SYMBOL};

/// As Rust names it, if this knows it.
fn processor(architecture: Architecture) -> Option<&'static str> {
    Some(match architecture {
        Architecture::X86_64 => "x86_64",
        Architecture::I386 => "x86",
        Architecture::Aarch64 => "aarch64",
        Architecture::Arm => "arm",
        Architecture::Riscv64 => "riscv64",
        Architecture::PowerPc64 => "powerpc64",
        Architecture::S390x => "s390x",
        Architecture::LoongArch64 => "loongarch64",
        _ => return None,
    })
}

/// The system's own error for a foreign library says that the file is missing.
fn check_platform(file: &object::File<'_>) -> Result<(), String> {
    use std::env::consts::{ARCH, OS};
    let format: BinaryFormat = match OS {
        "windows" => BinaryFormat::Pe,
        "macos" | "ios" => BinaryFormat::MachO,
        _ => BinaryFormat::Elf,
    };
    let mend: String = format!("build it for {OS} on {ARCH}");
    match processor(file.architecture()) {
        _ if file.format() != format => Err(format!("it was built for another operating system; {mend}")),
        Some(other) if other != ARCH => Err(format!("it was built for another processor, {other}; {mend}")),
        None if ["x86_64", "aarch64"].contains(&ARCH) => Err(format!("it was built for another processor; {mend}")),
        _ => Ok(()),
    }
}

/// Mapping a cut-off file would crash the host, and mapping any library runs its constructors, so this comes first.
pub(super) fn inspect(bytes: &[u8]) -> Result<(), String> {
    let damaged = |problem: &dyn std::fmt::Display| {
        format!("this is no dynamic library, or it is cut off ({problem}); copy or build it again")
    };
    let file = object::File::parse(bytes).map_err(|error| damaged(&error))?;
    check_platform(&file)?;
    if file
        .segments()
        .map(|segment| segment.file_range())
        .any(|(start, length)| start.saturating_add(length) > bytes.len() as u64)
    {
        return Err(damaged(&"a segment lies past its end"));
    }
    let exports = file.exports().map_err(|error| damaged(&error))?;
    let has = |test: &dyn Fn(&str) -> bool| {
        exports.iter().any(|export| test(String::from_utf8_lossy(export.name()).trim_start_matches('_')))
    };
    if has(&|name| name == SYMBOL) {
        Ok(())
    } else if has(&|name| name.starts_with("event_plugin_handshake")) {
        Err(format!("it was built with another version of event-plugin; rebuild it with {FRAMEWORK}"))
    } else {
        Err("this library is no plugin; its crate has to call `event_plugin::export_plugin!`".into())
    }
}
