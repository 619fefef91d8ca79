//! From a file to a plugin.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use event_plugin::guest::{Crashes, Limits, start_ticker};
use event_plugin::{Loader, Metadata, Package, Plugin, PluginContext, PluginError, PluginResult};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine};

use crate::bindings;
use crate::host::State;
use crate::instance::{Compiled, Instance};

/// Compiling has no time limit, so this is what bounds it.
const MAX_BYTES: u64 = 16 << 20;
/// A guest runs on the stack of the thread that fires.
const STACK_BYTES: usize = 256 << 10;
const CORE_MODULE: &[u8] = b"\0asm\x01\0\0\0";

/// Loads `.wasm` components, each into a sandbox of its own.
pub struct WasmLoader {
    limits: Limits,
    engine: Arc<Engine>,
    linker: Linker<State>,
}

impl WasmLoader {
    /// A loader whose plugins each get these limits.
    ///
    /// # Errors
    ///
    /// If wasmtime does not run on this system, or the thread that watches the plugins' time cannot be started.
    pub fn new(limits: Limits) -> Result<Self, PluginError> {
        let failed = |error: wasmtime::Error| PluginError::Host(format!("cannot run WebAssembly: {error:#}"));
        let mut config = Config::new();
        config.epoch_interruption(true).max_wasm_stack(STACK_BYTES).wasm_backtrace_max_frames(None);
        let engine = Arc::new(Engine::new(&config).map_err(failed)?);
        let mut linker = Linker::new(&engine);
        bindings::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state).map_err(failed)?;
        let weak = Arc::downgrade(&engine);
        start_ticker(move || weak.upgrade().map(|engine| engine.increment_epoch()).is_some())?;
        Ok(Self { limits, engine, linker })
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
        let component = Component::from_binary(&self.engine, &bytes)
            .map_err(|error| wrong(&format_args!("this is no valid component: {error:#}")))?;
        let component =
            self.linker.instantiate_pre(&component).and_then(bindings::PluginPre::new).map_err(|error| {
                wrong(&format_args!(
                    "it does not fit the world `event-registry:plugin/plugin@0.1.0`, which has no WASI: {error:#}"
                ))
            })?;
        let (file, engine) = (metadata.main.clone().unwrap_or_default(), Arc::clone(&self.engine));
        let compiled = Arc::new(Compiled { component, file, limits: self.limits, crashes: Crashes::default(), engine });
        Ok(Package::new(metadata, move || WasmPlugin { compiled: Arc::clone(&compiled), instance: None }))
    }
}

struct WasmPlugin {
    compiled: Arc<Compiled>,
    instance: Option<Arc<Instance>>,
}

impl Plugin for WasmPlugin {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        Ok(self.instance.insert(Instance::start(&self.compiled, cx)?).load()?)
    }

    fn unload(&mut self, _: &PluginContext) -> PluginResult {
        Ok(self.instance.take().map_or(Ok(()), |instance| instance.unload())?)
    }
}
