//! From a file to a plugin.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use event_plugin::guest::Limits;
use event_plugin::guest::runtime::{Crashes, Guest, Ticker, on_large_stack};
use event_plugin::{Loader, Metadata, Package, Plugin, PluginContext, PluginError, PluginResult};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine};

use crate::bindings::{v0_1, v0_2};
use crate::instance::{Compiled, Instance, State, Version};

/// Compiling has no time limit, so this is what bounds it.
const MAX_BYTES: u64 = 16 << 20;
const STACK_BYTES: usize = 1 << 20;
const CORE_MODULE: &[u8] = b"\0asm\x01\0\0\0";

/// Loads `.wasm` components, each into a sandbox of its own.
pub struct WasmLoader {
    limits: Limits,
    engine: Engine,
    linker: Linker<State>,
    ticker: Ticker,
}

impl WasmLoader {
    /// A loader whose plugins each get these limits.
    ///
    /// # Errors
    ///
    /// If wasmtime does not run on this system, or the thread that watches the plugins' time cannot be started.
    pub fn new(limits: Limits) -> Result<Self, PluginError> {
        let failed = |error: wasmtime::Error| PluginError::Host(format!("cannot run WebAssembly: {error:#}"));
        let engine: Engine = Engine::new(&config(&limits)).map_err(failed)?;
        let mut linker: Linker<State> = Linker::new(&engine);
        v0_1::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state).map_err(failed)?;
        v0_2::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state).map_err(failed)?;
        let ticked: Engine = engine.clone();
        Ok(Self { limits, engine, linker, ticker: Ticker::start(move || ticked.increment_epoch())? })
    }
}

fn config(limits: &Limits) -> Config {
    let mut config: Config = Config::new();
    config.epoch_interruption(true).max_wasm_stack(STACK_BYTES).wasm_backtrace_max_frames(None);
    // A host's own signal handler would get the traps. Without signals, each access is checked, so a memory needs no
    // more address space than it may use.
    config.signals_based_traps(false).memory_guard_size(64 << 10).memory_may_move(false);
    config
        .memory_reservation((limits.memory as u64).min(1 << 32).next_multiple_of(64 << 10))
        .memory_reservation_for_growth(0);
    // An image of a memory's start takes the host's memory beyond any limit, and a file descriptor.
    config.memory_init_cow(false);
    config
}

impl fmt::Debug for WasmLoader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WasmLoader").field("limits", &self.limits).finish_non_exhaustive()
    }
}

impl Loader for WasmLoader {
    fn extensions(&self) -> &[&str] {
        &["wasm"]
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        let wrong = |problem: &dyn fmt::Display| PluginError::file(file, None, problem);
        let metadata =
            manifest.ok_or_else(|| wrong(&"put this file in a folder with a plugin.toml that names it as `main`"))?;
        let mut bytes = Vec::new();
        std::fs::File::open(file)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| wrong(&error))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(wrong(&"the file is larger than 16 MiB"));
        } else if bytes.starts_with(CORE_MODULE) {
            return Err(wrong(&"this is a core module; make it a component, as `wasm-tools component new` does"));
        }
        let component =
            on_large_stack(|| Component::from_binary(&self.engine, &bytes)).map_err(|error| wrong(&error))?;
        let component: Component =
            component.map_err(|error| wrong(&format_args!("this is no valid component: {error:#}")))?;
        let is_old: bool = component.get_export_index(None, "timer").is_none();
        let linked = self.linker.instantiate_pre(&component).and_then(|linked| match is_old {
            true => v0_1::PluginPre::new(linked).map(Version::V0_1),
            false => v0_2::PluginPre::new(linked).map(Version::V0_2),
        });
        let world: &str =
            if is_old { "event-registry:plugin/plugin@0.1.0" } else { "event-registry:plugin/plugin@0.2.0" };
        let component = linked.map_err(|error| {
            wrong(&format_args!("it does not fit the world `{world}`, which has no WASI: {error:#}"))
        })?;
        let (file, engine, _ticker) =
            (metadata.main.clone().unwrap_or_default(), self.engine.clone(), self.ticker.clone());
        let compiled =
            Arc::new(Compiled { component, file, limits: self.limits, crashes: Crashes::default(), engine, _ticker });
        Ok(Package::new(metadata, move || WasmPlugin { compiled: Arc::clone(&compiled), guest: None, instance: None }))
    }
}

struct WasmPlugin {
    compiled: Arc<Compiled>,
    guest: Option<Arc<Guest>>,
    instance: Option<Arc<Instance>>,
}

impl Plugin for WasmPlugin {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let guest: &Arc<Guest> = self.guest.insert(Guest::new(cx, self.compiled.limits)?);
        Ok(self.instance.insert(Instance::start(&self.compiled, guest)?).load()?)
    }

    fn save(&mut self, _: &PluginContext) -> PluginResult {
        Ok(self.instance.as_ref().map_or(Ok(()), |instance| instance.save())?)
    }

    fn unload(&mut self, _: &PluginContext) -> PluginResult {
        let unloaded = self.instance.take().map_or(Ok(()), |instance| instance.unload());
        self.guest.take().inspect(|guest| guest.finish());
        Ok(unloaded?)
    }
}
