//! The event that a handler gets.
//!
//! To the script it is a light userdata that holds only a serial number, so lending one allocates nothing, and one that
//! is kept leads nowhere. A list, a map or a record in it becomes a real table, so that Lua's own functions work on it.
//! Such tables are read back when the handler returns.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use event_plugin::guest::runtime::{Draft, SizeBudget};
use event_plugin::guest::{GuestError, Value};
use mlua::{LightUserData, Lua, Table, Value as LuaValue};

use crate::convert::{Reader, to_lua};
use crate::errors::{Problem, position};
use crate::show::type_of;

const EXPIRED: &str = "this event's handler has returned; copy the fields that you need later";
const NO_CANCEL: &str = "an event has no `cancel`; write `plugin:cancel(event, reason)` or `event.cancelled = true`";
/// How many of the lines at which a table was fetched an error names.
const MAX_PLACES: usize = 4;

/// A field that the script has as a table.
struct LentTable {
    index: usize,
    table: Table,
    original: Value,
    places: Vec<(String, u32)>,
}

/// An event during its handler's call.
pub(crate) struct Lent<'a> {
    pub draft: &'a Draft<'a>,
    tables: RefCell<Vec<LentTable>>,
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    serial: usize,
    lent: &'a Lent<'a>,
    outer: Option<&'a Scope<'a>>,
}

scoped_tls_hkt::scoped_thread_local!(static SCOPE: for<'a> Scope<'a>);

/// A number that no other event of the process has. Threads take them in blocks, so as to share nothing in a fire.
fn next_serial() -> usize {
    const BLOCK: usize = 1 << 12;
    static TAKEN: AtomicUsize = AtomicUsize::new(BLOCK);
    thread_local!(static NEXT: Cell<usize> = const { Cell::new(0) });
    let serial: usize = if NEXT.get().is_multiple_of(BLOCK) { TAKEN.fetch_add(BLOCK, Relaxed) } else { NEXT.get() };
    NEXT.set(serial.wrapping_add(1));
    serial
}

/// Gives `handler` the Lua value of the event, and then takes in what it has done to the event's tables.
#[inline]
pub(crate) fn lend(
    draft: &Draft<'_>,
    handler: impl FnOnce(LightUserData) -> Result<(), GuestError>,
) -> Result<(), GuestError> {
    let (lent, serial): (Lent<'_>, usize) = (Lent { draft, tables: RefCell::default() }, next_serial());
    let call = |outer: Option<&Scope<'_>>| {
        SCOPE.set(Scope { serial, lent: &lent, outer }, || {
            handler(LightUserData(std::ptr::without_provenance_mut(serial)))
        })
    };
    if SCOPE.is_set() { SCOPE.with(|outer| call(Some(&outer))) } else { call(None) }?;
    lent.tables.into_inner().iter().try_for_each(|table| table.read_back(draft))
}

/// `None` if the event's handler has returned.
#[inline]
pub(crate) fn with_lent<R>(event: LightUserData, body: impl FnOnce(&Lent<'_>) -> R) -> Option<R> {
    let find = |innermost: Scope<'_>| {
        let scope =
            std::iter::successors(Some(&innermost), |scope| scope.outer).find(|scope| scope.serial == event.0.addr());
        scope.map(|scope| body(scope.lent))
    };
    if SCOPE.is_set() { SCOPE.with(find) } else { None }
}

impl LentTable {
    fn read_back(&self, draft: &Draft<'_>) -> Result<(), GuestError> {
        if draft.protection(self.index).is_some() {
            return Ok(());
        }
        let read = Reader(SizeBudget::beyond(&self.original)).read(&LuaValue::Table(self.table.clone()), 0);
        let value = read.map_err(|wrong| draft.refusal(self.index, &wrong.path, &wrong.problem));
        value.and_then(|value| draft.update(self.index, value, &self.original)).map_err(
            |error| match &self.places[..] {
                [] => error,
                [(file, line)] => format!("{file}:{line}: {error}").into(),
                [(file, line), others @ ..] => {
                    let others: Vec<String> = others.iter().map(|(_, line)| line.to_string()).collect();
                    format!("{file}:{line}: {error} (or it was changed at line {})", others.join(" or ")).into()
                }
            },
        )
    }
}

impl Lent<'_> {
    /// Whether the script has a field as a table.
    #[inline]
    pub fn has_tables(&self) -> bool {
        !self.tables.borrow().is_empty()
    }

    fn index_of(&self, key: &LuaValue) -> Result<usize, Problem> {
        let name = key.as_string().and_then(|name| name.to_str().ok());
        let name = name.ok_or_else(|| format!("a field's name is text, not {}", type_of(key)))?;
        match self.draft.index(&name) {
            Err(_) if &*name == "cancel" && self.draft.schema().cancellable => Err(NO_CANCEL.to_owned().into()),
            index => Ok(index?),
        }
    }

    fn get(&self, lua: &Lua, index: usize) -> Result<LuaValue, Problem> {
        let is_frozen: bool = self.draft.protection(index).is_some();
        let place = || if is_frozen { None } else { position(lua) };
        if let Some(lent) = self.tables.borrow_mut().iter_mut().find(|lent| lent.index == index) {
            let new =
                (lent.places.len() < MAX_PLACES).then(place).flatten().filter(|place| !lent.places.contains(place));
            lent.places.extend(new);
            return Ok(LuaValue::Table(lent.table.clone()));
        }
        let original: Value = self.draft.get(index)?;
        let value: LuaValue = to_lua(lua, &original, Some(self.draft.kind(index)), is_frozen)?;
        if let LuaValue::Table(table) = &value {
            self.tables.borrow_mut().push(LentTable {
                index,
                table: table.clone(),
                original,
                places: place().into_iter().collect(),
            });
        }
        Ok(value)
    }

    fn set(&self, index: usize, value: &LuaValue) -> Result<(), Problem> {
        // `e.tags = e.tags` leaves the table lent, whatever its size.
        let is_lent = |lent: &LentTable| lent.index == index && value.as_table() == Some(&lent.table);
        if self.draft.protection(index).is_some() || !self.tables.borrow().iter().any(is_lent) {
            let read = Reader::default().read(value, 0);
            self.draft.set(index, read.map_err(|wrong| self.draft.refusal(index, &wrong.path, &wrong.problem))?)?;
            self.tables.borrow_mut().retain(|lent| lent.index != index);
        }
        Ok(())
    }
}

fn in_script<R>(
    lua: &Lua,
    event: LightUserData,
    body: impl FnOnce(&Lent<'_>) -> Result<R, Problem>,
) -> mlua::Result<R> {
    with_lent(event, body).unwrap_or_else(|| Err(EXPIRED.to_owned().into())).map_err(|problem| problem.raise(lua))
}

/// `event[key]`
pub(crate) fn get(lua: &Lua, (event, key): (LightUserData, LuaValue)) -> mlua::Result<LuaValue> {
    in_script(lua, event, |lent| lent.get(lua, lent.index_of(&key)?))
}

/// `event[key] = value`
pub(crate) fn set(lua: &Lua, (event, key, value): (LightUserData, LuaValue, LuaValue)) -> mlua::Result<()> {
    in_script(lua, event, |lent| lent.set(lent.index_of(&key)?, &value))
}

/// `next(event, key)`: the fields that are not nil, in their order, and then `cancelled` if the event has that.
pub(crate) fn next(lua: &Lua, (event, key): (LightUserData, LuaValue)) -> mlua::Result<(Option<String>, LuaValue)> {
    in_script(lua, event, |lent| {
        let (first, schema) = (if key.is_nil() { 0 } else { lent.index_of(&key)? + 1 }, lent.draft.schema());
        for index in first..schema.fields.len() + usize::from(schema.cancellable) {
            let value: LuaValue = lent.get(lua, index)?;
            if !value.is_nil() {
                return Ok((Some(lent.draft.name(index).to_owned()), value));
            }
        }
        Ok((None, LuaValue::Nil))
    })
}

/// `plugin:cancel(event, reason)`
pub(crate) fn cancel(event: &LuaValue, reason: Option<&str>) -> Result<(), Problem> {
    let &LuaValue::LightUserData(event) = event else {
        return Err(format!("`cancel` takes a handler's event and then the reason, not {}", type_of(event)).into());
    };
    let cancel = |Lent { draft, .. }: &Lent<'_>| {
        draft.set(draft.schema().fields.len(), Value::Bool(true))?;
        reason.map_or(Ok(()), |reason| draft.set_reason(reason))
    };
    Ok(with_lent(event, cancel).ok_or_else(|| EXPIRED.to_owned())??)
}
