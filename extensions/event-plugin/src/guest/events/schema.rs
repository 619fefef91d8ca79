//! The fields of an event that guests can see.

use crate::guest::values::kind::Field;
use crate::guest::values::value::Value;

/// An event as guests see it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schema {
    /// Its stable name.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// Its exposed fields.
    pub fields: Vec<Field>,
    /// Whether it has the further field `cancelled`.
    pub cancellable: bool,
    /// Whether a guest with the permission may fire it.
    pub fireable: bool,
}

impl Schema {
    /// The map of the fields' values, which that of `cancelled` follows.
    pub(crate) fn by_name(&self, values: Vec<Value>) -> Value {
        let names = self.fields.iter().map(|field| field.name.as_str()).chain(["cancelled"]);
        Value::Map(names.map(|name| Value::Text(name.to_owned())).zip(values).collect())
    }

    /// Fails if a guest could not tell two of its fields apart.
    pub(crate) fn check(&self) -> Result<(), String> {
        let is_taken = |index: usize, name: &str| {
            name == "cancelled" || self.fields[..index].iter().any(|field| field.name == name)
        };
        match self.fields.iter().enumerate().find(|(index, field)| is_taken(*index, &field.name)) {
            Some((_, field)) => {
                Err(format!("the field name `{}` of `{}` is taken; `cancelled` always is", field.name, self.name))
            }
            None => Ok(()),
        }
    }
}
