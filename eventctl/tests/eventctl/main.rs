//! The tool as users run it, and a host that loads what it packs.

mod authoring;
mod installing;
mod managing;
mod packages;
mod page;
mod storage;
mod testing;
mod web;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// It sets `sum` to `left + right` in the events `bench:add` and `bench:wide`.
const COMPONENT: &[u8] = include_bytes!("../../../benches/benches/add.wasm");

struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, inside: &str) -> PathBuf {
        self.0.path().join(inside)
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        std::fs::write(self.path(file), content).unwrap();
    }

    fn read(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.path(file)).unwrap()
    }

    fn run(&self, line: &str) -> Result<String, String> {
        self.run_with(line, &[])
    }

    fn run_with(&self, line: &str, environment: &[(&str, &str)]) -> Result<String, String> {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_eventctl"));
        let output = command
            .args(line.split(' '))
            .current_dir(self.0.path())
            .env_clear()
            .env("EVENTCTL_PASSWORD", "wrong")
            .envs(environment.iter().copied())
            .output()
            .unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        if output.status.success() { Ok(said) } else { Err(said) }
    }

    #[track_caller]
    fn refuses(&self, line: &str, expected: &str) {
        let said = self.run(line).unwrap_err();
        assert!(said.contains(expected), "{said}");
    }

    /// Packs a plugin whose command, which has its name, gives its version.
    fn pack(&self, name: &str, version: &str, manifest: &str, arguments: &str) {
        self.write(
            "source/plugin.toml",
            format!("name = '{name}'\nversion = '{version}'\nmain = 'main.lua'\n{manifest}"),
        );
        self.write(
            "source/main.lua",
            format!("return {{ load = function(p) p:command('{name}', '', function() return '{version}' end) end }}"),
        );
        self.run(&format!("pack source {arguments}")).unwrap();
    }

    /// Writes `NAME.key` and `NAME.pub`, and gives the latter's text.
    fn key(&self, name: &str) -> String {
        let pair = minisign::KeyPair::generate_unencrypted_keypair().unwrap();
        self.write(&format!("{name}.key"), pair.sk.to_box(None).unwrap().to_string());
        self.write(&format!("{name}.pub"), pair.pk.to_box().unwrap().to_string());
        pair.pk.to_box().unwrap().to_string()
    }
}

fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .map(|path| (path.clone(), std::fs::read(path).ok()))
        .collect()
}
