//! The fields of an event that guests can see.

use crate::guest::values::derived::field;
use crate::guest::values::kind::{Field, Kind};
use crate::guest::values::value::Value;

const MAX_FIELDS: usize = 64;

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
    /// For an event of a host file, those whose handlers it reaches too. The bus knows them of any other.
    pub(crate) ancestors: Vec<String>,
}

pub(crate) fn is_word(word: &str) -> bool {
    (1..=64).contains(&word.len()) && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

impl Schema {
    pub(crate) fn new(name: &str, fields: Vec<Field>, cancellable: bool) -> Self {
        Self { name: name.to_owned(), doc: String::new(), fields, cancellable, fireable: false, ancestors: Vec::new() }
    }

    /// That of an event which a guest declares. Every field is writable, and `cancelled` makes it cancellable too.
    #[doc(hidden)]
    pub fn __declared(name: &str, mut fields: Vec<(String, Kind)>, cancellable: bool) -> Result<Self, String> {
        let flags: usize = fields.extract_if(.., |(name, kind)| name == "cancelled" && *kind == Kind::Bool).count();
        if fields.len() > MAX_FIELDS || !fields.iter().all(|(name, _)| is_word(name)) {
            return Err(format!("an event has at most {MAX_FIELDS} fields, named with letters, digits and `_`"));
        }
        let fields: Vec<Field> = fields.into_iter().map(|(name, kind)| field(&name, kind, true, "")).collect();
        let schema: Self = Self { fireable: true, ..Self::new(name, fields, cancellable || flags > 0) };
        schema.check().map(|()| schema)
    }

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
