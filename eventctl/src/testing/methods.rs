//! The methods of a test's `host`.

use std::time::Duration;

use event_plugin::Level;
use event_plugin::guest::runtime::json::to_json;
use event_plugin::guest::runtime::{Guest, lock, unknown};
use event_plugin::guest::{Class, Kind, Schema, Value};

use super::server::Server;

type Arguments = [Value; 3];
/// Its name, how many arguments it takes, and its code.
type Method = (&'static str, usize, fn(&mut Server, Arguments) -> Result<Value, String>);

const METHODS: [Method; 20] = [
    ("load", 0, |server, _| server.load().map(nil)),
    ("reload", 0, |server, _| server.reload().map(nil)),
    ("state", 0, state),
    ("config", 1, |server, [toml, ..]| server.write("config.toml", text(toml, "the config")?.as_bytes()).map(nil)),
    ("fire", 2, fire),
    ("fired", 1, fired),
    ("declare", 2, declare),
    ("call", 2, call),
    ("command", 2, command),
    ("advance", 1, advance),
    ("object", 2, object),
    ("global", 1, global),
    ("answer", 3, |server, [object, method, answer]| set_answer(server, object, method, Ok(answer))),
    ("refuse", 3, |server, [object, method, error]| set_answer(server, object, method, Err(text(error, "the error")?))),
    ("remove", 1, |server, [object, ..]| server.stand_ins.remove(&text(object, OBJECT)?).map(nil)),
    ("calls", 2, calls),
    ("storage", 1, storage),
    ("store", 2, store),
    ("log", 0, |server, _| Ok(texts(server.log.take(|level| level != Level::Error)))),
    ("errors", 0, errors),
];
const OBJECT: &str = "the stand-in";

/// Calls one of them.
pub fn call_method(server: &mut Server, name: &str, mut arguments: Vec<Value>) -> Result<Value, String> {
    let found: Option<&Method> = METHODS.iter().find(|(known, ..)| *known == name);
    let &(_, count, method) = found.ok_or_else(|| unknown("method", name, METHODS.map(|(name, ..)| name)))?;
    if arguments.len() > count {
        return Err(format!("`host:{name}` takes {count} arguments, not {}", arguments.len()));
    }
    let result: Value =
        method(server, std::array::from_fn(|index| arguments.get_mut(index).map(std::mem::take).unwrap_or_default()))?;
    Ok(server.stand_ins.for_test(result))
}

fn nil<T>(_: T) -> Value {
    Value::Nil
}

fn text(value: Value, what: &str) -> Result<String, String> {
    if let Value::Text(text) = value { Ok(text) } else { Err(format!("{what} has to be a string")) }
}

fn optional_text(value: Value, what: &str) -> Result<Option<String>, String> {
    if value == Value::Nil { Ok(None) } else { text(value, what).map(Some) }
}

fn texts(lines: Vec<String>) -> Value {
    Value::List(lines.into_iter().map(Value::Text).collect())
}

fn before_load(server: &Server, what: &str) -> Result<(), String> {
    if server.has_loaded() { Err(format!("{what} before `host:load()`")) } else { Ok(()) }
}

fn state(server: &mut Server, _: Arguments) -> Result<Value, String> {
    Ok(Value::Text(server.state()?.to_string()))
}

fn fire(server: &mut Server, [event, fields, _]: Arguments) -> Result<Value, String> {
    let (outcome, event) = server.fire(&text(event, "the event's name")?, server.stand_ins.for_plugin(fields))?;
    let mut fields: Value = event.__to_value();
    if let (Value::Map(entries), Some(reason), Err(_)) =
        (&mut fields, outcome.cancel_reason(), event.get("cancel_reason"))
    {
        entries.push((Value::Text("cancel_reason".into()), Value::Text(reason.into())));
    }
    Ok(fields)
}

fn fired(server: &mut Server, [event, ..]: Arguments) -> Result<Value, String> {
    let event: String = text(event, "the event's name")?;
    Ok(Value::List(lock(&server.fired).extract_if(.., |(name, _)| *name == event).map(|(_, fields)| fields).collect()))
}

fn declare(server: &mut Server, [event, fields, _]: Arguments) -> Result<Value, String> {
    before_load(server, "declare an event")?;
    let schema: Schema = Schema::__declared(&text(event, "the event's name")?, Guest::kinds(fields)?, false)?;
    if server.events.iter().any(|known| known.name == schema.name) {
        return Err(format!("there is already an event named `{}`", schema.name));
    }
    server.events.push(schema);
    Ok(Value::Nil)
}

fn call(server: &mut Server, [name, argument, _]: Arguments) -> Result<Value, String> {
    let result = server.plugins()?.call(&text(name, "the command's name")?, &to_json(argument)?);
    result.map(Value::from).map_err(|error| error.to_string())
}

fn command(server: &mut Server, [name, answer, _]: Arguments) -> Result<Value, String> {
    let name: String = text(name, "the command's name")?;
    if !server.stand_ins.has(&name) {
        before_load(server, "name a new command")?;
    }
    server.stand_ins.set_command(&name, answer);
    Ok(Value::Nil)
}

fn advance(server: &mut Server, [seconds, ..]: Arguments) -> Result<Value, String> {
    let seconds: Option<f64> = if let Value::Float(seconds) = seconds { Some(seconds) } else { seconds.exact_float() };
    let time: Option<Duration> = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    server.advance(time.ok_or("`advance` takes a number of seconds, from 0")?).map(nil)
}

fn object(server: &mut Server, [class, answers, _]: Arguments) -> Result<Value, String> {
    let (name, named): (String, &[Kind]) = (text(class, "the class's name")?, &server.host.file.types.named);
    let classes = || named.iter().filter_map(|kind| if let Kind::Object(class) = kind { Some(*class) } else { None });
    let class: &Class = classes()
        .find(|class| class.name() == name)
        .ok_or_else(|| unknown("class", &name, classes().map(Class::name)))?;
    let answers: Vec<(Value, Value)> = match answers {
        Value::Map(answers) => answers,
        Value::Nil => Vec::new(),
        _ => return Err("the answers have to be a table of methods' names and their results".into()),
    };
    let object: Value = server.stand_ins.for_test(server.stand_ins.add_object(class));
    for (method, answer) in answers {
        set_answer(server, object.clone(), method, Ok(answer))?;
    }
    Ok(object)
}

fn global(server: &mut Server, [name, ..]: Arguments) -> Result<Value, String> {
    let name: String = text(name, "the object's name")?;
    server.globals.get(&*name).cloned().ok_or_else(|| unknown("global object", &name, server.globals.keys().copied()))
}

fn set_answer(server: &Server, object: Value, method: Value, answer: Result<Value, String>) -> Result<Value, String> {
    server.stand_ins.set_answer(&text(object, OBJECT)?, &text(method, "the method's name")?, answer).map(nil)
}

fn calls(server: &mut Server, [object, method, _]: Arguments) -> Result<Value, String> {
    server.stand_ins.take_calls(&text(object, OBJECT)?, optional_text(method, "the method's name")?.as_deref())
}

fn storage(server: &mut Server, [key, ..]: Arguments) -> Result<Value, String> {
    let guest = server.guest()?;
    let get = |key: &str| guest.stored(key).map_err(|error| error.to_string());
    if let Some(key) = optional_text(key, "the key")? {
        return get(&key);
    }
    let Value::List(keys) = guest.stored_keys("").map_err(|error| error.to_string())? else { return Ok(Value::Nil) };
    keys.into_iter().map(|key| Ok((key.clone(), get(&text(key, "a key")?)?))).collect::<Result<_, _>>().map(Value::Map)
}

fn store(server: &mut Server, [key, value, _]: Arguments) -> Result<Value, String> {
    let key: String = text(key, "the key")?;
    if server.has_loaded() {
        server.guest()?.store(&key, &value).map(nil).map_err(|error| error.to_string())
    } else {
        server.stored.set(&key, &value).map(nil)
    }
}

fn errors(server: &mut Server, _: Arguments) -> Result<Value, String> {
    // What the manager has to say of a crash comes a little later.
    server.plugins()?;
    Ok(texts(server.log.take_errors()))
}
