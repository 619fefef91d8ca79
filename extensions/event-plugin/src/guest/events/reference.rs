//! The Markdown reference of all that guests can see.

use super::schema::Schema;
use super::types::{Types, exposed_types};
use crate::base::error::PluginError;
use crate::guest::values::kind::{Class, Field, Kind, Method};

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
        "| `cancelled` | a boolean | read, write | Whether the event is cancelled. |\n"
    } else {
        ""
    }
}

fn rows(fields: &[Field]) -> String {
    let row = |field: &Field| format!("| `{}` | {} | {} |\n", field.name, field.kind, cell(&field.doc));
    format!("| field | type | meaning |\n|---|---|---|\n{}", fields.iter().map(row).collect::<String>())
}

fn variants(variants: &[Field]) -> String {
    let row = |Field { name, kind, doc, .. }: &Field| match kind {
        Kind::Nil => format!("| `\"{name}\"` | {} |\n", cell(doc)),
        _ => format!("| `{{ {name} = .. }}`, with {kind} | {} |\n", cell(doc)),
    };
    format!("| value | meaning |\n|---|---|\n{}", variants.iter().map(row).collect::<String>())
}

fn class(class: &Class) -> String {
    let row = |method: &Method| {
        let parameters: Vec<String> =
            method.parameters.iter().map(|field| format!("`{}`: {}", field.name, field.kind)).collect();
        let permission: String = method.permission.map_or_else(String::new, |permission| format!("`{permission}`"));
        let later: &str = if method.answers_later { ", later, so call it in a task" } else { "" };
        format!(
            "| `{}()` | {} | {}{later} | {permission} | {} |\n",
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
/// As for [`exposed_events`](crate::guest::exposed_events).
pub fn markdown_reference() -> Result<String, PluginError> {
    let types: Types = exposed_types()?;
    let named = types.named.iter().map(|kind| match kind {
        Kind::Record(named) => heading(&named.name, &named.doc) + &rows(&named.fields),
        Kind::Enum(named) => heading(&named.name, &named.doc) + &variants(&named.fields),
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
