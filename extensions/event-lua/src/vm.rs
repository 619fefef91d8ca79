//! One plugin's sandbox, and its limits.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use event_plugin::guest::runtime::{Ticker, enter, lock};
use event_plugin::guest::{GuestError, Limits};
use event_registry::{Exclusive, FailureKind};
use mlua::chunk::Compiler;
use mlua::{
    FromLuaMulti, Function, IntoLua, IntoLuaMulti, LightUserData, Lua, LuaOptions, MultiValue, StdLib, Table, Thread,
    Value as LuaValue,
};

use crate::convert::Tools;
use crate::errors::{NO_MEMORY, Problem, describe, message, text_of};
use crate::event;
use crate::quick::{self, HEAP, Heap};
use crate::show::show;

/// As much of a line as the log keeps.
const PRINTED_BYTES: usize = 8 << 10;

pub(crate) struct Vm {
    /// Luau's own `xpcall`, and the handler that leaves an error's text in `failure`. That needs no memory of the VM's.
    xpcall: Function,
    on_error: Function,
    failure: Arc<Mutex<Option<String>>>,
    lua: Lua,
    pub limits: Limits,
    /// Those of its [`Heap`], between calls.
    trigger: AtomicUsize,
    used: Arc<AtomicUsize>,
    turn: Exclusive<()>,
    _ticker: Ticker,
}

/// Runs some of our own Lua code. It has no line numbers, so that no error points into it.
pub(crate) fn run_prelude<R: FromLuaMulti>(lua: &Lua, code: &str, arguments: impl IntoLuaMulti) -> mlua::Result<R> {
    lua.load(code).set_name("=prelude").set_compiler(Compiler::new().set_debug_level(0)).call(arguments)
}

impl Vm {
    /// It keeps `used` up to date with the size of its memory.
    pub fn new(
        limits: Limits,
        ticker: &Ticker,
        used: Arc<AtomicUsize>,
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
        let lua: Lua = Lua::new_with(libraries, LuaOptions::default())?;
        let (xpcall, failure): (Function, Arc<Mutex<Option<String>>>) = (lua.globals().get("xpcall")?, Arc::default());
        let slot: Arc<Mutex<Option<String>>> = Arc::clone(&failure);
        let on_error: Function = lua.create_function(move |lua, thrown: LuaValue| {
            let text: String = describe(lua, &thrown);
            *lock(&slot) = Some(text);
            Ok(())
        })?;
        let print: Function = lua.create_function(move |_, values: MultiValue| {
            let (mut shown, mut room): (Vec<String>, usize) = (Vec::new(), PRINTED_BYTES);
            for value in &values {
                let text: String = show(value, room);
                room = room.saturating_sub(text.len() + 1);
                shown.push(text);
                if room == 0 {
                    break;
                }
            }
            print(&shown.join("\t"));
            Ok(())
        })?;
        let as_text: Function =
            lua.create_function(
                |lua, thrown: LuaValue| if thrown.is_error() { text_of(&thrown).into_lua(lua) } else { Ok(thrown) },
            )?;
        let (events, sized, waiting, handles, tasks): (Table, Function, Function, Table, Table) =
            run_prelude(&lua, include_str!("prelude.luau"), (as_text, print, lua.create_function(event::next)?))?;
        run_prelude::<()>(&lua, include_str!("library.luau"), ())?;
        let (index, new_index): (Function, Function) = quick::accessors(&lua)?;
        events.raw_set("__index", index)?;
        events.raw_set("__newindex", new_index)?;
        lua.set_type_metatable::<LightUserData>(Some(events));
        lua.set_app_data(Tools { sized, waiting, handles, tasks, methods: lua.create_table()? });
        lua.sandbox(true)?;
        quick::set_interrupt(&lua)?;
        lua.set_memory_limit(limits.memory.max(1))?;
        let trigger: AtomicUsize = AtomicUsize::new(Heap::new(limits.memory, lua.used_memory()).trigger);
        let vm: Arc<Self> = Arc::new(Self {
            xpcall,
            on_error,
            failure,
            lua,
            limits,
            trigger,
            used,
            turn: Exclusive::new(()),
            _ticker: ticker.clone(),
        });
        vm.lua.set_app_data(Arc::downgrade(&vm));
        Ok(vm)
    }

    /// The one that `lua` belongs to. What a script can hold must not hold its VM in turn.
    pub fn of(lua: &Lua) -> Weak<Self> {
        lua.app_data_ref::<Weak<Self>>().map_or_else(Weak::new, |vm| vm.clone())
    }

    /// Runs Lua code for at most `limit`, once other threads are done with this VM.
    #[inline]
    pub fn run<R>(&self, limit: Duration, code: impl FnOnce(&Lua) -> Result<R, GuestError>) -> Result<R, GuestError> {
        let mut code = Some(code);
        let mut call = || {
            let (trigger, used): (usize, usize) = (self.trigger.load(Relaxed), self.used.load(Relaxed));
            let outer: Heap = HEAP.replace(Heap { limit: self.limits.memory, trigger, used });
            let result = enter(limit, || code.take().expect("only one branch below runs it")(&self.lua));
            let heap: Heap = HEAP.replace(outer);
            self.trigger.store(heap.trigger, Relaxed);
            self.used.store(heap.used, Relaxed);
            result
        };
        match self.turn.with(|()| call()) {
            Ok(result) => result,
            // The script fired an event that it listens to, and Lua can be re-entered.
            Err(FailureKind::Reentered) => call(),
            Err(other) => Err(GuestError::blameless(other)),
        }
    }

    /// Calls a function of the script's, inside [`run`](Self::run), and gives its first result.
    #[inline]
    pub fn call(&self, function: impl IntoLua, arguments: impl IntoLuaMulti) -> Result<LuaValue, GuestError> {
        self.call_for_all(function, arguments).map(|(first, ())| first)
    }

    /// The same, with the other results too.
    #[inline]
    pub fn call_for_all<R: FromLuaMulti>(
        &self,
        function: impl IntoLua,
        arguments: impl IntoLuaMulti,
    ) -> Result<(LuaValue, R), GuestError> {
        match self.xpcall.call::<(bool, LuaValue, R)>((function, &self.on_error, arguments)) {
            Ok((true, first, rest)) => Ok((first, rest)),
            Ok((false, thrown, _)) => Err(self.thrown(text_of(&thrown))),
            Err(error) => Err(self.thrown(message(&error))),
        }
    }

    /// A coroutine that calls `body` as [`call`](Self::call) does, and the arguments with which to first resume it.
    pub fn coroutine(&self, body: Function, mut arguments: MultiValue) -> mlua::Result<(Thread, MultiValue)> {
        arguments.push_front(LuaValue::Function(self.on_error.clone()));
        arguments.push_front(LuaValue::Function(body));
        Ok((self.lua.create_thread(self.xpcall.clone())?, arguments))
    }

    /// Runs such a coroutine until it yields or ends, inside [`run`](Self::run).
    pub fn resume(&self, thread: &Thread, arguments: MultiValue) -> Result<(), GuestError> {
        match thread.resume::<(LuaValue, LuaValue)>(arguments) {
            Ok((LuaValue::Boolean(false), thrown)) if thread.is_finished() => Err(self.thrown(text_of(&thrown))),
            Ok(_) => Ok(()),
            Err(error) => Err(self.thrown(message(&error))),
        }
    }

    /// The error of a call that has failed with `text`, or with more if its error handler could run.
    #[cold]
    fn thrown(&self, text: String) -> GuestError {
        let described: Option<String> = lock(&self.failure).take();
        self.explain(described.unwrap_or(text))
    }

    /// For what went wrong outside a call of the script.
    pub fn failed(&self, problem: impl Into<Problem>) -> GuestError {
        match problem.into() {
            Problem::Script(text) => text.into(),
            Problem::Vm(error) => self.explain(message(&error)),
        }
    }

    #[cold]
    fn explain(&self, message: String) -> GuestError {
        if !message.ends_with(NO_MEMORY) {
            return message.into();
        }
        // The next call would meet this one's garbage.
        let _ = self.lua.gc_collect();
        HEAP.set(Heap::new(self.limits.memory, self.lua.used_memory()));
        format!("{message}: the plugin may use {} bytes", self.limits.memory).into()
    }
}
