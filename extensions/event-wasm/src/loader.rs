//! From a file to a plugin.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use event_plugin::guest::Limits;
use event_plugin::guest::runtime::{Crashes, Guest, LimitTable, Ticker, on_large_stack};
use event_plugin::{Loader, Metadata, Package, Plugin, PluginContext, PluginError, PluginResult};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Cache, Config, Engine};

use crate::bindings::{v0_1, v0_2};
use crate::instance::{Compiled, Instance, State, Version};
use crate::{cache, files};

const STACK_BYTES: usize = 1 << 20;
/// With WASI, the guest and all that it calls in the host run on a stack of wasmtime's.
const FIBER_BYTES: usize = 8 << 20;
const CORE_MODULE: &[u8] = b"\0asm\x01\0\0\0";
/// A message that every release of event-guest has. The first left no other mark on its components.
const EVENT_GUEST: &[u8] = b"is not as the plugin expects; generate the host's definitions again";

/// Loads `.wasm` components, each into a sandbox of its own.
pub struct WasmLoader {
    limits: LimitTable,
    cache: Option<Cache>,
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
        Self::with(LimitTable::new(limits), None)
    }

    /// Gives the plugin of this name other limits. Every component then reserves as much address space as the one that
    /// may use the most memory.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn limits_for(mut self, plugin: &str, limits: Limits) -> Result<Self, PluginError> {
        self.limits.set(plugin, limits);
        Self::with(self.limits, self.cache)
    }

    /// Keeps compiled code in `folder`, so that the next start of the host need not compile it again. Whoever can write
    /// there can run code in the host, so keep it out of the plugins' own folders. Beyond 512 MiB, old code is removed.
    ///
    /// # Errors
    ///
    /// If the folder cannot be made, or on Unix if other users can write to it.
    pub fn cache_folder(self, folder: impl AsRef<Path>) -> Result<Self, PluginError> {
        let cache: Cache = cache::open(folder.as_ref())
            .map_err(|error| PluginError::file(folder.as_ref(), None, format_args!("{error:#}")))?;
        Self::with(self.limits, Some(cache))
    }

    fn with(limits: LimitTable, cache: Option<Cache>) -> Result<Self, PluginError> {
        let failed = |error: wasmtime::Error| PluginError::Host(format!("cannot run WebAssembly: {error:#}"));
        let most_memory: usize = limits.own.values().map(|own| own.memory).fold(limits.general.memory, usize::max);
        let engine: Engine = Engine::new(config(most_memory).cache(cache.clone())).map_err(failed)?;
        let mut linker: Linker<State> = Linker::new(&engine);
        v0_1::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, State::for_host_call).map_err(failed)?;
        v0_2::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, State::for_host_call).map_err(failed)?;
        wasmtime_wasi::p2::add_to_linker_async(&mut linker).map_err(failed)?;
        files::limit(&mut linker).map_err(failed)?;
        let ticked: Engine = engine.clone();
        Ok(Self { limits, cache, engine, linker, ticker: Ticker::start(move || ticked.increment_epoch())? })
    }
}

fn config(memory: usize) -> Config {
    let mut config: Config = Config::new();
    config
        .epoch_interruption(true)
        .max_wasm_stack(STACK_BYTES)
        .async_stack_size(FIBER_BYTES)
        .wasm_backtrace_max_frames(None);
    // A host's own signal handler would get the traps. Without signals, each access is checked, so a memory needs no
    // more address space than it may use. The price is that wasmtime then leaves out its mitigations for Spectre.
    config.signals_based_traps(false).memory_guard_size(64 << 10).memory_may_move(false);
    config.memory_reservation((memory as u64).min(1 << 32).next_multiple_of(64 << 10)).memory_reservation_for_growth(0);
    // An image of a memory's start takes the host's memory beyond any limit, and a file descriptor.
    config.memory_init_cow(false);
    config
}

/// What to add to the error of a component that uses a proposal which hosts lack.
fn unsupported(error: &wasmtime::Error) -> &'static str {
    let text: String = format!("{error:#}");
    let is_meant: bool = ["gc ", "exception", "thread"].iter().any(|proposal| text.contains(proposal));
    if is_meant {
        "; hosts run no code that uses garbage collection, `externref`, exceptions, threads or atomics"
    } else {
        ""
    }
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

    fn __limits(&self) -> Option<&LimitTable> {
        Some(&self.limits)
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        let wrong = |problem: &dyn fmt::Display| PluginError::file(file, None, problem);
        let metadata =
            manifest.ok_or_else(|| wrong(&"put this file in a folder with a plugin.toml that names it as `main`"))?;
        let limits: Limits = self.limits.of(&metadata.name);
        let (mut bytes, limit): (Vec<u8>, usize) = (Vec::new(), limits.component);
        std::fs::File::open(file)
            .and_then(|file| file.take((limit as u64).saturating_add(1)).read_to_end(&mut bytes))
            .map_err(|error| wrong(&error))?;
        if bytes.len() > limit {
            let limit: f64 = limit as f64 / f64::from(1 << 20);
            return Err(wrong(&format_args!("the file is larger than {limit} MiB, the host's `Limits::component`")));
        } else if bytes.starts_with(CORE_MODULE) {
            return Err(wrong(&"this is a core module; make it a component, as `wasm-tools component new` does"));
        }
        let component =
            on_large_stack(|| Component::from_binary(&self.engine, &bytes)).map_err(|error| wrong(&error))?;
        let component: Component = component
            .map_err(|error| wrong(&format_args!("this is no valid component: {error:#}{}", unsupported(&error))))?;
        let is_old: bool = component.get_export_index(None, "timer").is_none();
        let has_wasi: bool =
            component.component_type().imports(&self.engine).any(|(name, _)| name.starts_with("wasi:"));
        let linked = self.linker.instantiate_pre(&component).and_then(|linked| match is_old {
            true => v0_1::PluginPre::new(linked).map(Version::V0_1),
            false => v0_2::PluginPre::new(linked).map(Version::V0_2),
        });
        let world: &str =
            if is_old { "event-registry:plugin/plugin@0.1.0" } else { "event-registry:plugin/plugin@0.2.1" };
        let component = linked.map_err(|error| {
            wrong(&format_args!(
                "it does not fit the world `{world}`, which has no WASI but the `cli` world of 0.2: {error:#}"
            ))
        })?;
        let (file, engine, _ticker) =
            (metadata.main.clone().unwrap_or_default(), self.engine.clone(), self.ticker.clone());
        let compiled = Arc::new(Compiled {
            component,
            file,
            has_wasi,
            is_typed: bytes.windows(EVENT_GUEST.len()).any(|text| text == EVENT_GUEST),
            limits,
            crashes: Crashes::default(),
            engine,
            _ticker,
        });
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

    fn save_hook(&mut self, _: &PluginContext) -> PluginResult {
        Ok(self.instance.as_ref().map_or(Ok(()), |instance| instance.save())?)
    }

    fn unload(&mut self, _: &PluginContext) -> PluginResult {
        let unloaded = self.instance.take().map_or(Ok(()), |instance| instance.unload());
        self.guest = None;
        Ok(unloaded?)
    }
}
