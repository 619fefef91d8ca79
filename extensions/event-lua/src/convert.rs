//! Between Lua's values and the host's.
//!
//! Luau's numbers are floats, so a whole number of 2^53 or more crosses as decimal text, in both directions.

use event_plugin::guest::Value;
use mlua::{Lua, Table, Value as LuaValue};
use serde_json::Value as Json;

const MAX_DEPTH: usize = 32;
const MAX_BYTES: usize = 1 << 20;

pub(crate) fn to_lua(lua: &Lua, value: &Value) -> mlua::Result<LuaValue> {
    Ok(match value {
        Value::Bool(value) => LuaValue::Boolean(*value),
        Value::Int(number) => match value.exact_float() {
            Some(exact) => LuaValue::Number(exact),
            None => LuaValue::String(lua.create_string(number.to_string())?),
        },
        Value::Float(number) => LuaValue::Number(*number),
        Value::Text(text) => LuaValue::String(lua.create_string(text)?),
        Value::List(items) => {
            let list = lua.create_table_with_capacity(items.len(), 0)?;
            items.iter().try_for_each(|item| list.raw_push(to_lua(lua, item)?))?;
            // It is a copy, so a change to it would be lost without a word.
            list.set_readonly(true);
            LuaValue::Table(list)
        }
        _ => LuaValue::Nil,
    })
}

pub(crate) fn json_to_lua(lua: &Lua, json: &Json) -> mlua::Result<LuaValue> {
    let table = match json {
        Json::Null => return Ok(LuaValue::Nil),
        Json::Bool(value) => return Ok(LuaValue::Boolean(*value)),
        Json::Number(number) => {
            return to_lua(
                lua,
                &number.as_i128().map_or_else(|| Value::Float(number.as_f64().unwrap_or(f64::NAN)), Value::Int),
            );
        }
        Json::String(text) => return lua.create_string(text).map(LuaValue::String),
        Json::Array(_) | Json::Object(_) => lua.create_table()?,
    };
    for (index, item) in json.as_array().into_iter().flatten().enumerate() {
        table.raw_set(index + 1, json_to_lua(lua, item)?)?;
    }
    for (key, item) in json.as_object().into_iter().flatten() {
        table.raw_set(key.as_str(), json_to_lua(lua, item)?)?;
    }
    Ok(LuaValue::Table(table))
}

/// Copies values out of a VM, within a budget: a small table can hold one string, or itself, any number of times.
pub(crate) struct Reader {
    bytes_left: usize,
}

impl Reader {
    pub fn new() -> Self {
        Self { bytes_left: MAX_BYTES }
    }

    fn spend(&mut self, bytes: usize) -> Result<(), String> {
        self.bytes_left =
            self.bytes_left.checked_sub(bytes + size_of::<Value>()).ok_or("the value is larger than 1 MiB")?;
        Ok(())
    }

    pub fn text(&mut self, value: &LuaValue, what: &str) -> Result<String, String> {
        let LuaValue::String(text) = value else {
            return Err(format!("{what} has to be a string, not {}", type_of(value)));
        };
        self.spend(text.as_bytes().len())?;
        text.to_str().map(|text| text.to_owned()).map_err(|_| format!("{what} is not valid UTF-8"))
    }

    /// A table's entries, by key. `nil` counts as an empty table.
    pub fn entries(&mut self, value: &LuaValue, what: &str) -> Result<Vec<(String, LuaValue)>, String> {
        let table = match value {
            LuaValue::Nil => return Ok(Vec::new()),
            LuaValue::Table(table) => table,
            other => return Err(format!("{what} has to be a table, not {}", type_of(other))),
        };
        let entry = |pair: mlua::Result<(LuaValue, LuaValue)>| {
            let (key, value) = pair.map_err(|error| error.to_string())?;
            Ok((self.text(&key, &format!("each key of {what}"))?, value))
        };
        let mut entries = table.pairs().map(entry).collect::<Result<Vec<_>, String>>()?;
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(entries)
    }

    fn items<T>(
        &mut self,
        table: &Table,
        mut item: impl FnMut(&mut Self, &LuaValue) -> Result<T, String>,
    ) -> Result<Vec<T>, String> {
        let values = table.sequence_values().map(|value| item(self, &value.map_err(|error| error.to_string())?));
        let items = values.collect::<Result<Vec<T>, String>>()?;
        match table.pairs::<LuaValue, LuaValue>().nth(items.len()) {
            Some(_) => Err("a list has only the keys 1, 2, 3 and so on, without gaps".into()),
            None => Ok(items),
        }
    }

    pub fn value(&mut self, value: &LuaValue, depth: usize) -> Result<Value, String> {
        self.spend(0)?;
        Ok(match value {
            LuaValue::Nil => Value::Nil,
            LuaValue::Boolean(value) => Value::Bool(*value),
            // mlua calls a whole float an integer, though it may have been rounded.
            LuaValue::Integer(number) => Value::Float(*number as f64),
            LuaValue::Number(number) => Value::Float(*number),
            LuaValue::String(_) => Value::Text(self.text(value, "the text")?),
            LuaValue::Table(_) if depth == MAX_DEPTH => return Err(format!("tables nest more than {MAX_DEPTH} deep")),
            LuaValue::Table(table) => Value::List(self.items(table, |reader, item| reader.value(item, depth + 1))?),
            other => return Err(format!("{} cannot be passed to the host", type_of(other))),
        })
    }

    /// An empty table becomes an empty object.
    pub fn json(&mut self, value: &LuaValue, depth: usize) -> Result<Json, String> {
        if let (LuaValue::Table(table), true) = (value, depth < MAX_DEPTH) {
            self.spend(0)?;
            if table.raw_len() > 0 {
                return self.items(table, |reader, item| reader.json(item, depth + 1)).map(Json::Array);
            }
            let entries = self.entries(value, "a table that is no list")?.into_iter();
            return entries
                .map(|(key, item)| Ok((key, self.json(&item, depth + 1)?)))
                .collect::<Result<_, _>>()
                .map(Json::Object);
        }
        Ok(match self.value(value, depth)? {
            Value::Bool(value) => value.into(),
            Value::Float(number) if number.fract() == 0.0 && Value::Int(number as i128).exact_float().is_some() => {
                (number as i64).into()
            }
            Value::Float(number) => {
                serde_json::Number::from_f64(number).ok_or("JSON has no infinity and no NaN")?.into()
            }
            Value::Text(text) => text.into(),
            _ => Json::Null,
        })
    }
}

pub(crate) fn type_of(value: &LuaValue) -> &'static str {
    if value.is_integer() { "number" } else { value.type_name() }
}

/// The arguments of `print`, as far as the log would keep them.
pub(crate) fn join(values: &mlua::MultiValue) -> mlua::Result<String> {
    let mut line = String::new();
    for value in values {
        if line.len() > 8 << 10 {
            break;
        }
        let text = match value {
            LuaValue::String(text) => text.to_string_lossy(),
            other => other.to_string()?,
        };
        line.extend([if line.is_empty() { "" } else { "\t" }, &text]);
    }
    Ok(line)
}
