//! Between the interface's values and the host's.

use event_plugin::guest::Value;

use crate::bindings::host::{Item, Value as Wire};

pub(crate) fn from_wire(value: Wire) -> Value {
    let item = |item| match item {
        Item::Nil => Wire::Nil,
        Item::Boolean(value) => Wire::Boolean(value),
        Item::Int(number) => Wire::Int(number),
        Item::Uint(number) => Wire::Uint(number),
        Item::Float(number) => Wire::Float(number),
        Item::Text(text) => Wire::Text(text),
    };
    match value {
        Wire::Nil => Value::Nil,
        Wire::Boolean(value) => Value::Bool(value),
        Wire::Int(number) => Value::Int(number.into()),
        Wire::Uint(number) => Value::Int(number.into()),
        Wire::Float(number) => Value::Float(number),
        Wire::Text(text) => Value::Text(text),
        Wire::Items(items) => Value::List(items.into_iter().map(item).map(from_wire).collect()),
    }
}

pub(crate) fn to_wire(value: &Value) -> Result<Wire, String> {
    let item = |value| {
        Ok(match to_wire(value)? {
            Wire::Nil => Item::Nil,
            Wire::Boolean(value) => Item::Boolean(value),
            Wire::Int(number) => Item::Int(number),
            Wire::Uint(number) => Item::Uint(number),
            Wire::Float(number) => Item::Float(number),
            Wire::Text(text) => Item::Text(text),
            Wire::Items(_) => return Err("a list of lists cannot be passed to a WebAssembly plugin".to_owned()),
        })
    };
    Ok(match value {
        Value::Bool(value) => Wire::Boolean(*value),
        Value::Int(number) => {
            let wire = i64::try_from(*number).map(Wire::Int).or_else(|_| u64::try_from(*number).map(Wire::Uint));
            wire.map_err(|_| format!("{number} does not fit 64 bits"))?
        }
        Value::Float(number) => Wire::Float(*number),
        Value::Text(text) => Wire::Text(text.clone()),
        Value::List(items) => Wire::Items(items.iter().map(item).collect::<Result<_, _>>()?),
        _ => Wire::Nil,
    })
}
