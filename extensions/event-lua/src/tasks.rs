//! Tasks: coroutines that the host resumes when what they wait for has come.
//!
//! Only Lua code can yield. So a function that waits is the prelude's `waiting` around one of ours, which starts the wait.

use std::sync::{Arc, Mutex, Weak};

use event_plugin::Task;
use event_plugin::guest::runtime::{Guest, lock};
use event_plugin::guest::{GuestError, Kind, Value};
use mlua::{AnyUserData, Function, Lua, MultiValue, RegistryKey, Table, Thread};

use crate::convert::{guest_of, to_lua, tool};
use crate::errors::Problem;
use crate::vm::Vm;

/// What a script holds of a task.
#[derive(Clone, Default)]
pub(crate) struct TaskHandle(Arc<Mutex<Progress>>);

#[derive(Default)]
struct Progress {
    /// It holds the only reference to the coroutine that the script need not have.
    wait: Option<Task>,
    is_cancelled: bool,
}

impl TaskHandle {
    /// A task that cancels itself runs on until it next waits.
    pub fn cancel(&self) {
        let progress: Progress = std::mem::replace(&mut lock(&self.0), Progress { wait: None, is_cancelled: true });
        if let Some(wait) = progress.wait {
            wait.cancel();
        }
    }
}

/// Runs `body` until it first waits. `handle` is the script's value of a new [`TaskHandle`].
pub(crate) fn spawn(
    lua: &Lua,
    vm: &Vm,
    handle: &AnyUserData,
    body: Function,
    arguments: MultiValue,
) -> mlua::Result<()> {
    let (thread, arguments): (Thread, MultiValue) = vm.coroutine(body, arguments)?;
    tool(lua, |tools| tools.tasks.clone()).raw_set(&thread, handle)?;
    if let Err(error) = vm.resume(&thread, arguments) {
        guest_of(lua).task_failed(&error);
    }
    Ok(())
}

/// Lets one task go on.
pub(crate) struct Wake {
    vm: Weak<Vm>,
    task: TaskHandle,
    thread: RegistryKey,
    /// The table in which `waiting` looks for the answer.
    slot: RegistryKey,
}

impl Wake {
    pub fn with(self, answer: Result<Value, GuestError>, kind: Option<&Kind>) -> Result<(), GuestError> {
        let Some(vm) = self.vm.upgrade() else { return Ok(()) };
        vm.run(vm.limits.call_time, |lua| {
            // Another thread may have cancelled it while this one waited for the VM.
            if lock(&self.task.0).wait.take().is_none() {
                return Ok(());
            }
            let thread: Thread = self.hand_over(lua, answer, kind).map_err(|problem| vm.failed(problem))?;
            // The script may have closed it.
            if thread.is_resumable() { vm.resume(&thread, MultiValue::new()) } else { Ok(()) }
        })
    }

    fn hand_over(&self, lua: &Lua, answer: Result<Value, GuestError>, kind: Option<&Kind>) -> Result<Thread, Problem> {
        let slot: Table = lua.registry_value(&self.slot)?;
        match answer {
            Ok(value) => slot.raw_set("value", to_lua(lua, &value, kind, false)?)?,
            Err(error) => slot.raw_set("problem", error.to_string())?,
        }
        slot.raw_set("has_come", true)?;
        Ok(lua.registry_value(&self.thread)?)
    }
}

/// A Lua function that has its task wait. `start` gets its arguments, and sees to it that the task is woken.
pub(crate) fn waiting(
    lua: &Lua,
    name: &'static str,
    start: impl Fn(&Arc<Guest>, MultiValue, Wake) -> Result<Task, Problem> + Send + 'static,
) -> mlua::Result<Function> {
    let begin = move |lua: &Lua, slot: Table, can_yield: bool, arguments: MultiValue| -> Result<(), Problem> {
        let thread: Thread = lua.current_thread();
        let handle: Option<AnyUserData> = tool(lua, |tools| tools.tasks.clone()).raw_get(&thread)?;
        let Some(handle) = handle else {
            let mend: &str = "put it inside `plugin:spawn(function() ... end)`, and not in a further coroutine";
            return Err(format!("`{name}` waits, which only a task can do; {mend}").into());
        };
        if !can_yield {
            return Err(format!(
                "`{name}` waits, which it cannot do in a metamethod or in a callback of Lua's library"
            )
            .into());
        }
        let task: TaskHandle = handle.borrow::<TaskHandle>()?.clone();
        if !lock(&task.0).is_cancelled {
            lua.expire_registry_values();
            let (thread, slot) = (lua.create_registry_value(thread)?, lua.create_registry_value(slot)?);
            let wait: Task =
                start(&guest_of(lua), arguments, Wake { vm: Vm::of(lua), task: task.clone(), thread, slot })?;
            lock(&task.0).wait = Some(wait);
        }
        Ok(())
    };
    let begin: Function =
        lua.create_function(move |lua, (slot, can_yield, arguments): (Table, bool, MultiValue)| {
            begin(lua, slot, can_yield, arguments).map_err(|problem| problem.raise(lua))
        })?;
    tool(lua, |tools| tools.waiting.clone()).call(begin)
}
