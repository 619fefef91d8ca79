//! From a file to a plugin.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use event_plugin::guest::{Guest, GuestError, Limits, unknown};
use event_plugin::{Level, Loader, Metadata, Package, Plugin, PluginContext, PluginError, PluginResult, read_text};
use mlua::chunk::ChunkMode;
use mlua::{AnyUserData, Function, Value as LuaValue};
use serde_json::{Map, Value as Json};

use crate::api::PluginObject;
use crate::convert::Reader;
use crate::vm::{Vm, Watchdog};

const HOOKS: [&str; 2] = ["load", "unload"];
const METADATA: [&str; 8] =
    ["name", "version", "api", "description", "permissions", "dependencies", "soft_dependencies", "load_before"];

/// Loads `.lua` and `.luau` files, each into a sandbox of its own.
pub struct LuaLoader {
    limits: Limits,
    watchdog: Arc<Watchdog>,
}

impl LuaLoader {
    /// A loader whose plugins each get these limits.
    ///
    /// # Errors
    ///
    /// If the thread that watches their time cannot be started.
    pub fn new(limits: Limits) -> Result<Self, PluginError> {
        Ok(Self { limits, watchdog: Watchdog::start()? })
    }
}

impl fmt::Debug for LuaLoader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LuaLoader").field("limits", &self.limits).finish_non_exhaustive()
    }
}

struct Script {
    /// As errors and diagnostics show it.
    file: String,
    text: String,
    has_manifest: bool,
    limits: Limits,
    watchdog: Arc<Watchdog>,
}

/// A script whose top level has run.
struct Evaluated {
    vm: Arc<Vm>,
    load: Function,
    unload: Option<Function>,
    metadata: Map<String, Json>,
}

impl Script {
    fn evaluate(&self, print: impl Fn(&str) + Send + 'static) -> Result<Evaluated, GuestError> {
        let vm = Vm::new(self.limits, &self.watchdog, print).map_err(|error| error.to_string())?;
        let chunk = |lua: &mlua::Lua| {
            lua.load(&self.text).set_name(format!("@{}", self.file)).set_mode(ChunkMode::Text).call(())
        };
        let returned: LuaValue = vm.run(self.limits.hook_time, chunk)?;
        let (mut reader, mut load, mut unload, mut metadata) = (Reader::new(), None, None, Map::new());
        for (key, value) in reader.entries(&returned, "what the script returns")? {
            match (key.as_str(), value) {
                ("load", LuaValue::Function(hook)) => load = Some(hook),
                ("unload", LuaValue::Function(hook)) => unload = Some(hook),
                ("load" | "unload", _) => return Err(format!("`{key}` has to be a function").into()),
                (known, _) if METADATA.contains(&known) && self.has_manifest => {
                    return Err(format!("`{key}` belongs in plugin.toml").into());
                }
                (known, value) if METADATA.contains(&known) => {
                    // Lua cannot tell an empty list from an empty map, and either is the default.
                    let value = Some(reader.json(&value, 0)?)
                        .filter(|value| value.as_object().is_none_or(|map| !map.is_empty()));
                    metadata.extend(value.map(|value| (key.replace('_', "-"), value)));
                }
                _ => return Err(unknown("key", &key, HOOKS.into_iter().chain(METADATA)).into()),
            }
        }
        let load =
            load.ok_or_else(|| "the script has to end with `return { load = function(plugin) ... end }`".to_owned())?;
        Ok(Evaluated { vm, load, unload, metadata })
    }
}

/// Luau trusts bytecode, so a crafted file would break out of the sandbox. Only text is ever compiled; this is for
/// the message. Luau's bytecode starts with a small version number, and Lua's with an escape.
fn looks_compiled(file: &Path) -> bool {
    let mut first = [0];
    let read = std::fs::File::open(file).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut first));
    read.is_ok() && matches!(first[0], 1..0x20) && read_text(file).ok().is_none_or(|text| text.contains('\0'))
}

impl Loader for LuaLoader {
    fn extensions(&self) -> &[&str] {
        &["lua", "luau"]
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        if looks_compiled(file) {
            return Err(PluginError::file(file, None, "precompiled bytecode cannot be sandboxed; use the source"));
        }
        let script = Arc::new(Script {
            file: manifest
                .as_ref()
                .and_then(|manifest| manifest.main.clone())
                .unwrap_or_else(|| file.file_name().unwrap_or_default().to_string_lossy().into_owned()),
            text: read_text(file)?,
            has_manifest: manifest.is_some(),
            limits: self.limits,
            watchdog: Arc::clone(&self.watchdog),
        });
        let metadata = match manifest {
            Some(manifest) => manifest,
            None => {
                let evaluated = script.evaluate(|_| ()).map_err(|error| script.locate(file, &error.to_string()))?;
                Metadata::from_json(file, Json::Object(evaluated.metadata))?
            }
        };
        Ok(Package::new(metadata, move || LuaPlugin { script: Arc::clone(&script), running: None }))
    }
}

impl Script {
    /// Takes the `file:line: ` that Lua puts first as the error's own.
    fn locate(&self, path: &Path, problem: &str) -> PluginError {
        let parts = problem.strip_prefix(&self.file).and_then(|rest| rest.strip_prefix(':')?.split_once(": "));
        match parts.and_then(|(line, problem)| Some((line.parse().ok()?, problem))) {
            Some((line, problem)) => PluginError::file(path, Some(line), problem),
            None => PluginError::file(path, None, problem),
        }
    }
}

struct LuaPlugin {
    script: Arc<Script>,
    running: Option<(Arc<Vm>, Option<Function>, AnyUserData)>,
}

impl Plugin for LuaPlugin {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let printer = cx.clone();
        let Evaluated { vm, load, unload, .. } = self.script.evaluate(move |line| printer.log(Level::Info, line))?;
        let object = PluginObject { guest: Guest::new(cx, vm.limits)?, vm: Arc::downgrade(&vm) };
        let object = vm.run(vm.limits.hook_time, |lua| lua.create_userdata(object))?;
        let (vm, _, object) = self.running.insert((vm, unload, object));
        Ok(vm.run(vm.limits.hook_time, |_| load.call(&*object))?)
    }

    fn unload(&mut self, _: &PluginContext) -> PluginResult {
        let Some((vm, Some(unload), object)) = self.running.take() else { return Ok(()) };
        Ok(vm.run(vm.limits.hook_time, |_| unload.call(object))?)
    }
}
