//! Between values and the JSON of commands, and from the TOML of configs.

use serde_json::Value as Json;

use super::value::Value;

/// The value of any JSON.
pub fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Nil,
        Json::Bool(value) => Value::Bool(value),
        Json::Number(number) => {
            number.as_i128().map_or_else(|| Value::Float(number.as_f64().unwrap_or(f64::NAN)), Value::Int)
        }
        Json::String(text) => Value::Text(text),
        Json::Array(items) => Value::List(items.into_iter().map(from_json).collect()),
        Json::Object(map) => {
            Value::Map(map.into_iter().map(|(key, value)| (Value::Text(key), from_json(value))).collect())
        }
    }
}

impl From<Json> for Value {
    fn from(json: Json) -> Self {
        from_json(json)
    }
}

/// The JSON of a value, unless it holds what JSON cannot.
pub fn to_json(value: Value) -> Result<Json, String> {
    let entry = |(key, value): (Value, Value)| match key {
        Value::Text(key) => to_json(value).map_err(|problem| format!("`{key}`: {problem}")).map(|value| (key, value)),
        other => {
            Err(format!("a table is a list without gaps, or has only text as keys; this one has {}", other.describe()))
        }
    };
    Ok(match value {
        Value::Nil => Json::Null,
        Value::Bool(value) => value.into(),
        Value::Int(number) => serde_json::Number::from_i128(number).ok_or("the number does not fit 64 bits")?.into(),
        Value::Float(number) => serde_json::Number::from_f64(number).ok_or("JSON has no infinity and no NaN")?.into(),
        Value::Text(text) => text.into(),
        Value::List(items) => Json::Array(items.into_iter().map(to_json).collect::<Result<_, _>>()?),
        Value::Map(entries) => Json::Object(entries.into_iter().map(entry).collect::<Result<_, _>>()?),
        object @ Value::Object(_) => return Err(format!("{} cannot be passed as JSON", object.describe())),
    })
}

/// A date or a time becomes its text.
pub(crate) fn from_toml(toml: toml::Value) -> Value {
    match toml {
        toml::Value::Boolean(value) => Value::Bool(value),
        toml::Value::Integer(number) => Value::Int(number.into()),
        toml::Value::Float(number) => Value::Float(number),
        toml::Value::String(text) => Value::Text(text),
        toml::Value::Datetime(time) => Value::Text(time.to_string()),
        toml::Value::Array(items) => Value::List(items.into_iter().map(from_toml).collect()),
        toml::Value::Table(map) => {
            Value::Map(map.into_iter().map(|(key, value)| (Value::Text(key), from_toml(value))).collect())
        }
    }
}
