//! The host's objects that a guest holds, and its calls of their methods.

use super::clock::request;
use super::guest::Guest;
use super::state;
use crate::base::lock;
use crate::base::shield::guarded;
use crate::guest::values::complete::Seen;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::{Answer, Field, Kind, Method};
use crate::guest::values::object::{Global, Object};
use crate::guest::values::value::Value;

impl Guest {
    /// The host's global objects, by name.
    pub fn globals(&self) -> Vec<(&'static str, Object)> {
        self.cx.services::<Global>().iter().filter_map(|global| global.named()).collect()
    }

    /// The object's number, which is its own until it has been released as often as it was held.
    pub fn hold(&self, object: &Object) -> Result<u64, String> {
        lock(&self.handles).hold(object, self.limits.objects)
    }

    /// The object that is held under a number.
    pub fn held(&self, number: u64) -> Result<Object, String> {
        lock(&self.handles).get(number)
    }

    /// Undoes one [`hold`](Self::hold).
    pub fn release(&self, number: u64) {
        lock(&self.handles).release(number);
    }

    /// Gives the records among a method's arguments the fields that their guest does not know.
    pub fn complete_arguments(method: &Method, arguments: &mut [Value], seen: Seen<'_>) {
        for (parameter, argument) in method.parameters.iter().zip(arguments) {
            parameter.kind.complete(argument, || None, seen);
        }
    }

    /// Makes the error for a problem with a call.
    pub(super) fn refusal(object: &Object, method: &Method) -> impl Fn(String) -> GuestError + use<> {
        let (class, method): (&str, &str) = (object.class().name(), method.name);
        move |problem| format!("`{class}:{method}`: {problem}").into()
    }

    /// Calls a method of the object's class that answers at once.
    pub fn invoke(&self, object: Object, method: &Method, arguments: Vec<Value>) -> Result<Value, GuestError> {
        let refuse = Self::refusal(&object, method);
        if !method.answers_later
            && let Answer::Now(value) = self.begin(object, method, arguments)?
        {
            return Ok(value);
        }
        Err(refuse("it answers later, so only a task can call it".into()))
    }

    /// Checks a call, and makes it.
    pub(super) fn begin(
        &self,
        object: Object,
        method: &Method,
        mut arguments: Vec<Value>,
    ) -> Result<Answer, GuestError> {
        let refuse = Self::refusal(&object, method);
        method
            .permission
            .map_or(Ok(()), |permission| self.require(permission))
            .map_err(|error| refuse(error.message))?;
        if arguments.len() > method.parameters.len() {
            let wanted: Vec<String> =
                method.parameters.iter().map(|field| format!("`{}`: {}", field.name, field.kind)).collect();
            return Err(refuse(format!("it takes ({}), not {} arguments", wanted.join("; "), arguments.len())));
        }
        arguments.resize(method.parameters.len(), Value::Nil);
        let accept = |(parameter, value): (&Field, Value)| {
            parameter
                .kind
                .accept(value)
                .map_err(|wrong| refuse(format!("`{}{}`: {}", parameter.name, wrong.path, wrong.problem)))
        };
        let arguments: Vec<Value> = method.parameters.iter().zip(arguments).map(accept).collect::<Result<_, _>>()?;
        request(|| {
            match guarded(|| state::borrow(|state| (method.invoke)(method, Value::Object(object), arguments, state))) {
                Ok(result) => result.map_err(&refuse),
                Err(panic) => Err(GuestError::blameless(refuse(panic))),
            }
        })
    }

    /// Whether the object is still there. Only the host knows that of an id, so a method `exists` has the last word.
    pub fn exists(&self, object: Object) -> Result<bool, GuestError> {
        let tells = |method: &&Method| {
            method.name == "exists"
                && !method.answers_later
                && method.parameters.is_empty()
                && method.result == Kind::Bool
        };
        match object.class().methods().iter().find(tells) {
            _ if object.is_dropped() => Ok(false),
            Some(method) => Ok(self.invoke(object, method, Vec::new())? == Value::Bool(true)),
            None => Ok(true),
        }
    }
}
