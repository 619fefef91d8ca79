//! What one sandboxed plugin may do, whatever its language.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use event_registry::{Event, HandlerBuilder, ListenerId, Position, Priority};

use super::draft::Access;
use super::expose::{Call, field};
use super::schema::catalog;
use super::{Draft, GuestEvent, Kind, Schema, Value, unknown};
use crate::{PluginContext, PluginError, lock};

const MAX_SUBSCRIPTIONS: usize = 1_000;
const MAX_DECLARED: usize = 100;
const MAX_FIELDS: usize = 64;
const MAX_NAME: usize = 200;

/// The limits of each sandboxed plugin. Start from `Limits::default()` and change the fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// For one call of a handler or a command, with the fires and commands that it causes: 100 ms.
    pub call_time: Duration,
    /// For the load hook, and for the unload hook: 2 s.
    pub hook_time: Duration,
    /// In bytes: 64 MiB.
    pub memory: usize,
    /// A plugin is stopped when one handler has failed this often in a row, or it has crashed this often: 5.
    pub failures: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self { call_time: Duration::from_millis(100), hook_time: Duration::from_secs(2), memory: 64 << 20, failures: 5 }
    }
}

/// What a guest did wrong, in words for its author.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GuestError {
    message: String,
    /// Whether it counts towards [`Limits::failures`].
    counts: bool,
}

impl GuestError {
    /// A handler's failure that is not the plugin's fault, and so does not count towards [`Limits::failures`].
    #[doc(hidden)]
    pub fn blameless(message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), counts: false }
    }
}

impl From<String> for GuestError {
    fn from(mut message: String) -> Self {
        message.truncate(message.floor_char_boundary(4 << 10));
        Self { message, counts: true }
    }
}

impl From<PluginError> for GuestError {
    fn from(error: PluginError) -> Self {
        error.to_string().into()
    }
}

impl fmt::Display for GuestError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for GuestError {}

/// The options of a guest's handler.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subscription {
    /// Its name in diagnostics: the plugin's, unless given.
    pub name: Option<String>,
    /// Where it was written.
    pub position: Position,
    /// When it runs.
    pub priority: Priority,
    /// Whether it is skipped while the event is cancelled.
    pub ignore_cancelled: bool,
    /// Whether its failure cancels the event.
    pub cancel_on_failure: bool,
}

impl Subscription {
    /// The default options.
    pub fn new(position: Position) -> Self {
        Self { name: None, position, priority: Priority::Normal, ignore_cancelled: false, cancel_on_failure: false }
    }

    pub(super) fn apply<'a, E: Event>(&self, builder: HandlerBuilder<'a, E>) -> HandlerBuilder<'a, E> {
        builder.name(self.name.clone().unwrap_or_default()).position(self.position.clone()).priority(self.priority)
    }
}

/// How often the instances of one package have crashed; see [`Guest::crashed`].
#[derive(Debug, Default)]
pub struct Crashes(AtomicU32);

/// The events that one plugin has declared. It is a service, so that other guests find them while it is loaded.
#[derive(Default)]
struct Declared(Mutex<BTreeMap<String, Arc<Schema>>>);

/// The host's side of one sandboxed plugin. A loader binds these calls to its language.
pub struct Guest {
    cx: PluginContext,
    limits: Limits,
    declared: Arc<Declared>,
    /// The last number that was given out, and the handlers by number.
    subscriptions: Mutex<(u32, BTreeMap<u32, ListenerId>)>,
}

impl Guest {
    /// For the plugin of this context.
    ///
    /// # Errors
    ///
    /// If the host's exposed events clash.
    pub fn new(cx: &PluginContext, limits: Limits) -> Result<Self, PluginError> {
        catalog()?;
        let declared = Arc::<Declared>::default();
        cx.provide(Arc::clone(&declared))?;
        Ok(Self { cx: cx.clone(), limits, declared, subscriptions: Mutex::default() })
    }

    /// The plugin's context.
    pub fn context(&self) -> &PluginContext {
        &self.cx
    }

    /// The schema of an exposed or a declared event.
    fn schema(&self, name: &str) -> Result<Arc<Schema>, GuestError> {
        if let Some((_, schema)) = catalog()?.get(name) {
            return Ok(Arc::clone(schema));
        }
        let all: Vec<Arc<Declared>> = std::iter::once(Arc::clone(&self.declared)).chain(self.cx.services()).collect();
        if let Some(schema) = all.iter().find_map(|declared| lock(&declared.0).get(name).cloned()) {
            return Ok(schema);
        }
        let declared: Vec<String> =
            all.iter().flat_map(|declared| lock(&declared.0).keys().cloned().collect::<Vec<_>>()).collect();
        Err(unknown("event", name, catalog()?.keys().copied().chain(declared.iter().map(String::as_str))).into())
    }

    /// Adds a handler, and returns its number. If `handler` returns the draft, its changes reach the event.
    ///
    /// # Errors
    ///
    /// If there is no such event, the options do not fit it, or the plugin has 1,000 handlers.
    pub fn subscribe(
        &self,
        event: &str,
        mut options: Subscription,
        handler: impl Fn(Draft) -> Result<Draft, GuestError> + Send + Sync + 'static,
    ) -> Result<u32, GuestError> {
        let schema = self.schema(event)?;
        let name = options.name.get_or_insert_with(|| self.cx.name().to_owned());
        if name.len() > MAX_NAME {
            return Err(format!("a handler's name is at most {MAX_NAME} bytes").into());
        } else if !schema.cancellable && (options.ignore_cancelled || options.cancel_on_failure) {
            return Err(
                format!("`{event}` cannot be cancelled; remove `ignore_cancelled` and `cancel_on_failure`").into()
            );
        } else if lock(&self.subscriptions).1.len() >= MAX_SUBSCRIPTIONS {
            return Err(format!("the plugin has {MAX_SUBSCRIPTIONS} handlers, which is the limit").into());
        }
        let call = self.counting_failures(handler);
        let id = match catalog()?.get(event) {
            Some((exposed, _)) => (exposed.subscribe)(&self.cx, options, schema, call),
            None => self.subscribe_declared(&options, schema, call),
        };
        let id = id.map_err(|error| error.to_string())?;
        let (last, ids) = &mut *lock(&self.subscriptions);
        *last = last.wrapping_add(1);
        ids.insert(*last, id);
        Ok(*last)
    }

    fn counting_failures(&self, handler: impl Fn(Draft) -> Result<Draft, GuestError> + Send + Sync + 'static) -> Call {
        let (cx, limit, in_a_row) = (self.cx.clone(), self.limits.failures, AtomicU32::new(0));
        Box::new(move |draft| match handler(draft) {
            Ok(draft) => {
                in_a_row.store(0, Relaxed);
                Ok(draft)
            }
            Err(error) => {
                if error.counts && in_a_row.fetch_add(1, Relaxed) + 1 >= limit {
                    cx.fail(format_args!("a handler failed {limit} times in a row, last with: {error}"));
                }
                Err(error.message)
            }
        })
    }

    fn subscribe_declared(
        &self,
        options: &Subscription,
        schema: Arc<Schema>,
        call: Call,
    ) -> Result<ListenerId, event_registry::RegisterError> {
        let builder = self
            .cx
            .on::<GuestEvent>()
            .ignore_cancelled(options.ignore_cancelled)
            .cancel_on_failure(options.cancel_on_failure);
        let builder = options.apply(builder).filter(move |event| event.name() == schema.name);
        if options.priority == Priority::Monitor {
            builder.observe(move |event| call(event.0.with_access(Access::Read)).map(drop))
        } else {
            builder.handle(move |event| call(event.0.clone()).map(|draft| event.0 = draft))
        }
    }

    /// Removes a handler by its number, and says whether it was there.
    pub fn unsubscribe(&self, number: u32) -> bool {
        let id = lock(&self.subscriptions).1.remove(&number);
        id.is_some_and(|id| self.cx.batch().unregister(id))
    }

    /// Declares an event of the plugin's own, named `plugin:name`. Every field is writable.
    ///
    /// # Errors
    ///
    /// If a name is wrong or taken, or there would be more than 100 events or 64 fields.
    pub fn declare(&self, name: &str, fields: Vec<(String, Kind)>, cancellable: bool) -> Result<(), GuestError> {
        let is_word =
            |word: &str| (1..=64).contains(&word.len()) && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !name.strip_prefix(self.cx.name()).and_then(|rest| rest.strip_prefix(':')).is_some_and(is_word) {
            return Err(
                format!("name this plugin's events `{}:` and then letters, digits and `_`", self.cx.name()).into()
            );
        } else if fields.len() > MAX_FIELDS || !fields.iter().all(|(name, _)| is_word(name)) {
            return Err(format!("an event has at most {MAX_FIELDS} fields, named with letters, digits and `_`").into());
        }
        let fields = fields.into_iter().map(|(name, kind)| field(&name, kind, true, "")).collect();
        let schema = Schema { name: name.to_owned(), doc: String::new(), fields, cancellable, fireable: true };
        schema.check()?;
        let mut declared = lock(&self.declared.0);
        if declared.contains_key(name) || event_registry::named_events().is_ok_and(|host| host.contains_key(name)) {
            return Err(format!("there is already an event named `{name}`").into());
        } else if declared.len() >= MAX_DECLARED {
            return Err(format!("the plugin has declared {MAX_DECLARED} events, which is the limit").into());
        }
        declared.insert(name.to_owned(), Arc::new(schema));
        Ok(())
    }

    fn require(&self, permission: &str) -> Result<(), GuestError> {
        if self.cx.has_permission(permission) {
            return Ok(());
        }
        Err(format!("this needs the permission `{permission}`, which the plugin has to ask for and the host to grant")
            .into())
    }

    /// Fires an event with these fields, and returns it as the handlers left it. Any but the plugin's own needs the
    /// permission `fire:` and its name.
    ///
    /// # Errors
    ///
    /// If there is no such event, it may not be fired, or a field is wrong or, unless it is optional, missing.
    pub fn fire(&self, event: &str, fields: Vec<(String, Value)>) -> Result<Draft, GuestError> {
        let schema = self.schema(event)?;
        if !schema.fireable {
            return Err(format!("the host does not let plugins fire `{event}`").into());
        } else if !lock(&self.declared.0).contains_key(event) {
            self.require(&format!("fire:{event}"))?;
        }
        let mut draft = Draft::new(&schema, Access::Fill, false);
        draft.values.extend(schema.fields.iter().map(|field| (Value::Nil, matches!(field.kind, Kind::Optional(_)))));
        fields.into_iter().try_for_each(|(name, value)| draft.set(&name, value))?;
        if let Some((field, _)) = schema.fields.iter().zip(&draft.values).find(|(_, (_, set))| !set) {
            return Err(format!("`{event}` needs the field `{}`: {}", field.name, field.kind).into());
        }
        if let Some(fire) = catalog()?.get(event).and_then(|(exposed, _)| exposed.fire) {
            return Ok(fire(self.cx.bus(), draft));
        }
        let mut event = GuestEvent(draft.with_access(Access::Write));
        self.cx.bus().fire(&mut event);
        Ok(event.0)
    }

    /// Calls a command, which needs the permission `command:` and the name as given. This is how a host lets a guest
    /// out of its sandbox.
    ///
    /// # Errors
    ///
    /// If the permission is missing, or the command fails.
    pub fn call(&self, command: &str, arguments: &serde_json::Value) -> Result<serde_json::Value, GuestError> {
        self.require(&format!("command:{command}"))?;
        self.cx.call(command, arguments).map_err(|error| error.to_string().into())
    }

    /// Says that this instance cannot run any more. The plugin is loaded anew, unless it has crashed too often.
    pub fn crashed(&self, crashes: &Crashes, reason: &str) {
        let count = crashes.0.fetch_add(1, Relaxed) + 1;
        self.cx.host.stop(
            &format!("crash {count} of at most {}: {reason}", self.limits.failures),
            count < self.limits.failures,
        );
    }
}

impl fmt::Debug for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guest").field(&self.cx.name()).finish()
    }
}
