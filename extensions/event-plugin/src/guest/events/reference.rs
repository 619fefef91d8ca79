//! All that guests can see, and its Markdown reference.

use event_registry::linked_values;

use super::catalog::exposed_events;
use super::schema::Schema;
use crate::base::error::PluginError;
use crate::guest::values::derived::LinkedClass;
use crate::guest::values::kind::{Class, Field, Kind, Method};

/// The program's exposed events, and the types in them.
#[derive(Debug)]
pub struct Types {
    /// By name.
    pub events: Vec<&'static Schema>,
    /// Each record, enum and class once, by name.
    pub named: Vec<Kind>,
}

impl Types {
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
    let mut types: Types = Types { events: exposed_events()?, named: Vec::new() };
    types.events.clone().into_iter().flat_map(|event| &event.fields).for_each(|field| types.add(&field.kind));
    linked_values().into_iter().for_each(|LinkedClass(class)| types.add(&Kind::Object(class)));
    types.named.sort_by_cached_key(Kind::to_string);
    Ok(types)
}

fn cell(doc: &str) -> String {
    doc.replace('\n', " ").replace('|', "\\|")
}

fn heading(name: &str, doc: &str) -> String {
    format!("\n## `{name}`\n\n{doc}{}", if doc.is_empty() { "" } else { "\n\n" })
}

fn event(event: &Schema) -> String {
    let mut text: String = heading(&event.name, &event.doc);
    if event.fireable {
        text += &format!("A plugin with the permission `fire:{}` may fire it.\n\n", event.name);
    }
    text += "| field | type | access | meaning |\n|---|---|---|---|\n";
    for field in &event.fields {
        let access: String =
            ["read", if field.writable { ", write" } else { "" }, if field.target { ", target" } else { "" }].concat();
        text += &format!("| `{}` | {} | {access} | {} |\n", field.name, field.kind, cell(&field.doc));
    }
    text + if event.cancellable {
        "| `cancelled` | a boolean | read, write | Whether the action is denied. |\n"
    } else {
        ""
    }
}

fn rows(header: &str, fields: &[Field]) -> String {
    let row = |field: &Field| format!("| `{}` | {} | {} |\n", field.name, field.kind, cell(&field.doc));
    format!("| {header} | meaning |\n|---|---|---|\n{}", fields.iter().map(row).collect::<String>())
}

fn class(class: &Class) -> String {
    let row = |method: &Method| {
        let parameters: Vec<String> =
            method.parameters.iter().map(|field| format!("`{}`: {}", field.name, field.kind)).collect();
        let permission: String = method.permission.map_or_else(String::new, |permission| format!("`{permission}`"));
        format!(
            "| `{}` | {} | {} | {permission} | {} |\n",
            method.name,
            parameters.join("; "),
            method.result,
            cell(method.doc)
        )
    };
    let global: String =
        class.global().map_or_else(String::new, |name| format!("Every plugin has one as `{name}`.\n\n"));
    let rows: String = class.methods().iter().map(row).collect();
    format!("{global}| method | takes | returns | permission | meaning |\n|---|---|---|---|---|\n{rows}")
}

/// A Markdown page that lists every exposed event, record, enum and object, for the authors of sandboxed plugins.
///
/// # Errors
///
/// As for [`exposed_events`].
pub fn markdown_reference() -> Result<String, PluginError> {
    let types: Types = exposed_types()?;
    let named = types.named.iter().map(|kind| match kind {
        Kind::Record(named) => heading(&named.name, &named.doc) + &rows("field | type", &named.fields),
        Kind::Enum(named) => heading(&named.name, &named.doc) + &rows("variant | holds", &named.fields),
        Kind::Object(object) => heading(object.name(), object.doc()) + &class(object),
        _ => String::new(),
    });
    let events: String = types.events.iter().copied().map(event).collect();
    Ok(format!(
        "# Events\n{events}{}{}",
        if types.named.is_empty() { "" } else { "\n# Types\n" },
        named.collect::<String>()
    ))
}
