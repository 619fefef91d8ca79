//! The fields of an event that guests can see.

use crate::guest::values::kind::Field;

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
