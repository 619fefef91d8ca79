//! A guest's working copy of an event.

use std::sync::Arc;

use super::{GuestError, Schema, Value, unknown};

/// How large a value a guest may put in a field, since that memory is the host's.
const MAX_VALUE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
    /// Of an event that the guest is about to fire.
    Fill,
}

/// A copy of an event's exposed fields. A handler's changes reach the event only if it succeeds.
#[derive(Clone, Debug)]
pub struct Draft {
    schema: Arc<Schema>,
    /// Each field's value, and whether it was set.
    pub(super) values: Vec<(Value, bool)>,
    cancelled: Value,
    access: Access,
}

impl Draft {
    pub(super) fn new(schema: &Arc<Schema>, access: Access, cancelled: bool) -> Self {
        Self {
            schema: Arc::clone(schema),
            values: Vec::with_capacity(schema.fields.len()),
            cancelled: Value::Bool(cancelled),
            access,
        }
    }

    /// What kind of event it is.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(super) fn with_access(&self, access: Access) -> Self {
        Self { access, ..self.clone() }
    }

    pub(super) fn shared_schema(&self) -> Arc<Schema> {
        Arc::clone(&self.schema)
    }

    /// Whether it is cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled == Value::Bool(true)
    }

    /// Each field's name and value.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.schema.fields.iter().zip(&self.values).map(|(field, (value, _))| (field.name.as_str(), value))
    }

    fn index(&self, name: &str) -> Result<usize, GuestError> {
        self.schema.fields.iter().position(|field| field.name == name).ok_or_else(|| {
            let names = self.schema.fields.iter().map(|field| field.name.as_str());
            format!("`{}`: {}", self.schema.name, unknown("field", name, names.chain(["cancelled"]))).into()
        })
    }

    /// The value of a field, or of `cancelled`.
    ///
    /// # Errors
    ///
    /// With the nearest right name, if there is no such field.
    pub fn get(&self, name: &str) -> Result<&Value, GuestError> {
        if name == "cancelled" { Ok(&self.cancelled) } else { Ok(&self.values[self.index(name)?].0) }
    }

    /// Changes a field, or `cancelled`.
    ///
    /// # Errors
    ///
    /// If there is no such field, it may not be changed, or the value is of another kind or larger than 1 MiB.
    pub fn set(&mut self, name: &str, value: Value) -> Result<(), GuestError> {
        let index = if name == "cancelled" { None } else { Some(self.index(name)?) };
        let refuse =
            |problem: &str| GuestError::from(format!("cannot set `{name}` of `{}`: {problem}", self.schema.name));
        match index.map(|index| (index, &self.schema.fields[index])) {
            _ if self.access == Access::Read => return Err(refuse("a monitor only reads; use priority `highest`")),
            None if !self.schema.cancellable => return Err(refuse("this event cannot be cancelled")),
            None => self.cancelled = super::Kind::Bool.accept(value).map_err(|problem| refuse(&problem))?,
            Some((_, field)) if !field.writable && self.access != Access::Fill => {
                return Err(refuse("the field is read-only"));
            }
            Some(_) if value.size() > MAX_VALUE_BYTES => return Err(refuse("the value is larger than 1 MiB")),
            Some((index, field)) => {
                self.values[index] = (field.kind.accept(value).map_err(|problem| refuse(&problem))?, true)
            }
        }
        Ok(())
    }
}
