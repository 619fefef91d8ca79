//! One running component, and the limits on each call into it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use event_plugin::guest::runtime::{Crashes, Culprit, Draft, Guest, Ticker, enter, is_out_of_time, overrun};
use event_plugin::guest::{GuestError, Limits, Value};
use event_plugin::{Level, Task};
use event_registry::{Exclusive, FailureKind};
use wasmtime::component::{ComponentNamedList, Lift, Lower, TypedFunc};
use wasmtime::{Engine, Store, UpdateDeadline};
use wasmtime_wasi::{WasiCtxView, WasiView};

use crate::bindings::{v0_1, v0_2};
use crate::files::HasFiles;
use crate::memory::Memory;
use crate::quota::Quota;
use crate::wasi::{Wasi, finish, leave_runtime};

/// How much a guest may hand over in one call. A small list can point at one large text any number of times.
const MAX_TRANSFER_BYTES: usize = 16 << 20;
const MAX_CAUSE: usize = 1 << 10;
/// What a Rust guest says of a variant that the host has added, if its definitions have no place for those. Stopping the
/// plugin for that would take away its handling of all other events too.
const UNKNOWN_VARIANT: &str = "unknown variant `";

/// One of something for each version of the interface.
pub(crate) enum Version<A, B> {
    V0_1(A),
    V0_2(B),
}

pub(crate) type Exports = Version<v0_1::Plugin, v0_2::Plugin>;
/// What an export returns, or its trap.
pub(crate) type Returned<R> = wasmtime::Result<Result<R, String>>;

/// A component that is ready to be instantiated.
pub(crate) struct Compiled {
    pub component: Version<v0_1::PluginPre<State>, v0_2::PluginPre<State>>,
    /// As errors and diagnostics show it.
    pub file: String,
    pub has_wasi: bool,
    pub is_typed: bool,
    pub limits: Limits,
    pub crashes: Crashes,
    pub engine: Engine,
    pub _ticker: Ticker,
}

/// A store's data.
pub(crate) struct State {
    pub guest: Arc<Guest>,
    pub file: String,
    instance: Weak<Instance>,
    memory: Memory,
    /// The lock is never taken. It makes the state `Sync`.
    wasi: Option<Box<Mutex<Wasi>>>,
    /// What the running export has last logged as an error, which is how a guest says why it is about to trap.
    last_error: Option<String>,
    /// Whether the running export is `handle`.
    is_handling: bool,
    /// The indices of the small fields that the running handler has asked for.
    pub fetched: Vec<usize>,
    /// The objects that are held until the running export returns.
    pub borrowed: Vec<u64>,
    /// The last number that was given out, and the timers by number.
    pub timers: (u32, BTreeMap<u32, Task>),
    /// What a method has answered, while the export that is told so runs.
    pub answer: Option<Result<Value, GuestError>>,
    /// Whether it is built with event-guest, and so hands over exactly the fields that it knows.
    pub is_typed: bool,
    /// What methods and fires have last given the running export of such a guest, the newest first.
    pub results: VecDeque<Value>,
    /// Kept for its capacity.
    pub buffer: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Handled<'a>(&'a Draft<'a>);

scoped_tls_hkt::scoped_thread_local!(static EVENT: for<'a> Handled<'a>);

pub(crate) fn text(error: impl ToString) -> String {
    error.to_string()
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi
            .as_mut()
            .expect("a component that imports WASI has it")
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner)
            .view()
    }
}

impl HasFiles for State {
    fn quota(&mut self) -> Option<Arc<Mutex<Quota>>> {
        self.wasi.as_mut()?.get_mut().unwrap_or_else(PoisonError::into_inner).quota.clone()
    }
}

/// Calls an export.
#[inline]
pub(crate) fn run<P, R>(export: TypedFunc<P, (R,)>, store: &mut Store<State>, arguments: P) -> wasmtime::Result<R>
where
    P: ComponentNamedList + Lower + Send + Sync,
    R: Lift + Send + Sync + 'static,
{
    let has_wasi: bool = store.data().wasi.is_some();
    Ok(if has_wasi { finish(export.call_async(store, arguments)) } else { export.call(store, arguments) }?.0)
}

impl State {
    /// Each call of the plugin interface begins with this.
    #[inline]
    pub fn for_host_call(&mut self) -> &mut Self {
        if self.wasi.is_some() {
            leave_runtime();
        }
        self
    }

    pub fn log(&mut self, level: Level, mut message: String) {
        self.guest.log(level, &message);
        if level == Level::Error {
            message.truncate(message.floor_char_boundary(MAX_CAUSE));
            self.last_error = Some(message);
        }
    }

    pub fn instance(&self) -> Result<Arc<Instance>, String> {
        self.instance.upgrade().ok_or_else(|| text("the plugin is not running"))
    }

    /// A component is not re-entered, so while it handles an event, the thread's innermost one is its own.
    pub fn with_event<R>(
        &mut self,
        body: impl FnOnce(&mut Self, &Draft<'_>) -> Result<R, String>,
    ) -> Result<R, String> {
        if !self.is_handling {
            return Err(text("no event is being handled; copy the fields that you need later"));
        }
        EVENT.with(|event| body(self, event.0))
    }

    /// The values that the running export has been handed, as far as they are known.
    pub fn seen(&self) -> Vec<Value> {
        let event: Option<Value> = if self.is_handling { EVENT.with(|event| event.0.to_value().ok()) } else { None };
        self.results.iter().cloned().chain(event).collect()
    }

    pub fn add_command(&self, name: &str, description: &str, id: u32) -> Result<(), String> {
        let instance: Arc<Instance> = self.instance()?;
        let command = move |arguments: serde_json::Value| {
            Ok(serde_json::from_str(&instance.command(id, &arguments.to_string())?).map_err(text)?)
        };
        self.guest.command(name, description, command).map_err(text)
    }

    pub fn call_command(&self, command: &str, arguments: &str) -> Result<String, String> {
        let arguments =
            serde_json::from_str(arguments).map_err(|error| format!("the arguments are not JSON: {error}"))?;
        self.guest.call(command, &arguments).map(text).map_err(text)
    }
}

pub(crate) struct Instance {
    pub compiled: Arc<Compiled>,
    guest: Arc<Guest>,
    /// `None` after a trap, when the guest's memory may be in any state.
    live: Exclusive<Option<(Store<State>, Exports)>>,
}

fn describe(file: &str, trap: &wasmtime::Error) -> String {
    format!("{file}: {trap:#}")
}

impl Instance {
    pub fn start(compiled: &Arc<Compiled>, guest: &Arc<Guest>) -> Result<Arc<Self>, GuestError> {
        let wasi =
            compiled.has_wasi.then(|| Wasi::new(guest, &compiled.limits).map(Mutex::new).map(Box::new)).transpose();
        let state: State = State {
            guest: Arc::clone(guest),
            file: compiled.file.clone(),
            instance: Weak::new(),
            memory: Memory {
                limit: compiled.limits.memory,
                used: guest.memory_gauge(),
                parts: compiled.limits.instances,
            },
            wasi: wasi.map_err(|error| describe(&compiled.file, &error))?,
            last_error: None,
            is_handling: false,
            fetched: Vec::new(),
            borrowed: Vec::new(),
            timers: Default::default(),
            answer: None,
            is_typed: compiled.is_typed,
            results: VecDeque::new(),
            buffer: Vec::new(),
        };
        let mut store: Store<State> = Store::new(&compiled.engine, state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(MAX_TRANSFER_BYTES);
        store.epoch_deadline_callback(|_| {
            if is_out_of_time() { wasmtime::bail!(overrun()) } else { Ok(UpdateDeadline::Continue(1)) }
        });
        let exports: Exports = enter(compiled.limits.hook_time, || {
            let exports = match &compiled.component {
                Version::V0_1(component) if compiled.has_wasi => {
                    finish(component.instantiate_async(&mut store)).map(Version::V0_1)
                }
                Version::V0_2(component) if compiled.has_wasi => {
                    finish(component.instantiate_async(&mut store)).map(Version::V0_2)
                }
                Version::V0_1(component) => component.instantiate(&mut store).map(Version::V0_1),
                Version::V0_2(component) => component.instantiate(&mut store).map(Version::V0_2),
            };
            exports.map_err(|trap| describe(&compiled.file, &trap).into())
        })?;
        Ok(Arc::new_cyclic(|instance| {
            store.data_mut().instance = instance.clone();
            Self {
                compiled: Arc::clone(compiled),
                guest: Arc::clone(guest),
                live: Exclusive::new(Some((store, exports))),
            }
        }))
    }

    /// Makes one call, once other threads are done with this instance.
    #[inline]
    pub fn call<R>(
        &self,
        culprit: Culprit,
        call: impl FnOnce(&Exports, &mut Store<State>) -> Returned<R>,
    ) -> Result<R, GuestError> {
        let Compiled { file, limits, crashes, is_typed, .. } = &*self.compiled;
        let limit: Duration = if matches!(culprit, Culprit::Hook) { limits.hook_time } else { limits.call_time };
        let turn = |live: &mut Option<(Store<State>, Exports)>| {
            let (store, exports) = live
                .as_mut()
                .ok_or_else(|| GuestError::blameless(format_args!("{file}: not run, as the plugin has crashed")))?;
            let returned: Returned<R> = call(exports, store);
            store.data_mut().borrowed.drain(..).for_each(|object| self.guest.release(object));
            store.data_mut().results.clear();
            let cause: Option<String> = store.data_mut().last_error.take();
            match returned {
                Ok(result) => {
                    crashes.survived(culprit);
                    result.map_err(|problem| match *is_typed && problem.contains(UNKNOWN_VARIANT) {
                        true => GuestError::blameless(format_args!("{file}: {problem}")),
                        false => format!("{file}: {problem}").into(),
                    })
                }
                Err(trap) => {
                    *live = None;
                    let problem: String =
                        describe(file, &trap) + &cause.map_or_else(String::new, |cause| format!(", after: {cause}"));
                    crashes.crashed(&self.guest, culprit, &problem);
                    Err(GuestError::blameless(problem))
                }
            }
        };
        self.live.with(|live| enter(limit, || turn(live))).unwrap_or_else(|kind| match kind {
            FailureKind::Reentered => Err(GuestError::blameless(format_args!(
                "{file}: not run, as a component cannot be called from within its own call"
            ))),
            other => Err(GuestError::blameless(other)),
        })
    }

    /// A call during which the guest can reach the event.
    #[inline]
    pub fn handle(
        &self,
        handler: u32,
        draft: &Draft<'_>,
        call: impl FnOnce(&Exports, &mut Store<State>) -> Returned<()>,
    ) -> Result<(), GuestError> {
        self.call(if draft.is_guarded() { Culprit::Guard } else { Culprit::Handler(handler) }, |exports, store| {
            store.data_mut().is_handling = true;
            let returned: Returned<()> = EVENT.set(Handled(draft), || call(exports, store));
            store.data_mut().is_handling = false;
            returned
        })
    }

    fn has_crashed(&self) -> bool {
        self.live.with(|live| live.is_none()) == Ok(true)
    }

    pub fn load(&self) -> Result<(), GuestError> {
        self.call(Culprit::Hook, |exports, store| match exports {
            Version::V0_1(plugin) => run(plugin.func_load(), store, ()),
            Version::V0_2(plugin) => run(plugin.func_load(), store, ()),
        })
    }

    /// Does nothing after a crash.
    pub fn save(&self) -> Result<(), GuestError> {
        if self.has_crashed() {
            return Ok(());
        }
        self.call(Culprit::Hook, |exports, store| match exports {
            Version::V0_1(_) => Ok(Ok(())),
            Version::V0_2(plugin) => run(plugin.func_save(), store, ()),
        })
    }

    /// Does nothing after a crash.
    pub fn unload(&self) -> Result<(), GuestError> {
        if self.has_crashed() {
            return Ok(());
        }
        self.call(Culprit::Hook, |exports, store| match exports {
            Version::V0_1(plugin) => run(plugin.func_unload(), store, ()),
            Version::V0_2(plugin) => run(plugin.func_unload(), store, (self.guest.unload_reason(),)),
        })
    }

    fn command(&self, id: u32, arguments: &str) -> Result<String, GuestError> {
        self.call(Culprit::Command(id), |exports, store| match exports {
            Version::V0_1(plugin) => run(plugin.func_command(), store, (id, arguments)),
            Version::V0_2(plugin) => run(plugin.func_command(), store, (id, arguments)),
        })
    }
}
