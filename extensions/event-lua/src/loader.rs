//! From a file to a plugin.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use event_plugin::guest::runtime::json::to_json;
use event_plugin::guest::runtime::{Guest, LimitTable, Ticker, unknown};
use event_plugin::guest::{GuestError, Limits, Value};
use event_plugin::{Level, Loader, Metadata, Package, Plugin, PluginContext, PluginError, PluginResult};
use mlua::{AnyUserData, Function, Lua, Value as LuaValue};
use serde_json::{Map, Value as Json};

use crate::api::PluginObject;
use crate::convert::{Reader, to_lua};
use crate::errors::{Problem, split_position};
use crate::modules::{EXTENSIONS, Sources};
use crate::show::type_of;
use crate::vm::Vm;

const HOOKS: [&str; 3] = ["load", "save", "unload"];
const METADATA: [&str; 13] = [
    "name",
    "version",
    "api",
    "description",
    "display_name",
    "authors",
    "license",
    "licence",
    "permissions",
    "dependencies",
    "soft_dependencies",
    "load_before",
    "default_config",
];

/// Loads `.lua` and `.luau` files, each into a sandbox of its own.
pub struct LuaLoader {
    limits: LimitTable,
    ticker: Ticker,
}

// No panic leaves a loader half changed.
impl std::panic::UnwindSafe for LuaLoader {}
impl std::panic::RefUnwindSafe for LuaLoader {}

impl LuaLoader {
    /// A loader whose plugins each get these limits.
    ///
    /// # Errors
    ///
    /// If the thread that watches their time cannot be started.
    pub fn new(limits: Limits) -> Result<Self, PluginError> {
        Ok(Self { limits: LimitTable::new(limits), ticker: Ticker::start(|| ())? })
    }

    /// Gives the plugin of this name other limits. A single file's name is known only once its top level has run, so that
    /// has to fit the general limits too.
    pub fn limits_for(mut self, plugin: &str, limits: Limits) -> Self {
        self.limits.set(plugin, limits);
        self
    }
}

impl fmt::Debug for LuaLoader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LuaLoader").field("limits", &self.limits).finish_non_exhaustive()
    }
}

struct Script {
    sources: Arc<Sources>,
    has_manifest: bool,
    limits: Limits,
    ticker: Ticker,
}

/// What a script returns.
#[derive(Default)]
struct Returned {
    /// In the order of [`HOOKS`]. The first is always there.
    hooks: [Option<Function>; 3],
    metadata: Map<String, Json>,
}

impl Script {
    /// Runs its top level: for a plugin, or without one only to read the metadata.
    fn evaluate(&self, guest: Option<&Arc<Guest>>) -> Result<(Arc<Vm>, Returned), GuestError> {
        let printer: Option<Arc<Guest>> = guest.cloned();
        let print = move |line: &str| printer.iter().for_each(|guest| guest.log(Level::Info, line));
        let gauge = guest.map(|guest| guest.memory_gauge()).unwrap_or_default();
        let vm: Arc<Vm> = Vm::new(self.limits, &self.ticker, gauge, print).map_err(|error| error.to_string())?;
        let returned: Returned = vm.run(self.limits.hook_time, |lua| {
            let main: Function = self.prepare(lua, guest).map_err(|problem| vm.failed(problem))?;
            self.read(&vm.call(main, ())?).map_err(|problem| vm.failed(problem))
        })?;
        Ok((vm, returned))
    }

    fn prepare(&self, lua: &Lua, guest: Option<&Arc<Guest>>) -> Result<Function, Problem> {
        self.sources.install(lua)?;
        if let Some(guest) = guest {
            lua.set_app_data(Arc::clone(guest));
            for (name, object) in guest.globals() {
                lua.globals().raw_set(name, to_lua(lua, &Value::Object(object), None, false)?)?;
            }
        }
        Ok(self.sources.compile(lua, &self.sources.main)?)
    }

    fn read(&self, table: &LuaValue) -> Result<Returned, Problem> {
        let (mut reader, mut returned): (Reader, Returned) = Default::default();
        if !table.is_table() && !table.is_nil() {
            return Err(format!("what the script returns has to be a table, not {}", type_of(table)).into());
        }
        let mut entries: BTreeMap<String, LuaValue> = BTreeMap::new();
        for pair in table.as_table().into_iter().flat_map(|table| table.pairs::<LuaValue, LuaValue>()) {
            let (key, value) = pair?;
            entries.insert(reader.text(&key, "each key of what the script returns")?, value);
        }
        for (key, value) in entries {
            match (HOOKS.iter().position(|hook| *hook == key), value) {
                (Some(hook), LuaValue::Function(function)) => returned.hooks[hook] = Some(function),
                (Some(_), _) => return Err(format!("`{key}` has to be a function").into()),
                _ if let Some(hook) =
                    HOOKS.iter().find(|hook| key.to_lowercase().replace('_', "") == format!("on{hook}")) =>
                {
                    return Err(format!("unknown key `{key}`; did you mean `{hook}`?").into());
                }
                _ if !METADATA.contains(&key.as_str()) => {
                    return Err(unknown("key", &key, HOOKS.into_iter().chain(METADATA)).into());
                }
                _ if self.has_manifest => return Err(format!("`{key}` belongs in plugin.toml").into()),
                (None, value) => {
                    // Lua cannot tell an empty list from an empty map, and either is the default.
                    let value = Some(reader.value(&value, &key)?).filter(|value| *value != Value::Map(Vec::new()));
                    returned
                        .metadata
                        .extend(value.map(to_json).transpose()?.map(|value| (key.replace('_', "-"), value)));
                }
            }
        }
        if returned.hooks[0].is_none() {
            return Err("the script has to end with `return { load = function(plugin) ... end }`".to_owned().into());
        }
        Ok(returned)
    }
}

impl Loader for LuaLoader {
    fn extensions(&self) -> &[&str] {
        &EXTENSIONS
    }

    fn __limits(&self) -> Option<&LimitTable> {
        Some(&self.limits)
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        let sources: Arc<Sources> =
            Arc::new(Sources::read(file, manifest.as_ref().and_then(|manifest| manifest.main.as_deref()))?);
        let (has_manifest, ticker): (bool, Ticker) = (manifest.is_some(), self.ticker.clone());
        let script: Script = Script { sources, has_manifest, limits: self.limits.general, ticker };
        let own_metadata = || {
            let (_vm, returned) = script.evaluate(None).map_err(|error| match split_position(&error.to_string()) {
                Some((_, line, problem)) => PluginError::file(file, Some(line), problem),
                None => PluginError::file(file, None, error),
            })?;
            Metadata::from_json(file, Json::Object(returned.metadata))
        };
        let metadata: Metadata = manifest.map_or_else(own_metadata, Ok)?;
        let script: Arc<Script> = Arc::new(Script { limits: self.limits.of(&metadata.name), ..script });
        Ok(Package::new(metadata, move || LuaPlugin { script: Arc::clone(&script), guest: None, running: None }))
    }
}

struct Running {
    hooks: [Option<Function>; 3],
    object: AnyUserData,
    vm: Arc<Vm>,
}

impl Running {
    fn call(&self, hook: &str, reason: Option<&str>) -> PluginResult {
        let Some((_, Some(hook))) = HOOKS.iter().zip(&self.hooks).find(|(name, _)| **name == hook) else {
            return Ok(());
        };
        Ok(self.vm.run(self.vm.limits.hook_time, |_| self.vm.call(hook, (&self.object, reason)).map(drop))?)
    }
}

struct LuaPlugin {
    script: Arc<Script>,
    guest: Option<Arc<Guest>>,
    running: Option<Running>,
}

impl Plugin for LuaPlugin {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        if cfg!(panic = "abort") {
            cx.log(Level::Warn, "the host is built with `panic = \"abort\"`, so an error in this script may end it");
        }
        let guest: &Arc<Guest> = self.guest.insert(Guest::new(cx, self.script.limits)?);
        let (vm, Returned { hooks, .. }) = self.script.evaluate(Some(guest))?;
        let object: AnyUserData =
            vm.run(vm.limits.hook_time, |lua| PluginObject::create(lua, guest).map_err(|error| vm.failed(error)))?;
        self.running.insert(Running { hooks, object, vm }).call("load", None)
    }

    fn save_hook(&mut self, _: &PluginContext) -> PluginResult {
        self.running.as_ref().map_or(Ok(()), |running| running.call("save", None))
    }

    fn unload(&mut self, _: &PluginContext) -> PluginResult {
        let Some(guest) = self.guest.take() else { return Ok(()) };
        self.running.take().map_or(Ok(()), |running| running.call("unload", Some(guest.unload_reason())))
    }
}
