//! One running component, and the limits on each call into it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use event_plugin::PluginContext;
use event_plugin::guest::{Crashes, Draft, Guest, GuestError, Limits, nested, ticks};
use event_registry::{Exclusive, FailureKind};
use wasmtime::{Engine, Store, Trap};

use crate::bindings::{Plugin, PluginPre};
use crate::host::{Memory, State};

/// How much a guest may hand over in one call. A small list can point at one large text any number of times.
const MAX_TRANSFER_BYTES: usize = 2 << 20;

/// A component that is ready to be instantiated.
pub(crate) struct Compiled {
    pub component: PluginPre<State>,
    /// As errors and diagnostics show it.
    pub file: String,
    pub limits: Limits,
    pub crashes: Crashes,
    /// Keeps the ticker going.
    pub engine: Arc<Engine>,
}

pub(crate) struct Instance {
    compiled: Arc<Compiled>,
    guest: Arc<Guest>,
    /// `None` before the start, and after a trap, when the guest's memory may be in any state.
    live: Exclusive<Option<(Store<State>, Plugin)>>,
}

fn describe(error: &wasmtime::Error, limit: Duration) -> String {
    match error.downcast_ref() {
        Some(Trap::Interrupt) => format!("the call took longer than {limit:?}"),
        _ => format!("{error:#}"),
    }
}

impl Instance {
    pub fn start(compiled: &Arc<Compiled>, cx: &PluginContext) -> Result<Arc<Self>, GuestError> {
        let (limits, guest) = (compiled.limits, Arc::new(Guest::new(cx, compiled.limits)?));
        let memory = Memory { limit: limits.memory, used: 0 };
        let state = State {
            guest: Arc::clone(&guest),
            instance: Weak::new(),
            file: compiled.file.clone(),
            event: None,
            memory,
        };
        let mut store = Store::new(&compiled.engine, state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(MAX_TRANSFER_BYTES);
        store.set_epoch_deadline(ticks(limits.hook_time));
        let plugin = compiled
            .component
            .instantiate(&mut store)
            .map_err(|error| format!("{}: {}", compiled.file, describe(&error, limits.hook_time)))?;
        Ok(Arc::new_cyclic(|instance| {
            store.data_mut().instance = instance.clone();
            Self { compiled: Arc::clone(compiled), guest, live: Exclusive::new(Some((store, plugin))) }
        }))
    }

    /// Makes one call for at most `limit`, once other threads are done with this instance.
    fn call<R>(
        &self,
        limit: Duration,
        call: impl FnOnce(&Plugin, &mut Store<State>) -> wasmtime::Result<Result<R, String>>,
    ) -> Result<R, GuestError> {
        let file = &self.compiled.file;
        let run = |live: &mut Option<(Store<State>, Plugin)>| {
            let (store, plugin) = live
                .as_mut()
                .ok_or_else(|| GuestError::blameless(format_args!("{file}: not run, as the plugin has crashed")))?;
            store.set_epoch_deadline(ticks(limit));
            match call(plugin, store) {
                Ok(result) => result.map_err(|problem| format!("{file}: {problem}").into()),
                Err(trap) => {
                    *live = None;
                    let problem = format!("{file}: {}", describe(&trap, limit));
                    self.guest.crashed(&self.compiled.crashes, &problem);
                    Err(GuestError::blameless(problem))
                }
            }
        };
        nested(|| {
            self.live.with(run).unwrap_or_else(|kind| match kind {
                FailureKind::Reentered => Err(GuestError::blameless(format_args!(
                    "{file}: not run, as a component cannot be called from within its own call"
                ))),
                other => Err(GuestError::blameless(other)),
            })
        })
    }

    pub fn load(&self) -> Result<(), GuestError> {
        self.call(self.compiled.limits.hook_time, |plugin, store| plugin.call_load(store))
    }

    /// Does nothing after a crash.
    pub fn unload(&self) -> Result<(), GuestError> {
        if self.live.with(|live| live.is_none()) == Ok(true) {
            return Ok(());
        }
        self.call(self.compiled.limits.hook_time, |plugin, store| plugin.call_unload(store))
    }

    pub fn handle(&self, handler: u32, draft: Draft) -> Result<Draft, GuestError> {
        self.call(self.compiled.limits.call_time, |plugin, store| {
            store.data_mut().event = Some(draft);
            let result = plugin.call_handle(&mut *store, handler)?;
            let draft = store.data_mut().event.take();
            Ok(result.map(|()| draft.expect("only this call takes the event")))
        })
    }

    pub fn command(&self, id: u32, arguments: &str) -> Result<String, GuestError> {
        self.call(self.compiled.limits.call_time, |plugin, store| plugin.call_command(store, id, arguments))
    }
}
