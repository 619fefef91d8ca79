//! The command-line tool for plugins' authors and servers' owners.

mod check;
mod folder;
mod history;
mod host;
mod index;
mod install;
mod keys;
mod manage;
mod new;
mod pack;
mod page;
mod resolve;
mod source;
mod storage;
mod testing;
mod web;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgGroup, Parser};
use event_registry::Escaped;

/// Makes, checks, packs, publishes and installs plugins.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Makes a folder with a small plugin and its test
    #[command(group = ArgGroup::new("language").required(true))]
    New {
        /// In Lua
        #[arg(long, group = "language")]
        lua: bool,
        /// In Rust, for WebAssembly
        #[arg(long, group = "language")]
        rust: bool,
        /// The folder, whose name is the plugin's
        folder: PathBuf,
        #[command(flatten)]
        host: host::Choice,
    },
    /// Writes the server's types into a plugin's folder again, from a newer host file
    Types {
        /// The plugin's folder
        #[arg(default_value = ".")]
        folder: PathBuf,
        #[command(flatten)]
        host: host::Choice,
    },
    /// Checks a plugin's manifest and code. With a host file, it also loads the plugin
    Check {
        /// A plugin's folder, a package or a Lua file
        #[arg(default_value = ".")]
        plugin: PathBuf,
        #[command(flatten)]
        host: host::Choice,
    },
    /// Runs a plugin's `*.test.lua` files, and for one in Rust `cargo test` too
    Test {
        /// The plugin's folder
        #[arg(default_value = ".")]
        folder: PathBuf,
        #[command(flatten)]
        host: host::Choice,
    },
    /// Makes a package of a plugin's folder, and first builds one in Rust
    Pack {
        #[arg(default_value = ".")]
        folder: PathBuf,
        /// The package [default: NAME-VERSION.zip]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Signs it with this minisign secret key. Its password is EVENTCTL_PASSWORD, or is asked for
        #[arg(long, value_name = "FILE")]
        sign: Option<PathBuf>,
    },
    /// Checks that a package is whole and, given keys, that one of them has signed it
    Verify {
        package: PathBuf,
        #[command(flatten)]
        trust: check::Trust,
    },
    /// Writes index.json, a web page and badges into a folder of packages
    Index { folder: PathBuf },
    /// Installs plugins from an index, with those that they need
    #[command(mut_arg("plugins", |plugins| plugins.required(true)))]
    Install(install::Options),
    /// Updates the named plugins, or all, to their newest compatible versions or to a given range
    Update(install::Options),
    /// Lists the plugins in a folder, with the versions that they can go back to
    List(folder::Folder),
    /// Removes plugins, and keeps their data
    Remove(manage::Options),
    /// Takes back the last update or removal of these plugins
    Rollback(manage::Options),
    /// Prints what a plugin has stored, or backs it up. The server may be running
    Storage(storage::Options),
}

/// Prints a line that holds strangers' text.
fn say(line: impl std::fmt::Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stdout(), "{}", Escaped(&line.to_string()));
}

fn warn(line: impl std::fmt::Display) {
    eprintln!("warning: {}", Escaped(line));
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::New { rust, folder, host, .. } => new::create(&folder, rust, &host),
        Command::Types { folder, host } => new::types(&folder, &host),
        Command::Check { plugin, host } => testing::check(&plugin, &host),
        Command::Test { folder, host } => testing::test(&folder, &host),
        Command::Pack { folder, output, sign } => pack::pack(&folder, output, sign.as_deref()),
        Command::Verify { package, trust } => check::verify(&package, &trust),
        Command::Index { folder } => index::write(&folder),
        Command::Install(options) => install::run(&options, false),
        Command::Update(options) => install::run(&options, true),
        Command::List(folder) => manage::list(&folder),
        Command::Remove(options) => manage::remove(&options),
        Command::Rollback(options) => manage::rollback(&options),
        Command::Storage(options) => storage::run(&options),
    }
}

fn main() -> ExitCode {
    let Err(error) = run(Command::parse()) else { return ExitCode::SUCCESS };
    eprintln!("error: {}", Escaped(&format!("{error:#}")));
    ExitCode::FAILURE
}
