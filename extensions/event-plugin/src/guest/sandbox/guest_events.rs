//! The events that a guest names, declares and fires.

use std::sync::Arc;

use super::clock::request;
use super::guest::Guest;
use super::subscription::by_name;
use crate::base::lock;
use crate::base::metadata::same_name;
use crate::guest::events::lookup::{Declared, Known, find, is_the_hosts};
use crate::guest::events::schema::{Schema, is_word};
use crate::guest::values::complete::Seen;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::Kind;
use crate::guest::values::value::Value;

const MAX_DECLARED: usize = 100;

impl Guest {
    fn described(&self, name: &str) -> Option<Arc<Schema>> {
        lock(&self.described.as_ref()?.events).get(name).cloned()
    }

    fn event(&self, name: &str) -> Result<Known, GuestError> {
        if let Some(schema) = self.described(name) {
            return Ok(Known { schema, exposed: None });
        }
        find(name, || std::iter::once(Arc::clone(&self.declared)).chain(self.cx.services()).collect())
    }

    /// The same for an event to listen to, which may be that of an optional plugin that is not running. Its fields come with
    /// each fire.
    pub(super) fn event_to_listen_to(&self, name: &str) -> Result<Known, GuestError> {
        self.event(name).or_else(|error| {
            let Some((plugin, _)) = name.rsplit_once(':').filter(|(_, word)| is_word(word)) else { return Err(error) };
            let is_running =
                |declared: &Arc<Declared>| declared.plugin.as_ref().is_some_and(|name| same_name(name, plugin));
            if !self.cx.host.is_soft_dependency(plugin)
                || is_the_hosts(name)
                || self.cx.services().iter().any(is_running)
            {
                return Err(error);
            }
            Ok(Known { schema: Arc::new(Schema::new(name, Vec::new(), true)), exposed: None })
        })
    }

    /// The fields that a table of names and the names of types stands for.
    pub fn kinds(fields: Value) -> Result<Vec<(String, Kind)>, String> {
        let field = |(name, kind): (String, Value)| match kind {
            Value::Text(kind) => {
                Kind::parse(&kind).map_err(|problem| format!("`{name}`: {problem}")).map(|kind| (name, kind))
            }
            other => Err(format!("the type of `{name}` has to be a string, not {}", other.describe())),
        };
        by_name(fields, "the fields")?.into_iter().map(field).collect()
    }

    /// Declares an event of the plugin's own, named `plugin:name`. Every field is writable.
    pub fn declare(&self, name: &str, fields: Vec<(String, Kind)>, cancellable: bool) -> Result<(), GuestError> {
        if !name.strip_prefix(self.cx.name()).and_then(|rest| rest.strip_prefix(':')).is_some_and(is_word) {
            return Err(
                format!("name this plugin's events `{}:` and then letters, digits and `_`", self.cx.name()).into()
            );
        }
        let schema: Schema = Schema::__declared(name, fields, cancellable)?;
        let mut declared = lock(&self.declared.events);
        if declared.contains_key(name) || is_the_hosts(name) || self.described(name).is_some() {
            return Err(format!("there is already an event named `{name}`").into());
        } else if declared.len() >= MAX_DECLARED {
            return Err(format!("the plugin has declared {MAX_DECLARED} events, which is the limit").into());
        }
        declared.insert(name.to_owned(), Arc::new(schema));
        Ok(())
    }

    /// Fires an event with these fields, and returns them and `cancelled` as the handlers left them. Any event but the
    /// plugin's own needs the permission `fire:` and its name. With `seen`, the guest need not know all fields.
    pub fn fire(&self, event: &str, fields: Value, seen: Option<Seen<'_>>) -> Result<Value, GuestError> {
        let (known, fields): (Known, Vec<(String, Value)>) = (self.event(event)?, by_name(fields, "the fields")?);
        if !known.schema.fireable {
            return Err(format!("the host does not let plugins fire `{event}`").into());
        } else if !lock(&self.declared.events).contains_key(event) {
            self.require(&format!("fire:{event}"))?;
        }
        request(|| known.fire(self.cx.bus(), fields, seen)).map(|(_, event)| event.__to_value())
    }
}
