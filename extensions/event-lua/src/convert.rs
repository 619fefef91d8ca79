//! Between Lua's values and the host's, handles to objects among them.
//!
//! Luau's numbers are floats, so a whole number of 2^53 or more crosses as decimal text, in both directions.

use std::sync::Arc;

use event_plugin::guest::runtime::{Guest, MAX_DEPTH, SizeBudget, uncharged};
use event_plugin::guest::{Field, Kind, Method, Object, Value};
use mlua::{Function, LightUserData, Lua, MetaMethod, MultiValue, Table, UserData, UserDataMethods, Value as LuaValue};

use crate::errors::{Problem, fail, hint};
use crate::show::type_of;
use crate::tasks::waiting;

/// What conversions need of the prelude.
pub(crate) struct Tools {
    /// Takes a length, and gives the metatable of the lists that keep it.
    pub sized: Function,
    /// Takes a function that starts a wait, and gives one that waits.
    pub waiting: Function,
    /// The handles of tasks by their coroutine, which it does not keep alive.
    pub tasks: Table,
    /// The handles by their number. It is weak, and makes one object one Lua value.
    pub handles: Table,
    /// The functions for methods, by the method's address.
    pub methods: Table,
}

pub(crate) fn tool<T>(lua: &Lua, pick: impl FnOnce(&Tools) -> T) -> T {
    pick(&lua.app_data_ref().expect("every VM has them"))
}

pub(crate) fn guest_of(lua: &Lua) -> Arc<Guest> {
    Arc::clone(&lua.app_data_ref::<Arc<Guest>>().expect("only a loaded plugin has objects and tasks"))
}

/// A script's hold on an object.
struct Handle {
    object: Object,
    number: u64,
    guest: Arc<Guest>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.guest.release(self.number);
    }
}

impl UserData for Handle {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_meta_method(MetaMethod::ToString, |_, this, ()| {
            Ok(format!("{} {}", this.object.class().name(), this.number))
        });
        methods.add_meta_method(MetaMethod::NewIndex, |lua, this, _: MultiValue| {
            Err::<(), _>(fail(lua, format_args!("a `{}` has only methods", this.object.class().name())))
        });
        methods.add_meta_method(MetaMethod::Index, |lua, this, name: mlua::LuaString| {
            let method: &'static Method =
                this.object.class().method(&name.to_string_lossy()).map_err(|problem| fail(lua, problem))?;
            let (functions, key) =
                (tool(lua, |tools| tools.methods.clone()), LightUserData(std::ptr::from_ref(method).cast_mut().cast()));
            if let Some(function) = functions.raw_get::<Option<Function>>(key)? {
                return Ok(function);
            }
            let function: Function = function_of(lua, method)?;
            functions.raw_set(key, &function).map(|()| function)
        });
    }
}

fn function_of(lua: &Lua, method: &'static Method) -> mlua::Result<Function> {
    if method.answers_later {
        return waiting(lua, method.name, move |guest, arguments, wake| {
            let (object, arguments): (Object, Vec<Value>) = read_call(method, arguments)?;
            Ok(guest.invoke_later(object, method, arguments, |answer| wake.with(answer, Some(&method.result)))?)
        });
    }
    let invoke = move |lua: &Lua, arguments: MultiValue| {
        let (object, arguments): (Object, Vec<Value>) = read_call(method, arguments)?;
        to_lua(lua, &guest_of(lua).invoke(object, method, arguments)?, Some(&method.result), false)
    };
    lua.create_function(move |lua, arguments| invoke(lua, arguments).map_err(|problem| problem.raise(lua)))
}

/// The object of a call, and its other arguments.
fn read_call(method: &'static Method, mut arguments: MultiValue) -> Result<(Object, Vec<Value>), Problem> {
    let this = arguments.pop_front().and_then(|this| this.as_userdata()?.borrow::<Handle>().ok());
    let has_it = |this: &Handle| this.object.class().methods().as_ptr_range().contains(&std::ptr::from_ref(method));
    let this = this
        .filter(|this| has_it(this))
        .ok_or_else(|| format!("call this with a colon: `:{0}(...)`, not `.{0}(...)`", method.name))?;
    let mut reader: Reader = Reader::default();
    let read = |(index, argument): (usize, &LuaValue)| {
        reader.value(argument, method.parameters.get(index).map_or("", |known| &known.name))
    };
    let arguments: Vec<Value> = arguments.iter().enumerate().map(read).collect::<Result<_, _>>()?;
    Ok((this.object.clone(), arguments))
}

fn handle(lua: &Lua, object: &Object) -> Result<LuaValue, Problem> {
    let guest: Arc<Guest> = guest_of(lua);
    let number: u64 = match guest.hold(object) {
        Ok(number) => number,
        // Some of them may be garbage.
        Err(_) => uncharged(|| lua.gc_collect()).map(|()| guest.hold(object))??,
    };
    let (handle, handles) =
        (Handle { object: object.clone(), number, guest }, tool(lua, |tools| tools.handles.clone()));
    if let known @ LuaValue::UserData(_) = handles.raw_get(number)? {
        return Ok(known);
    }
    let handle = lua.create_userdata(handle)?;
    handles.raw_set(number, &handle)?;
    Ok(LuaValue::UserData(handle))
}

/// The kind of a part of a list or a map of this kind.
fn kind_at<'a>(kind: Option<&'a Kind>, key: &Value) -> Option<&'a Kind> {
    match (kind?, key) {
        (Kind::Optional(kind), _) => kind_at(Some(kind), key),
        (Kind::List(kind) | Kind::Map(_, kind), _) => Some(kind),
        (Kind::Tuple(kinds), Value::Int(place)) => kinds.get(*place as usize - 1),
        (Kind::Record(named) | Kind::Enum(named), Value::Text(name)) => {
            named.fields.iter().find(|field| field.name == *name).map(|Field { kind, .. }| kind)
        }
        _ => None,
    }
}

/// Tables are `frozen` where a change to them would be lost without a word.
pub(crate) fn to_lua(lua: &Lua, value: &Value, kind: Option<&Kind>, frozen: bool) -> Result<LuaValue, Problem> {
    let table: Table = match value {
        Value::Bool(value) => return Ok(LuaValue::Boolean(*value)),
        Value::Int(number) => {
            let as_text = || Ok(LuaValue::String(lua.create_string(number.to_string())?));
            return value.exact_float().map_or_else(as_text, |exact| Ok(LuaValue::Number(exact)));
        }
        Value::Float(number) => return Ok(LuaValue::Number(*number)),
        Value::Text(text) => return Ok(LuaValue::String(lua.create_string(text)?)),
        Value::Object(object) => return handle(lua, object),
        Value::List(items) => {
            let list: Table = lua.create_table_with_capacity(items.len(), 0)?;
            for (place, item) in (1..).zip(items) {
                list.raw_seti(place, to_lua(lua, item, kind_at(kind, &Value::Int(place as i128)), frozen)?)?;
            }
            // A table does not know of the nils at its end, nor whether it is an empty list or an empty map.
            let has_slots: bool =
                matches!(kind_at(kind, &Value::Nil), Some(Kind::Optional(_))) || items.contains(&Value::Nil);
            if has_slots || (items.is_empty() && kind.is_none()) {
                list.set_metatable(Some(tool(lua, |tools| tools.sized.clone()).call(items.len())?))?;
            }
            list
        }
        Value::Map(entries) => {
            let map: Table = lua.create_table_with_capacity(0, entries.len())?;
            for (key, value) in entries {
                map.raw_set(to_lua(lua, key, None, true)?, to_lua(lua, value, kind_at(kind, key), frozen)?)?;
            }
            map
        }
        _ => return Ok(LuaValue::Nil),
    };
    table.set_readonly(frozen);
    Ok(LuaValue::Table(table))
}

/// What is wrong with a value, and where in it.
pub(crate) struct Unreadable {
    pub path: String,
    pub problem: String,
}

impl From<String> for Unreadable {
    fn from(problem: String) -> Self {
        Self { path: String::new(), problem }
    }
}

/// Copies values out of a VM, within a budget: a small table can hold one string, or itself, any number of times.
#[derive(Default)]
pub(crate) struct Reader(pub SizeBudget);

impl Reader {
    pub fn text(&mut self, value: &LuaValue, what: &str) -> Result<String, String> {
        let LuaValue::String(text) = value else {
            return Err(format!("{what} has to be a string, not {}{}", type_of(value), hint(value)));
        };
        self.0.spend(text.as_bytes().len())?;
        text.to_str().map(|text| text.to_owned()).map_err(|_| format!("{what} is not valid UTF-8"))
    }

    /// An error names the place in it, starting with `name`.
    pub fn value(&mut self, value: &LuaValue, name: &str) -> Result<Value, String> {
        self.read(value, 0).map_err(|Unreadable { path, problem }| {
            match format!("{name}{path}").trim_start_matches('.') {
                "" => problem,
                place => format!("`{place}`: {problem}"),
            }
        })
    }

    pub fn read(&mut self, value: &LuaValue, depth: usize) -> Result<Value, Unreadable> {
        self.0.spend(1)?;
        let refused = || format!("{} cannot be passed to the host{}", type_of(value), hint(value));
        Ok(match value {
            LuaValue::Nil => Value::Nil,
            LuaValue::Boolean(value) => Value::Bool(*value),
            // mlua calls a whole float an integer, though it may have been rounded.
            LuaValue::Integer(number) => Value::of_number(*number as f64),
            LuaValue::Number(number) => Value::of_number(*number),
            LuaValue::String(_) => Value::Text(self.text(value, "the text")?),
            LuaValue::Table(_) if depth == MAX_DEPTH => {
                return Err(format!("tables nest more than {MAX_DEPTH} deep").into());
            }
            LuaValue::Table(table) => self.table(table, depth + 1)?,
            LuaValue::UserData(data) => Value::Object(data.borrow::<Handle>().map_err(|_| refused())?.object.clone()),
            _ => return Err(refused().into()),
        })
    }

    /// A list if its keys are 1, 2, 3 and so on, or it has a length to keep; and otherwise a map.
    fn table(&mut self, table: &Table, depth: usize) -> Result<Value, Unreadable> {
        let (mut items, mut entries): (Vec<Value>, Vec<(Value, Value)>) = (Vec::new(), Vec::new());
        for pair in table.pairs::<LuaValue, LuaValue>() {
            let (key, value) = pair.map_err(|error| error.to_string())?;
            let next: Value = Value::Int(items.len() as i128 + 1);
            let key: Value =
                if key.as_usize() == Some(items.len() + 1) { next.clone() } else { self.read(&key, depth)? };
            let value: Value =
                self.read(&value, depth).map_err(|wrong| Unreadable { path: key.as_step() + &wrong.path, ..wrong })?;
            if key == next { items.push(value) } else { entries.push((key, value)) }
        }
        let kept: Option<usize> = table.metatable().and_then(|meta| meta.raw_get("__length").ok());
        let room: usize = kept.unwrap_or(0).saturating_add(items.len() + entries.len());
        let place = |key: &Value| {
            if let Value::Int(place) = key {
                usize::try_from(*place).ok().filter(|place| (1..=room).contains(place))
            } else {
                None
            }
        };
        let last: Option<usize> =
            entries.iter().try_fold(items.len().max(kept.unwrap_or(0)), |last, (key, _)| Some(last.max(place(key)?)));
        if let Some(length) = last.filter(|length| *length > 0 || kept.is_some()) {
            self.0.spend(length - items.len())?;
            items.resize(length, Value::Nil);
            entries.into_iter().for_each(|(key, value)| items[place(&key).unwrap_or(1) - 1] = value);
            return Ok(Value::List(items));
        }
        entries.extend((1..).map(Value::Int).zip(items));
        entries.sort_by(|(a, _), (b, _)| order(a).cmp(&order(b)));
        Ok(Value::Map(entries))
    }
}

/// So that equal tables give equal maps.
fn order(key: &Value) -> (i128, &str) {
    match key {
        Value::Int(number) => (*number, ""),
        Value::Text(text) => (i128::MAX, text),
        _ => (i128::MIN, ""),
    }
}
