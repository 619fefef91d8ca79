//! What a plugin can ask of its host.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use ciborium::Value;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::callbacks;
use crate::declared::Declared;
use crate::event::{Cancellable, Event, Fields};
use crate::listener::{HandlerResult, Listener, ListenerId, register, register_for};
use crate::object::Handle;
use crate::tasks::{self, Timer};
use crate::wire::{Error, HAS_HOST, PluginResult, ask, decode, encode, from_value, host, to_value};

/// How much a log message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

/// Why a plugin is being unloaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnloadReason {
    /// A new version has taken over.
    Reload,
    /// It was disabled, or its file was removed.
    Disable,
    /// The host is shutting down.
    Shutdown,
    /// It was stopped for failing, or one that it needs was.
    Failure,
    /// Its own `load` failed.
    FailedLoad,
}

thread_local! {
    pub(crate) static UNLOAD_REASON: Cell<Option<UnloadReason>> = const { Cell::new(None) };
}

/// A timer or a task. Dropping this does not cancel it.
#[derive(Clone, Debug)]
pub struct Task(Running);

#[derive(Clone, Debug)]
enum Running {
    Timer(Timer),
    Task(u64),
}

impl Task {
    fn timer(numbers: (u32, u32)) -> Self {
        Self(Running::Timer(Timer(numbers)))
    }

    /// Keeps it from running again.
    pub fn cancel(&self) {
        match self.0 {
            Running::Timer(timer) => timer.cancel(),
            Running::Task(number) => tasks::cancel(number),
        }
    }
}

/// The plugin's way to its host. It holds nothing, so copy it into closures. Outside a host, as in a unit test, the
/// default one prints what is logged and refuses all else.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PluginContext;

/// JSON names the key that is wrong, and takes a whole number for a float.
fn from_json<T: DeserializeOwned>(json: serde_json::Result<serde_json::Value>) -> Result<T, String> {
    serde_path_to_error::deserialize(json.map_err(|error| error.to_string())?).map_err(|error| error.to_string())
}

impl PluginContext {
    /// Adds a listener's handlers: all of them, or none if the host refuses one.
    pub fn register(&self, listener: impl Listener) -> Result<ListenerId, Error> {
        self.register_shared(Rc::new(RefCell::new(listener)))
    }

    /// The same for one that timers, commands or hooks use too.
    pub fn register_shared(&self, listener: Rc<RefCell<impl Listener>>) -> Result<ListenerId, Error> {
        register(&listener, None)
    }

    /// The same for one target, such as a player.
    pub fn register_for(&self, target: &impl Serialize, listener: impl Listener) -> Result<ListenerId, Error> {
        register_for(listener, &to_value(target)?)
    }

    /// Removes them.
    pub fn unregister(&self, listener: ListenerId) {
        listener.unregister();
    }

    /// Cancels the event that is being handled, and tells the host why.
    pub fn cancel(&self, event: &mut impl Cancellable, reason: &str) -> Result<(), Error> {
        event.cancel();
        if HAS_HOST { ask(|| host::set_cancel_reason(reason)) } else { Ok(()) }
    }

    /// Whether the host still has a handle's object.
    pub fn exists(&self, handle: &impl Handle) -> Result<bool, Error> {
        ask(|| host::exists(handle.__object().number()))
    }

    /// Declares an event of the plugin's own, whose name starts with the plugin's and a colon.
    pub fn declare<E: Declared>(&self) -> Result<(), Error> {
        let types = E::types().into_iter().map(|(field, ty)| (field.into(), ty.into()));
        ask(|| host::declare(E::NAME, &encode(&Value::Map(types.collect())), E::__CANCELLABLE))
    }

    /// Fires an event, and leaves it as the handlers did. Unless the plugin has declared the event, this needs the
    /// permission `fire:` and the event's name.
    pub fn fire<E: Event>(&self, event: &mut E) -> Result<(), Error> {
        let fields = event.__values(true)?.into_iter().map(|(name, value)| (name.into(), value));
        let fired: Vec<u8> = ask(|| host::fire(E::NAME, &encode(&Value::Map(fields.collect()))))?;
        *event = E::__read(&mut Fields::new(&fired)?)?;
        Ok(())
    }

    /// Runs `body` once, after `delay`. It returns nothing or a `Result`.
    pub fn run_after<R: HandlerResult>(
        &self,
        delay: Duration,
        body: impl FnOnce() -> R + 'static,
    ) -> Result<Task, Error> {
        let mut body = Some(body);
        let run = move |id: u32, _: &[u8]| {
            callbacks::remove(id);
            body.take().map_or(Ok(()), |body| body().finish()).map(|()| Vec::new())
        };
        callbacks::add(|id| host::add_timer(delay.as_secs_f64(), false, id), run).map(Task::timer)
    }

    /// Runs `body` after each `period`.
    pub fn run_every<R: HandlerResult>(
        &self,
        period: Duration,
        mut body: impl FnMut() -> R + 'static,
    ) -> Result<Task, Error> {
        let run = move |_, _: &[u8]| body().finish().map(|()| Vec::new());
        callbacks::add(|id| host::add_timer(period.as_secs_f64(), true, id), run).map(Task::timer)
    }

    /// Starts a task, which returns nothing or a `Result`. It first runs when the current handler, hook, timer or command
    /// has returned, and it ends with the plugin.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let cx = event_guest::PluginContext::default();
    /// cx.spawn(async move {
    ///     cx.wait(Duration::from_secs(3)).await?;
    ///     cx.storage().set("has_waited", &true)
    /// });
    /// ```
    pub fn spawn<R: HandlerResult>(&self, task: impl Future<Output = R> + 'static) -> Task {
        Task(Running::Task(tasks::spawn(Box::pin(async { task.await.finish() }))))
    }

    /// Waits in a task, on the timers' clock. It fails if the plugin has too many timers.
    pub async fn wait(&self, time: Duration) -> Result<(), Error> {
        tasks::called_back(|id| host::add_timer(time.as_secs_f64(), false, id), || Ok(())).await
    }

    /// Offers a command to the host and to other plugins. Its arguments and its result cross as JSON.
    pub fn command<A: DeserializeOwned, R: Serialize>(
        &self,
        name: &str,
        description: &str,
        mut command: impl FnMut(A) -> PluginResult<R> + 'static,
    ) -> Result<(), Error> {
        let run = move |_, json: &[u8]| {
            let arguments: A =
                from_json(serde_json::from_slice(json)).map_err(|problem| format!("wrong arguments: {problem}"))?;
            Ok(serde_json::to_vec(&command(arguments)?)?)
        };
        callbacks::add(|id| host::add_command(name, description, id), run).map(drop)
    }

    /// Calls a command, which needs the permission `command:` and its name.
    pub fn call<R: DeserializeOwned>(&self, name: &str, arguments: &impl Serialize) -> Result<R, Error> {
        ask(|| {
            let arguments: String = serde_json::to_string(arguments).map_err(|error| error.to_string())?;
            from_json(serde_json::from_str(&host::call(name, &arguments)?))
                .map_err(|problem| format!("the result of `{name}`: {problem}"))
        })
    }

    /// Reads the plugin's `config.toml`, with its defaults.
    pub fn config<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let config: Value = decode(&ask(host::config)?)?;
        from_value(&config).or_else(|_| {
            from_json(serde_json::to_value(&config)).map_err(|problem| Error(format!("config.toml: {problem}")))
        })
    }

    /// What the plugin keeps across reloads and restarts.
    pub fn storage(&self) -> Storage {
        Storage
    }

    /// Writes to the host's log, as `println!` does too.
    pub fn log(&self, level: Level, message: impl Display) {
        let levels: [host::Level; 4] = [host::Level::Debug, host::Level::Info, host::Level::Warn, host::Level::Error];
        if HAS_HOST { host::log(levels[level as usize], &message.to_string()) } else { println!("{message}") }
    }

    /// Why [`unload`](crate::Plugin::unload) runs. `None` before that.
    pub fn unload_reason(&self) -> Option<UnloadReason> {
        UNLOAD_REASON.get()
    }
}

/// The plugin's own keys and values.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Storage;

impl Storage {
    /// `None` if the key is not there.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        from_value(&decode(&ask(|| host::storage_get(key))?)?)
            .map_err(|error| Error(format!("the stored {key:?}: {error}")))
    }

    /// Stores a value, which cannot hold a handle.
    pub fn set(&self, key: &str, value: &(impl Serialize + ?Sized)) -> Result<(), Error> {
        let bytes: Vec<u8> = encode(&to_value(value)?);
        ask(|| host::storage_set(key, &bytes))
    }

    /// Removes a key.
    pub fn remove(&self, key: &str) -> Result<(), Error> {
        self.set(key, &())
    }

    /// The keys that start with `prefix`, in order.
    pub fn keys(&self, prefix: &str) -> Result<Vec<String>, Error> {
        decode(&ask(|| host::storage_keys(prefix))?)
    }
}
