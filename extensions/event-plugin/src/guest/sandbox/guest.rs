//! The host's side of one sandboxed plugin. A loader binds these calls to its language.

use std::any::Any;
use std::fmt;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use event_registry::Context;
use serde_json::Value as Json;

use super::clock::request;
use super::gate::{Gate, Stay, TurnedAway};
use super::handlers::Handler;
use super::handles::Handles;
use super::log_budget::{LogBudget, Verdict};
use super::subscriptions::Subscriptions;
use crate::base::command::CommandError;
use crate::base::error::PluginError;
use crate::base::limits::Limits;
use crate::base::lock;
use crate::base::log::{Level, MAX_MESSAGE};
use crate::base::usage::Allowance;
use crate::guest::events::catalog::catalog;
use crate::guest::events::lookup::Declared;
use crate::guest::storage::Storage;
use crate::guest::values::error::GuestError;
use crate::guest::values::json::from_toml;
use crate::guest::values::value::Value;
use crate::plugin::context::PluginContext;
use crate::plugin::host::{Sandbox, UnloadReason};

/// How much of a failure's message is kept while the plugin floods the log.
const SHORT_MESSAGE: usize = 100;

/// One instance of a sandboxed plugin. Each call's error is a message for its author.
pub struct Guest {
    pub(super) cx: PluginContext,
    pub(super) limits: Limits,
    pub(super) declared: Arc<Declared>,
    /// The events of a host file, if a tool stands in for the host.
    pub(super) described: Option<Arc<Declared>>,
    pub(super) subscriptions: Mutex<Subscriptions<Handler>>,
    pub(super) gate: Arc<Gate<Arc<Self>>>,
    log_budget: Mutex<LogBudget>,
    pub(super) handles: Mutex<Handles>,
    storage: Storage,
    memory: Arc<AtomicUsize>,
}

/// How often one handler or timer has failed in a row.
#[derive(Default)]
pub(super) struct Strikes(AtomicU32);

impl Strikes {
    #[inline]
    pub fn clear(&self) {
        if self.0.load(Relaxed) > 0 {
            self.0.store(0, Relaxed);
        }
    }
}

impl Guest {
    /// For the plugin of this context. It reads the plugin's storage.
    pub fn new(cx: &PluginContext, limits: Limits) -> Result<Arc<Self>, PluginError> {
        catalog()?;
        let declared: Arc<Declared> =
            Arc::new(Declared { plugin: Some(cx.name().to_owned()), events: Mutex::default() });
        cx.provide(Arc::clone(&declared))?;
        let guest: Arc<Self> = Arc::new(Self {
            cx: cx.clone(),
            limits,
            declared,
            described: cx.services::<Declared>().into_iter().find(|declared| declared.plugin.is_none()),
            subscriptions: Mutex::new(Subscriptions::new()),
            gate: Gate::new(limits.hook_time.saturating_mul(2)),
            log_budget: Mutex::new(LogBudget::new(Instant::now())),
            handles: Mutex::default(),
            storage: Storage::open(&cx.host, limits.storage)?,
            memory: Arc::default(),
        });
        cx.host.set_sandbox(Arc::<Self>::downgrade(&guest));
        Ok(guest)
    }

    /// Runs `body` inside this version, or the one that has replaced it. A handler gives its fire, and says whether that
    /// may reach another of the plugin's. The fire then stays with the version that it has begun in.
    #[inline]
    pub(super) fn in_current_version<R>(
        self: &Arc<Self>,
        fire: Option<(&Context, bool)>,
        body: impl FnOnce(&Arc<Self>) -> R,
    ) -> Result<R, TurnedAway<Arc<Self>>> {
        let is_staying: bool =
            fire.is_some_and(|(fire, _)| fire.__keeps(|stay: &Stay<Arc<Self>>| stay.is_at(&self.gate)));
        let call = match self.gate.enter(is_staying) {
            Err(TurnedAway::Replaced(successor)) => return successor.in_current_version(fire, body),
            entered => entered?,
        };
        if let (Some((fire, true)), false) = (fire, is_staying) {
            fire.__keep(call.stay());
        }
        Ok(body(self))
    }

    /// The plugin's context.
    pub fn context(&self) -> &PluginContext {
        &self.cx
    }

    /// Where its loader notes how many bytes of memory it uses.
    pub fn memory_gauge(&self) -> Arc<AtomicUsize> {
        Arc::clone(&self.memory)
    }

    /// Why it is being unloaded, as guests spell that.
    pub fn unload_reason(&self) -> &'static str {
        match self.cx.unload_reason() {
            Some(UnloadReason::Reload) => "reload",
            Some(UnloadReason::Shutdown) => "shutdown",
            Some(UnloadReason::Failure) => "failure",
            Some(UnloadReason::FailedLoad) => "failed_load",
            Some(UnloadReason::Disable) | None => "disable",
        }
    }

    fn log_dropped(&self, count: u64) {
        if count > 0 {
            self.cx.log(Level::Warn, format_args!("{count} of its messages were left out"));
        }
    }

    fn may_log(&self, message: &str) -> bool {
        let verdict: Verdict = lock(&self.log_budget).spend(message.len().min(MAX_MESSAGE), Instant::now());
        match verdict {
            Verdict::Write(dropped) => self.log_dropped(dropped),
            Verdict::Drop(true) => self.cx.log(Level::Warn, "it logs too much, so its messages are left out for now"),
            Verdict::Drop(false) => {}
        }
        matches!(verdict, Verdict::Write(_))
    }

    /// Writes to the host's log, unless the plugin has written too much of late.
    pub fn log(&self, level: Level, message: &str) {
        if self.may_log(message) {
            self.cx.host.log(level, message);
        }
    }

    /// Counts a failure, and stops the plugin at the last.
    pub(super) fn strike(&self, strikes: &Strikes, what: &str, error: &GuestError) {
        let limit: u32 = self.limits.failures;
        if error.counts && strikes.0.fetch_add(1, Relaxed) + 1 >= limit {
            self.cx.fail(format_args!("{what} failed {limit} times in a row, last with: {error}"));
        }
    }

    /// A failure's message for the bus's error handler, which is a way into the log too.
    pub(super) fn report(&self, error: GuestError) -> String {
        let mut message: String = error.message;
        if message.len() > SHORT_MESSAGE && !self.may_log(&message) {
            message.truncate(message.floor_char_boundary(SHORT_MESSAGE));
        }
        message
    }

    /// Its `config.toml`, with the defaults.
    pub fn config(&self) -> Result<Value, GuestError> {
        Ok(from_toml(toml::Value::Table(self.cx.config()?)))
    }

    pub(super) fn require(&self, permission: &str) -> Result<(), GuestError> {
        if self.cx.has_permission(permission) {
            return Ok(());
        }
        let mend: &str = "the plugin has to list under `permissions`, and the host to grant";
        Err(format!("this needs the permission `{permission}`, which {mend}").into())
    }

    /// Calls a command, which needs the permission `command:` and the name as given.
    pub fn call(&self, command: &str, arguments: &Json) -> Result<Json, GuestError> {
        self.require(&format!("command:{command}"))?;
        request(|| {
            self.cx.call(command, arguments).map_err(|error| match error {
                CommandError::Failed(_) => GuestError::blameless(error),
                _ => error.to_string().into(),
            })
        })
    }

    /// Offers a command.
    pub fn command(
        self: &Arc<Self>,
        name: &str,
        description: &str,
        body: impl Fn(Json) -> Result<Json, GuestError> + Send + Sync + 'static,
    ) -> Result<(), GuestError> {
        let (this, full_name): (Arc<Self>, String) = (Arc::clone(self), format!("{}/{name}", self.cx.name()));
        let run = move |version: &Arc<Self>, is_this: bool, arguments: Json| match is_this {
            true => body(arguments),
            false => version.cx.call(&full_name, &arguments).map_err(|error| match error {
                CommandError::Failed(problem) => problem.into(),
                other => other.to_string().into(),
            }),
        };
        Ok(self.cx.command(name, description, move |arguments: Json| {
            let result = this.in_current_version(None, |version| run(version, Arc::ptr_eq(version, &this), arguments));
            Ok(result.map_err(|_| "the plugin has been unloaded")??)
        })?)
    }

    /// The stored value, or nil.
    pub fn stored(&self, key: &str) -> Result<Value, GuestError> {
        Ok(self.storage.get(key)?)
    }

    /// Stores a value, or with nil removes it.
    pub fn store(&self, key: &str, value: &Value) -> Result<(), GuestError> {
        self.storage
            .set(key, value)
            .map_err(|problem| format!("cannot store {}: {problem}", Value::Text(key.into()).describe()).into())
    }

    /// The list of the stored keys that start with `prefix`.
    pub fn stored_keys(&self, prefix: &str) -> Result<Value, GuestError> {
        Ok(Value::List(self.storage.keys(prefix)?))
    }
}

impl Sandbox for Guest {
    fn accept(&self) {
        self.storage.accept();
    }

    fn hold_calls(&self) {
        self.gate.close();
    }

    fn release_calls(&self, successor: Option<Arc<dyn Sandbox>>) {
        let successor: Option<Arc<Self>> =
            successor.and_then(|successor| (successor as Arc<dyn Any + Send + Sync>).downcast().ok());
        let is_replaced: bool = successor.is_some();
        let impatient: usize = self.gate.open(successor);
        if is_replaced && impatient > 0 {
            let lost: &str = "ran in the old version, whose memory may have been saved before that";
            self.cx.log(Level::Warn, format_args!("{impatient} calls could not wait for the reload, and {lost}"));
        }
    }

    fn end_calls(&self, has_failed: bool) {
        self.gate.end(has_failed);
    }

    fn allowances(&self) -> (Allowance, Allowance) {
        let memory: Allowance = Allowance { used: self.memory.load(Relaxed), limit: self.limits.memory };
        (memory, Allowance { used: self.storage.used(), limit: self.limits.storage })
    }

    fn finish(&self) -> Result<(), PluginError> {
        let dropped: u64 = lock(&self.log_budget).take_dropped();
        self.log_dropped(dropped);
        self.storage.close()
    }
}

impl fmt::Debug for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guest").field(&self.cx.name()).finish()
    }
}
