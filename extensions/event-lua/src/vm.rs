//! One plugin's sandbox, and its limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use event_plugin::PluginError;
use event_plugin::guest::{GuestError, Limits, nested, start_ticker, ticks};
use event_registry::{Exclusive, FailureKind};
use mlua::{Error, Lua, LuaOptions, StdLib, VmState};

/// The number of ticks so far, which is much cheaper to read than the clock.
#[derive(Default)]
pub(crate) struct Watchdog(AtomicU64);

impl Watchdog {
    pub fn start() -> Result<Arc<Self>, PluginError> {
        let watchdog = Arc::<Self>::default();
        let weak = Arc::downgrade(&watchdog);
        start_ticker(move || weak.upgrade().map(|watchdog| watchdog.0.fetch_add(1, Relaxed)).is_some())?;
        Ok(watchdog)
    }
}

/// The running call's time.
struct Clock {
    watchdog: Arc<Watchdog>,
    last_tick: AtomicU64,
    limit_micros: AtomicU64,
}

impl Clock {
    fn start(&self, limit: Duration) {
        self.last_tick.store(self.watchdog.0.load(Relaxed) + ticks(limit), Relaxed);
        self.limit_micros.store(u64::try_from(limit.as_micros()).unwrap_or(u64::MAX), Relaxed);
    }

    /// Luau calls this at every call and loop. Once the time is up it fails each time, so `pcall` cannot carry on.
    fn check(&self, lua: &Lua) -> mlua::Result<VmState> {
        if self.watchdog.0.load(Relaxed) < self.last_tick.load(Relaxed) {
            return Ok(VmState::Continue);
        }
        Err(fail(
            lua,
            format_args!("the call took longer than {:?}", Duration::from_micros(self.limit_micros.load(Relaxed))),
        ))
    }
}

pub(crate) struct Vm {
    lua: Lua,
    pub limits: Limits,
    clock: Arc<Clock>,
    turn: Exclusive<()>,
}

impl Vm {
    pub fn new(
        limits: Limits,
        watchdog: &Arc<Watchdog>,
        print: impl Fn(&str) + Send + 'static,
    ) -> mlua::Result<Arc<Self>> {
        // Luau's `os` has only the clock and the date.
        let libraries = StdLib::COROUTINE
            | StdLib::TABLE
            | StdLib::OS
            | StdLib::STRING
            | StdLib::UTF8
            | StdLib::BIT
            | StdLib::MATH
            | StdLib::BUFFER
            | StdLib::VECTOR;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;
        lua.globals().set(
            "print",
            lua.create_function(move |_, values: mlua::MultiValue| {
                crate::convert::join(&values).map(|line| print(&line))
            })?,
        )?;
        let describe = lua.create_function(|lua, problem: mlua::Value| match problem {
            mlua::Value::Error(error) => lua.create_string(message(&error)).map(mlua::Value::String),
            other => Ok(other),
        })?;
        lua.load(include_str!("prelude.luau")).set_name("=prelude").call::<()>(describe)?;
        lua.sandbox(true)?;
        lua.set_memory_limit(limits.memory.max(1))?;

        let clock = Arc::new(Clock {
            watchdog: Arc::clone(watchdog),
            last_tick: AtomicU64::new(0),
            limit_micros: AtomicU64::new(0),
        });
        let watched = Arc::clone(&clock);
        lua.set_interrupt(move |lua| watched.check(lua));
        Ok(Arc::new(Self { lua, limits, clock, turn: Exclusive::new(()) }))
    }

    /// Runs Lua code for at most `limit`, once other threads are done with this VM.
    pub fn run<R>(&self, limit: Duration, code: impl FnOnce(&Lua) -> mlua::Result<R>) -> Result<R, GuestError> {
        let mut code = Some(code);
        let mut call = || {
            nested(|| {
                code.take().expect("only one branch below runs it")(&self.lua).map_err(|error| self.explain(&error))
            })
        };
        let outermost = self.turn.with(|()| {
            self.clock.start(limit);
            call()
        });
        match outermost {
            Ok(result) => result,
            // The script fired an event that it listens to. Lua can be re-entered, within the outer call's time.
            Err(FailureKind::Reentered) => call(),
            Err(other) => Err(GuestError::blameless(other)),
        }
    }

    fn explain(&self, error: &Error) -> GuestError {
        let message = message(error);
        if !matches!(root(error), Error::MemoryError(_)) {
            return message.into();
        }
        // Luau does not collect before it gives up, so the next call would meet this one's garbage.
        let _ = self.lua.gc_collect();
        format!("{message}: the plugin may use {} bytes", self.limits.memory).into()
    }
}

fn root(error: &Error) -> &Error {
    match error {
        Error::CallbackError { cause, .. } | Error::WithContext { cause, .. } => root(cause),
        other => other,
    }
}

/// An error's own text and position, without the stack trace.
fn message(error: &Error) -> String {
    let text = match root(error) {
        Error::RuntimeError(text) | Error::MemoryError(text) | Error::SyntaxError { message: text, .. } => text.clone(),
        other => other.to_string(),
    };
    let (problem, trace) = text.split_once("\nstack traceback:").unwrap_or((&text, ""));
    // Some built-ins raise errors without a position. The trace has it, in lines such as `main.lua:3: in function`.
    let place = trace
        .lines()
        .filter_map(|line| line.trim().split_once(": in"))
        .map(|(place, _)| place)
        .find(|place| place.contains(".lua"));
    match place.filter(|place| place.rsplit_once(':').is_some_and(|(file, _)| !problem.starts_with(file))) {
        Some(place) => format!("{place}: {problem}"),
        None => problem.to_owned(),
    }
}

/// The file and line that the script is at.
pub(crate) fn position(lua: &Lua) -> Option<(String, u32)> {
    (0..8).find_map(|level| {
        lua.inspect_stack(level, |frame| {
            let file = frame.source().source?.strip_prefix('@')?.to_owned();
            Some((file, u32::try_from(frame.current_line()?).ok()?))
        })?
    })
}

/// An error at the script's current line.
pub(crate) fn fail(lua: &Lua, problem: impl std::fmt::Display) -> Error {
    Error::RuntimeError(
        position(lua).map_or_else(|| problem.to_string(), |(file, line)| format!("{file}:{line}: {problem}")),
    )
}
