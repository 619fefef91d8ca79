//! The objects and the commands that a test puts in the place of the server's.
//!
//! To the test, an object is a text such as `<Player 1>`. That is exchanged for a handle on its way to the plugin.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use event_plugin::guest::runtime::stand_in::{StandIn, accept};
use event_plugin::guest::runtime::{lock, unknown};
use event_plugin::guest::{Class, Field, Kind, Method, Value};

/// For the calls on one stand-in that the test has not asked for yet.
const MAX_CALLS: usize = 100_000;

/// One stand-in. A command is one whose only method has no name.
#[derive(Default)]
struct Part {
    /// It is `None` for a command.
    handle: Option<(&'static Class, Value)>,
    /// It is `None` once the test has removed it.
    object: Option<Arc<StandIn>>,
    answers: BTreeMap<String, Result<Value, String>>,
    calls: Vec<(String, Vec<Value>)>,
}

/// By the test's name for each.
#[derive(Default)]
pub struct StandIns(Mutex<BTreeMap<String, Part>>);

fn replaced(value: Value, with: &impl Fn(Value) -> Value) -> Value {
    match value {
        Value::List(items) => Value::List(items.into_iter().map(|item| replaced(item, with)).collect()),
        Value::Map(entries) => {
            Value::Map(entries.into_iter().map(|(key, value)| (replaced(key, with), replaced(value, with))).collect())
        }
        other => with(other),
    }
}

impl StandIns {
    /// Puts handles in the place of their names.
    pub fn for_plugin(&self, value: Value) -> Value {
        replaced(value, &|value| {
            let Value::Text(name) = &value else { return value };
            lock(&self.0).get(name).and_then(|part| part.handle.clone()).map_or(value, |(_, handle)| handle)
        })
    }

    /// The reverse.
    pub fn for_test(&self, value: Value) -> Value {
        replaced(value, &|value| {
            if matches!(value, Value::Object(_)) { self.name_of(&value).map_or(value, Value::Text) } else { value }
        })
    }

    fn name_of(&self, object: &Value) -> Option<String> {
        let is_it = |part: &Part| part.handle.as_ref().is_some_and(|(_, handle)| handle == object);
        lock(&self.0).iter().find(|(_, part)| is_it(part)).map(|(name, _)| name.clone())
    }

    /// Makes an object, and gives its handle.
    pub fn add_object(self: &Arc<Self>, class: &'static Class) -> Value {
        let (this, mut parts): (Weak<Self>, _) = (Arc::downgrade(self), lock(&self.0));
        let name: String = format!("<{} {}>", class.name(), parts.len() + 1);
        let own_name: String = name.clone();
        let object: Arc<StandIn> = StandIn::new(class, move |method, arguments| {
            this.upgrade().ok_or("the test has ended")?.invoke(&own_name, method, arguments)
        });
        let handle: Value = object.handle();
        parts.insert(name, Part { handle: Some((class, handle.clone())), object: Some(object), ..Part::default() });
        handle
    }

    fn invoke(self: &Arc<Self>, object: &str, method: &Method, arguments: Vec<Value>) -> Result<Value, String> {
        if let Some(answer) = self.note(object, method.name, arguments)? {
            return Ok(answer);
        }
        let is_question: bool = method.name == "exists" && method.result == Kind::Bool;
        let answer: Value = if is_question { Value::Bool(true) } else { self.plain(&method.result) };
        // The next call gives the same objects.
        self.with(object, |part| part.answers.insert(method.name.into(), Ok(answer.clone())))?;
        Ok(answer)
    }

    /// Notes a call, and gives the answer that the test has chosen for it.
    fn note(&self, name: &str, method: &str, arguments: Vec<Value>) -> Result<Option<Value>, String> {
        self.with(name, |part| {
            if part.calls.len() == MAX_CALLS {
                return Err(format!("a stand-in keeps {MAX_CALLS} calls; take them with `host:calls`"));
            }
            part.calls.push((method.into(), arguments));
            part.answers.get(method).cloned().transpose()
        })?
    }

    fn with<R>(&self, name: &str, body: impl FnOnce(&mut Part) -> R) -> Result<R, String> {
        let mut parts = lock(&self.0);
        match parts.get_mut(name) {
            Some(part) => Ok(body(part)),
            None => Err(unknown("stand-in", name, parts.keys().map(String::as_str))),
        }
    }

    /// The plainest value of a kind: zero, empty or nil. An object in it is a new stand-in.
    pub fn plain(self: &Arc<Self>, kind: &Kind) -> Value {
        let entry = |field: &Field| (Value::Text(field.name.clone()), self.plain(&field.kind));
        match kind {
            Kind::Bool => Value::Bool(false),
            Kind::Int(min, max) => Value::Int(0.clamp(*min, *max)),
            Kind::Float => Value::Float(0.0),
            Kind::Text => Value::Text(String::new()),
            Kind::List(_) => Value::List(Vec::new()),
            Kind::Map(..) => Value::Map(Vec::new()),
            Kind::Tuple(kinds) => Value::List(kinds.iter().map(|kind| self.plain(kind)).collect()),
            Kind::Record(record) => Value::Map(record.fields.iter().map(entry).collect()),
            Kind::Enum(choice) => match choice.fields.iter().find(|variant| variant.kind == Kind::Nil) {
                Some(variant) => Value::Text(variant.name.clone()),
                None => Value::Map(choice.fields.iter().take(1).map(entry).collect()),
            },
            Kind::Object(class) => self.add_object(class),
            _ => Value::Nil,
        }
    }

    /// Chooses what a method gives from now on, or with which error it fails.
    pub fn set_answer(&self, object: &str, method: &str, answer: Result<Value, String>) -> Result<(), String> {
        let class: &Class = self
            .with(object, |part| part.handle.as_ref().map(|(class, _)| *class))?
            .ok_or("a command has no methods")?;
        let kind: &Kind = &class.method(method)?.result;
        let unfit = |problem: String| format!("`{}:{method}` cannot give this: {problem}", class.name());
        let answer: Result<Value, String> = match answer {
            Ok(value) => Ok(accept(kind, self.for_plugin(value)).map_err(unfit)?),
            refusal => refusal,
        };
        self.with(object, |part| _ = part.answers.insert(method.into(), answer))
    }

    pub fn remove(&self, object: &str) -> Result<(), String> {
        self.with(object, |part| part.object = None)
    }

    /// Takes the calls so far. With a `method`, or of a command, each is the list of its arguments. Otherwise the method's name
    /// comes first in that.
    pub fn take_calls(&self, name: &str, method: Option<&str>) -> Result<Value, String> {
        self.with(name, |part| {
            if let (Some((class, _)), Some(method)) = (&part.handle, method) {
                class.method(method)?;
            }
            let is_named: bool = method.is_none() && part.handle.is_some();
            let taken = part.calls.extract_if(.., |(called, _)| method.is_none_or(|method| method == called));
            let call = |(called, arguments): (String, Vec<Value>)| {
                Value::List(is_named.then_some(Value::Text(called)).into_iter().chain(arguments).collect())
            };
            Ok(Value::List(taken.map(call).collect()))
        })?
    }

    pub fn has(&self, name: &str) -> bool {
        lock(&self.0).contains_key(name)
    }

    /// Makes a command, or changes what it gives.
    pub fn set_command(&self, name: &str, answer: Value) {
        lock(&self.0).entry(name.into()).or_default().answers.insert(String::new(), Ok(answer));
    }

    pub fn commands(&self) -> Vec<String> {
        lock(&self.0).iter().filter(|(_, part)| part.handle.is_none()).map(|(name, _)| name.clone()).collect()
    }

    pub fn call_command(&self, name: &str, argument: Value) -> Result<Value, String> {
        self.note(name, "", vec![argument]).map(Option::unwrap_or_default)
    }
}
