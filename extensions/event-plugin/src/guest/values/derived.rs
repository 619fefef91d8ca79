//! What the expansions of `derive(ExposeValue)` and `#[object]` call.

use std::any::{Any, type_name};
use std::cell::RefCell;
use std::fmt::Display;
use std::sync::Arc;

use super::kind::{AnyState, Class, Field, Invoke, Kind, Method, NamedType, StateRef};
use super::traits::ReadValue;
use super::value::Value;

/// A class, as the linker collects it.
pub struct LinkedClass(pub &'static Class);

/// A field that is no target.
pub fn field(name: &str, kind: Kind, writable: bool, doc: &str) -> Field {
    Field { name: name.to_owned(), kind, writable, target: false, doc: doc.to_owned(), target_forms: Vec::new() }
}

/// The kind of what a `with` module gives guests.
pub fn kind_of<R: ReadValue>(_: Option<R>) -> Kind {
    R::kind()
}

/// A record or an enum.
pub fn named(name: &str, doc: &str, fields: Vec<Field>) -> Arc<NamedType> {
    Arc::new(NamedType { name: name.to_owned(), doc: doc.to_owned(), fields })
}

/// The kind of `T`, which is `name`; or a reference to it, if this is asked for while that is being made.
pub fn once<T: ?Sized>(name: &str, kind: impl FnOnce() -> Kind) -> Kind {
    thread_local!(static UNDER_WAY: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });
    if UNDER_WAY.with_borrow(|types| types.contains(&type_name::<T>())) {
        return Kind::Recursive(name.to_owned());
    }
    UNDER_WAY.with_borrow_mut(|types| types.push(type_name::<T>()));
    let kind: Kind = kind();
    UNDER_WAY.with_borrow_mut(Vec::pop);
    kind
}

/// A record's field.
pub fn entry(name: &str, value: Value) -> (Value, Value) {
    (Value::Text(name.to_owned()), value)
}

/// The fields of a record, the items of a tuple or the arguments of a method.
pub struct Items(Vec<(Value, Value)>, std::vec::IntoIter<Value>);

impl Items {
    /// Those of a value of the right kind.
    pub fn of(value: Value) -> Self {
        match value {
            Value::Map(entries) => Self(entries, Vec::new().into_iter()),
            Value::List(items) => Self(Vec::new(), items.into_iter()),
            _ => Self(Vec::new(), Vec::new().into_iter()),
        }
    }

    /// The next item.
    pub fn take(&mut self) -> Value {
        self.1.next().unwrap_or_default()
    }

    /// A field.
    pub fn named(&mut self, name: &str) -> Value {
        let entry = self.0.iter_mut().find(|(key, _)| matches!(key, Value::Text(key) if key == name));
        entry.map(|(_, value)| std::mem::take(value)).unwrap_or_default()
    }
}

/// Adds to a refusal which field or parameter it is about.
pub fn about<T>(name: &str, made: Result<T, impl Display>) -> Result<T, String> {
    made.map_err(|problem| format!("`{name}`: {problem}"))
}

/// An enum's variant.
pub fn variant_of(name: &str, content: Value) -> Value {
    if content == Value::Nil { Value::Text(name.to_owned()) } else { Value::Map(vec![entry(name, content)]) }
}

/// The name of an enum's variant, and what it holds.
pub fn variant(value: Value) -> (String, Value) {
    match value {
        Value::Text(name) => (name, Value::Nil),
        Value::Map(mut entries) => entries.pop().map(|(name, content)| (variant(name).0, content)).unwrap_or_default(),
        _ => Default::default(),
    }
}

/// A method.
pub fn method(
    name: &'static str,
    doc: &'static str,
    parameters: Vec<Field>,
    result: Kind,
    permission: Option<&'static str>,
    answers_later: bool,
    invoke: Invoke,
) -> Method {
    Method { name, doc, parameters, result, permission, answers_later, invoke }
}

fn missing<S>() -> String {
    format!("it needs the host's `{}`, which this event, timer or command does not have", type_name::<S>())
}

/// The state that a method reads.
pub fn state<S: 'static>(state: Option<AnyState<'_>>) -> Result<&S, String> {
    let state: &dyn Any = match state.ok_or_else(missing::<S>)? {
        StateRef::Shared(state) => state,
        StateRef::Exclusive(state) => state,
    };
    state.downcast_ref().ok_or_else(missing::<S>)
}

/// The state that a method changes.
pub fn state_mut<S: 'static>(state: Option<AnyState<'_>>) -> Result<&mut S, String> {
    match state {
        Some(StateRef::Exclusive(state)) => state.downcast_mut().ok_or_else(missing::<S>),
        Some(StateRef::Shared(state)) if state.is::<S>() => {
            Err(format!("it changes the host's `{}`, which this event only shares", type_name::<S>()))
        }
        _ => Err(missing::<S>()),
    }
}

/// What a method may return.
#[diagnostic::on_unimplemented(
    message = "a method that guests call cannot return `{Self}`",
    note = "return a type that guests can read, or a `Result` of one whose error implements `Display`"
)]
pub trait MethodResult {
    /// That of its success.
    fn kind() -> Kind;
    /// Its value, or its error.
    fn finish(self) -> Result<Value, String>;
}

#[diagnostic::do_not_recommend]
impl<T: ReadValue> MethodResult for T {
    fn kind() -> Kind {
        T::kind()
    }

    fn finish(self) -> Result<Value, String> {
        Ok(self.read())
    }
}

#[diagnostic::do_not_recommend]
impl<T: ReadValue, E: Display> MethodResult for Result<T, E> {
    fn kind() -> Kind {
        T::kind()
    }

    fn finish(self) -> Result<Value, String> {
        self.map(|value| value.read()).map_err(|error| format!("{error:#}"))
    }
}
