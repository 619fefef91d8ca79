//! A plugin's source files, and `require`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use event_plugin::guest::runtime::{Found, files_under, unknown};
use event_plugin::{PluginError, read_text};
use mlua::chunk::ChunkMode;
use mlua::{Function, Lua, Value as LuaValue};

use crate::convert::Reader;
use crate::errors::{fail, position};
use crate::vm::run_prelude;

pub(crate) const EXTENSIONS: [&str; 2] = ["lua", "luau"];
const MAX_BYTES: usize = 16 << 20;

/// All are read when the plugin is opened, so that it never mixes two versions.
pub(crate) struct Sources {
    /// The file that is run.
    pub main: String,
    is_folder: bool,
    /// By their paths inside the folder, with `/`. One that cannot be read is an error only if it is required.
    files: BTreeMap<String, Result<String, String>>,
    /// Why a module may be missing from them.
    cut_short: Option<&'static str>,
}

/// Luau trusts bytecode, so a crafted file would break out of the sandbox. Only text is ever compiled; this is for
/// the message. Luau's bytecode starts with a small version number, and Lua's with an escape.
fn read(file: &Path) -> Result<String, PluginError> {
    read_text(file).map_err(|error| {
        let mut first: [u8; 1] = [0];
        let read = std::fs::File::open(file).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut first));
        let is_compiled: bool = read.is_ok() && matches!(first[0], 1..0x20);
        if is_compiled {
            PluginError::file(file, None, "precompiled bytecode cannot be sandboxed; use the source")
        } else {
            error
        }
    })
}

/// The steps of `path`, taken from `folder`. `None` if they lead out of the plugin's.
fn join<'a>(mut folder: Vec<&'a str>, path: &'a str) -> Option<Vec<&'a str>> {
    for step in path.split('/').filter(|step| !matches!(*step, "" | ".")) {
        if step == ".." { _ = folder.pop()? } else { folder.push(step) }
    }
    Some(folder)
}

impl Sources {
    /// `main` is the path of `file` inside the plugin's folder, if it has one.
    pub fn read(file: &Path, main: Option<&str>) -> Result<Self, PluginError> {
        let steps: Option<Vec<&str>> = main.and_then(|main| join(Vec::new(), main));
        let name: String = steps.as_ref().map_or_else(
            || file.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            |steps| steps.join("/"),
        );
        let mut files: BTreeMap<String, Result<String, String>> = BTreeMap::from([(name.clone(), Ok(read(file)?))]);
        let (folder, mut room): (Option<&Path>, usize) =
            (steps.and_then(|steps| file.ancestors().nth(steps.len())), MAX_BYTES);
        let found: Found = folder.map(|folder| files_under(folder, &EXTENSIONS)).unwrap_or_default();
        for module in found.files {
            let inside: PathBuf =
                folder.and_then(|folder| module.strip_prefix(folder).ok()).unwrap_or(&module).to_owned();
            let path: String = inside.iter().map(|step| step.to_string_lossy()).collect::<Vec<_>>().join("/");
            files.entry(path).or_insert_with(|| {
                let text: String =
                    if room > 0 { read(&module).map_err(|error| error.to_string())? } else { String::new() };
                room = room.saturating_sub(text.len());
                if room > 0 { Ok(text) } else { Err("the plugin's modules are larger than 16 MiB together".into()) }
            });
        }
        Ok(Self { main: name, is_folder: folder.is_some(), files, cut_short: found.cut_short })
    }

    /// The file that `from` means by `name`.
    fn resolve(&self, from: &str, name: &str) -> Result<String, String> {
        if !self.is_folder {
            return Err("a single file cannot `require`; put it in a folder with a plugin.toml".into());
        } else if !name.starts_with("./") && !name.starts_with("../") {
            return Err(format!(
                "a module's path starts with `./` or `../`, as in `./{}`",
                name.trim_start_matches('/')
            ));
        }
        let here: Vec<&str> = from.rsplit_once('/').map_or_else(Vec::new, |(folder, _)| folder.split('/').collect());
        let path: String =
            join(here, name).ok_or_else(|| format!("`{name}` is outside the plugin's folder"))?.join("/");
        let mut candidates =
            [".luau", ".lua", "/init.luau", "/init.lua", ""].into_iter().map(|ending| format!("{path}{ending}"));
        let known = self.files.keys().map(|file| file.rsplit_once('.').map_or(&**file, |(module, _)| module));
        candidates.find(|file| self.files.contains_key(file)).ok_or_else(|| match self.cut_short {
            Some(why) => format!("the module `{path}` was not found; {why}"),
            None => unknown("module", &path, known),
        })
    }

    /// `file` is `main`, or one that a name was resolved to.
    pub fn compile(&self, lua: &Lua, file: &str) -> mlua::Result<Function> {
        let text: &String = self.files[file].as_ref().map_err(|problem| fail(lua, problem))?;
        lua.load(text).set_name(format!("@{file}")).set_mode(ChunkMode::Text).into_function()
    }

    /// Gives a VM its `require`.
    pub fn install(self: &Arc<Self>, lua: &Lua) -> mlua::Result<()> {
        let (finder, compiler): (Arc<Self>, Arc<Self>) = (Arc::clone(self), Arc::clone(self));
        let resolve: Function = lua.create_function(move |lua, name: LuaValue| {
            let from: String = position(lua).unwrap_or_default().0;
            Reader::default()
                .text(&name, "a module's path")
                .and_then(|name| finder.resolve(&from, &name))
                .map_err(|problem| fail(lua, problem))
        })?;
        let compile: Function = lua.create_function(move |lua, file: String| compiler.compile(lua, &file))?;
        lua.globals()
            .raw_set("require", run_prelude::<Function>(lua, include_str!("require.luau"), (resolve, compile))?)
    }
}
