//! All that guests can see, with a name for each type.

use event_registry::linked_values;

use super::catalog::exposed_events;
use super::schema::Schema;
use crate::base::error::PluginError;
use crate::guest::values::derived::LinkedClass;
use crate::guest::values::kind::{Class, Field, Kind};

/// The types that generated code has itself.
const RESERVED: [&str; 10] =
    ["Options", "Plugin", "PluginStorage", "PluginTimer", "Box", "Option", "Result", "Self", "String", "Vec"];

/// `game:block_place` gives `GameBlockPlace`.
pub(super) fn camel_case(name: &str) -> String {
    let capitalised =
        |word: &str| word.chars().take(1).flat_map(char::to_uppercase).chain(word.chars().skip(1)).collect::<String>();
    let name: String = name.split(|c: char| !c.is_alphanumeric()).map(capitalised).collect();
    if name.starts_with(char::is_alphabetic) { name } else { format!("_{name}") }
}

fn name_of(kind: &Kind) -> Option<&str> {
    match kind {
        Kind::Record(named) | Kind::Enum(named) => Some(&named.name),
        Kind::Recursive(name) => Some(name),
        Kind::Object(class) => Some(class.name()),
        _ => None,
    }
}

/// The program's exposed events, and the types in them.
#[derive(Debug)]
pub struct Types {
    /// By name.
    pub events: Vec<&'static Schema>,
    /// Each record, enum and class once, by name.
    pub named: Vec<Kind>,
    /// Those of `named`, and then those of `events`. A number follows one that is taken.
    pub names: Vec<String>,
}

impl Types {
    pub(crate) fn new(events: Vec<&'static Schema>, classes: impl IntoIterator<Item = &'static Class>) -> Self {
        let mut types: Self = Self { events: events.clone(), named: Vec::new(), names: Vec::new() };
        events.into_iter().flat_map(|event| &event.fields).for_each(|field| types.add(&field.kind));
        classes.into_iter().for_each(|class| types.add(&Kind::Object(class)));
        types.named.sort_by_cached_key(Kind::to_string);
        let plain = types.named.iter().filter_map(name_of).chain(types.events.iter().map(|event| &*event.name));
        for name in plain.map(camel_case) {
            let is_taken: bool = types.names.contains(&name) || RESERVED.contains(&&*name);
            types.names.push(if is_taken { format!("{name}_{}", types.names.len()) } else { name });
        }
        types
    }

    /// That of a record, an enum or a class.
    pub fn name(&self, kind: &Kind) -> Option<&str> {
        let same = self.named.iter().position(|known| known == kind);
        Some(&self.names[same.or_else(|| self.named.iter().position(|known| name_of(known) == name_of(kind)))?])
    }

    fn add(&mut self, kind: &Kind) {
        // A type that holds itself is spelled out differently wherever the circle is entered.
        let is_same = |other: &Kind| match (kind, other) {
            (Kind::Record(a), Kind::Record(b)) | (Kind::Enum(a), Kind::Enum(b)) => {
                a.name == b.name && a.fields.iter().map(spelled).eq(b.fields.iter().map(spelled))
            }
            _ => kind == other,
        };
        if matches!(kind, Kind::Record(_) | Kind::Enum(_) | Kind::Object(_)) {
            if self.named.iter().any(is_same) {
                return;
            }
            self.named.push(kind.clone());
        }
        match kind {
            Kind::Optional(inner) | Kind::List(inner) => self.add(inner),
            Kind::Tuple(kinds) => kinds.iter().for_each(|kind| self.add(kind)),
            Kind::Map(key, value) => [key, value].into_iter().for_each(|kind| self.add(kind)),
            Kind::Record(named) | Kind::Enum(named) => named.fields.iter().for_each(|field| self.add(&field.kind)),
            Kind::Object(class) => {
                for method in class.methods() {
                    method
                        .parameters
                        .iter()
                        .map(|field| &field.kind)
                        .chain([&method.result])
                        .for_each(|kind| self.add(kind));
                }
            }
            _ => {}
        }
    }
}

fn spelled(field: &Field) -> (&str, String) {
    (&field.name, field.kind.to_string())
}

/// Collects them. It fails as [`exposed_events`] does.
pub fn exposed_types() -> Result<Types, PluginError> {
    Ok(Types::new(exposed_events()?, linked_values().into_iter().map(|LinkedClass(class)| *class)))
}
