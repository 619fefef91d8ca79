//! The plugin's handlers, timers and commands, by the numbers under which the host calls them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::wire::{Error, PluginResult, ask};

/// From a handler's fields to its changes, or from a command's arguments to its result. A timer has neither.
type Callback = Rc<RefCell<dyn FnMut(&[u8]) -> PluginResult<Vec<u8>>>>;

thread_local! {
    static LAST: Cell<u32> = const { Cell::new(0) };
    static ALL: RefCell<BTreeMap<u32, Callback>> = const { RefCell::new(BTreeMap::new()) };
}

/// Has `tell` give the host a new number, and keeps `callback` under that unless the host refuses.
pub(crate) fn add<T>(
    tell: impl FnOnce(u32) -> Result<T, String>,
    mut callback: impl FnMut(u32, &[u8]) -> PluginResult<Vec<u8>> + 'static,
) -> Result<(u32, T), Error> {
    let id: u32 = LAST.replace(LAST.get().wrapping_add(1));
    let told: T = ask(|| tell(id))?;
    let callback: Callback = Rc::new(RefCell::new(move |input: &[u8]| callback(id, input)));
    ALL.with_borrow_mut(|all| all.insert(id, callback));
    Ok((id, told))
}

pub(crate) fn remove(id: u32) {
    ALL.with_borrow_mut(|all| all.remove(&id));
}

/// One that has been removed does nothing. The host never calls while another call is under way.
pub(crate) fn call(id: u32, input: &[u8]) -> PluginResult<Vec<u8>> {
    ALL.with_borrow(|all| all.get(&id).cloned()).map_or(Ok(Vec::new()), |callback| callback.borrow_mut()(input))
}
