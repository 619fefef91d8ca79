//! The three functions that Luau calls all the time, written against its C interface.
//!
//! A callback through mlua costs several times as much. Each of these does only what is simple and succeeds, and leaves
//! the rest, errors included, to such a callback. None of them panics. Luau's own errors are C++ exceptions, which pass
//! through `C-unwind` functions as they do through mlua's.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::c_int;

use event_plugin::guest::runtime::{is_out_of_time, overrun, uncharged};
use event_plugin::guest::{Kind, Value};
use mlua::ffi::{self, lua_State};
use mlua::{Function, LightUserData, Lua};

use crate::event::{self, Lent, with_lent};

/// The memory of the VM that is running.
#[derive(Clone, Copy)]
pub(crate) struct Heap {
    pub limit: usize,
    /// At which size all garbage is collected at once.
    pub trigger: usize,
    /// Its size when the script was last interrupted.
    pub used: usize,
}

impl Heap {
    /// Luau paces its collector by the live data alone, and fails at the limit without collecting. So this leaves at
    /// least half of what is free for the next allocation.
    pub fn new(limit: usize, live: usize) -> Self {
        Self { limit, trigger: live.saturating_add((limit.saturating_sub(live) / 2).max(limit / 64)), used: live }
    }
}

thread_local! {
    pub(crate) static HEAP: Cell<Heap> = const { Cell::new(Heap { limit: usize::MAX, trigger: usize::MAX, used: 0 }) };
}

/// Luau calls this at every call, return and loop, and inside pattern matching. Once the time is up it fails each time,
/// so `pcall` cannot carry on.
unsafe extern "C-unwind" fn interrupt(state: *mut lua_State, collector_phase: c_int) {
    // SAFETY: Luau passes a running thread. Outside the collector, an interrupt may collect and may raise an error.
    unsafe {
        if collector_phase >= 0 {
            return;
        }
        HEAP.set(Heap { used: ffi::lua_totalbytes(state, -1), ..HEAP.get() });
        if HEAP.get().used > HEAP.get().trigger {
            uncharged(|| ffi::lua_gc(state, ffi::LUA_GCCOLLECT, 0));
            HEAP.set(Heap::new(HEAP.get().limit, ffi::lua_totalbytes(state, -1)));
        }
        // mlua's way of raising one would overwrite the interrupted function's first locals, which closures may share.
        if is_out_of_time() {
            let message: String = overrun();
            ffi::lua_rawcheckstack(state, 1);
            ffi::lua_pushlstring_(state, message.as_ptr().cast(), message.len());
            drop(message);
            ffi::lua_error(state);
        }
    }
}

pub(crate) fn set_interrupt(lua: &Lua) -> mlua::Result<()> {
    // SAFETY: the callbacks belong to this VM, which is locked, and nothing is pushed.
    unsafe { lua.exec_raw((), |state| (*ffi::lua_callbacks(state)).interrupt = Some(interrupt)) }
}

/// The bytes of the value at `index`, if it is a string.
///
/// # Safety
///
/// The value stays on the stack for `'a`.
unsafe fn bytes<'a>(state: *mut lua_State, index: c_int) -> Option<&'a [u8]> {
    let mut length: usize = 0;
    // SAFETY: promised by the caller, and a string is not converted.
    unsafe {
        let start = (ffi::lua_type(state, index) == ffi::LUA_TSTRING)
            .then(|| ffi::lua_tolstring(state, index, &raw mut length))?;
        Some(std::slice::from_raw_parts(start.cast(), length))
    }
}

/// Gives `body` the event and the field's index that the first two arguments name.
///
/// # Safety
///
/// `state` is that of the running C function.
#[inline]
unsafe fn with_field<R>(state: *mut lua_State, body: impl FnOnce(&Lent<'_>, usize) -> Option<R>) -> Option<R> {
    // SAFETY: arguments stay on the stack. Any but a light userdata gives null, which is no event's serial.
    let (event, name) = unsafe { (LightUserData(ffi::lua_tolightuserdata(state, 1)), bytes(state, 2)?) };
    with_lent(event, |lent| body(lent, lent.draft.find(name)?))?
}

/// Passes the arguments to the function's upvalue, and returns its result.
///
/// # Safety
///
/// As above, and the function has that upvalue.
unsafe fn pass_on(state: *mut lua_State) -> c_int {
    // SAFETY: a C function has room for more values than this.
    unsafe {
        ffi::lua_pushvalue(state, ffi::lua_upvalueindex(1));
        ffi::lua_insert(state, 1);
        ffi::lua_call(state, ffi::lua_gettop(state) - 1, 1);
    }
    1
}

unsafe extern "C-unwind" fn index(state: *mut lua_State) -> c_int {
    let is_plain = |kind: &Kind| matches!(kind, Kind::Bool | Kind::Int(..) | Kind::Float | Kind::Text);
    // SAFETY: Luau calls it as a C function, which has room for the one value that is pushed.
    unsafe {
        let value: Option<Value> =
            with_field(state, |lent, index| is_plain(lent.draft.kind(index)).then(|| lent.draft.get(index).ok())?);
        match (&value, value.as_ref().and_then(Value::exact_float)) {
            (&Some(Value::Float(number)), _) | (_, Some(number)) => ffi::lua_pushnumber(state, number),
            (Some(Value::Bool(value)), _) => ffi::lua_pushboolean(state, c_int::from(*value)),
            (Some(Value::Text(text)), _) => ffi::lua_pushlstring_(state, text.as_ptr().cast(), text.len()),
            _ => return pass_on(state),
        }
    }
    1
}

unsafe extern "C-unwind" fn new_index(state: *mut lua_State) -> c_int {
    /// A longer text may be too long, and should not be copied to find that out.
    const SHORT_TEXT: usize = 1 << 10;
    // SAFETY: Luau calls it as a C function. Each value is read as the type that it has.
    unsafe {
        let value: Option<Value> = match ffi::lua_type(state, 3) {
            ffi::LUA_TNUMBER => Some(Value::of_number(ffi::lua_tonumber(state, 3))),
            ffi::LUA_TBOOLEAN => Some(Value::Bool(ffi::lua_toboolean(state, 3) != 0)),
            _ => bytes(state, 3)
                .filter(|text| text.len() <= SHORT_TEXT)
                .and_then(|text| Some(Value::Text(str::from_utf8(text).ok()?.into()))),
        };
        let done = with_field(state, |lent, index| lent.draft.set(index, value.filter(|_| !lent.has_tables())?).ok());
        if done.is_some() { 0 } else { pass_on(state) }
    }
}

/// An event's `__index` and `__newindex`.
pub(crate) fn accessors(lua: &Lua) -> mlua::Result<(Function, Function)> {
    let over = |quick: ffi::lua_CFunction, general: Function| {
        // SAFETY: the closure takes the one argument as its upvalue, and is the result.
        unsafe { lua.exec_raw(general, |state| ffi::lua_pushcclosure(state, quick, 1)) }
    };
    Ok((over(index, lua.create_function(event::get)?)?, over(new_index, lua.create_function(event::set)?)?))
}
