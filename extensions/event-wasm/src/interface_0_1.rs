//! What a guest of the interface 0.1.0 can call.

use event_plugin::Level;
use event_plugin::guest::runtime::Subscription;
use event_plugin::guest::runtime::json::to_json;
use event_plugin::guest::{Kind, Value};
use event_registry::{Position, Priority};

use crate::bindings::v0_1::host::{self, Item, Value as Wire};
use crate::instance::{State, Version, run, text};

fn from_wire(value: Wire) -> Value {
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

fn to_wire(value: &Value) -> Result<Wire, String> {
    let item = |value| {
        Ok(match to_wire(value)? {
            Wire::Nil => Item::Nil,
            Wire::Boolean(value) => Item::Boolean(value),
            Wire::Int(number) => Item::Int(number),
            Wire::Uint(number) => Item::Uint(number),
            Wire::Float(number) => Item::Float(number),
            Wire::Text(text) => Item::Text(text),
            Wire::Items(_) => return Err(text("a list of lists needs version 0.2.0 of the interface")),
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
        Value::Nil => Wire::Nil,
        _ => return Err(text("a record, a map or an object needs version 0.2.0 of the interface")),
    })
}

/// JSON has no infinity and no NaN, so those are spelled as in TOML.
fn spell_out_floats(value: &mut Value) {
    match value {
        Value::Float(number) if !number.is_finite() => *value = Value::Text(number.to_string().to_lowercase()),
        Value::List(items) => items.iter_mut().for_each(spell_out_floats),
        Value::Map(entries) => entries.iter_mut().for_each(|(_, value)| spell_out_floats(value)),
        _ => {}
    }
}

fn by_name<'a>(entries: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Map(entries.into_iter().map(|(name, value)| (Value::Text(name.to_owned()), value)).collect())
}

impl host::Host for State {
    fn subscribe(
        &mut self,
        event: String,
        handler: u32,
        priority: host::Priority,
        ignore_cancelled: bool,
        cancel_on_failure: bool,
    ) -> Result<u32, String> {
        let options: Value = by_name([
            ("priority", Value::Text(Priority::ALL[priority as usize].to_string())),
            ("ignore_cancelled", Value::Bool(ignore_cancelled)),
            ("cancel_on_failure", Value::Bool(cancel_on_failure)),
        ]);
        let (name, instance) = (format!("{}#{handler}", self.guest.context().name()), self.instance()?);
        let subscription: Subscription =
            Subscription { name, position: Position::new(self.file.clone(), 1, 1), options };
        let subscribed = self.guest.subscribe(&event, subscription, move |draft| {
            instance.handle(handler, draft, |exports, store| match exports {
                Version::V0_1(plugin) => run(plugin.func_handle(), store, (handler,)),
                Version::V0_2(_) => Ok(Err(text("it mixes two versions of the interface"))),
            })
        });
        subscribed.map_err(text)
    }

    fn unsubscribe(&mut self, subscription: u32) -> bool {
        self.guest.unsubscribe(subscription)
    }

    fn get(&mut self, field: String) -> Result<Wire, String> {
        self.with_event(|_, draft| to_wire(&draft.index(&field).and_then(|index| draft.get(index)).map_err(text)?))
    }

    fn set(&mut self, field: String, value: Wire) -> Result<(), String> {
        self.with_event(|_, draft| {
            draft.index(&field).and_then(|index| draft.set(index, from_wire(value))).map_err(text)
        })
    }

    fn declare(&mut self, event: String, fields: Vec<(String, String)>, cancellable: bool) -> Result<(), String> {
        let fields =
            fields.into_iter().map(|(name, kind)| Ok((name, Kind::parse(&kind)?))).collect::<Result<_, String>>()?;
        self.guest.declare(&event, fields, cancellable).map_err(text)
    }

    fn fire(&mut self, event: String, fields: Vec<(String, Wire)>) -> Result<Vec<(String, Wire)>, String> {
        let fields: Value =
            Value::Map(fields.into_iter().map(|(name, value)| (Value::Text(name), from_wire(value))).collect());
        let Value::Map(fired) = self.guest.fire(&event, fields, None).map_err(text)? else { return Ok(Vec::new()) };
        let field = |(name, value): (Value, Value)| {
            if let Value::Text(name) = name { Some(to_wire(&value).map(|value| (name, value))) } else { None }
        };
        fired.into_iter().filter_map(field).collect()
    }

    fn log(&mut self, level: host::Level, message: String) {
        State::log(self, [Level::Debug, Level::Info, Level::Warn, Level::Error][level as usize], message);
    }

    fn config(&mut self) -> Result<String, String> {
        let mut config: Value = self.guest.config().map_err(text)?;
        spell_out_floats(&mut config);
        to_json(config).map(text)
    }

    fn add_command(&mut self, name: String, description: String, id: u32) -> Result<(), String> {
        State::add_command(self, &name, &description, id)
    }

    fn call(&mut self, command: String, arguments: String) -> Result<String, String> {
        self.call_command(&command, &arguments)
    }
}
