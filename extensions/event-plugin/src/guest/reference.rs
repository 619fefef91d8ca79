//! The Markdown reference of the exposed events.

use super::exposed_events;
use crate::PluginError;

/// A Markdown page that lists every exposed event with its fields, for the authors of sandboxed plugins.
///
/// # Errors
///
/// As for [`exposed_events`].
pub fn markdown_reference() -> Result<String, PluginError> {
    let mut page = String::from("# Events\n");
    for event in exposed_events()? {
        page += &format!("\n## `{}`\n\n", event.name);
        if !event.doc.is_empty() {
            page += &format!("{}\n\n", event.doc);
        }
        if event.fireable {
            page += &format!("A plugin with the permission `fire:{}` may fire it.\n\n", event.name);
        }
        page += "| field | type | access | meaning |\n|---|---|---|---|\n";
        for field in &event.fields {
            let (access, doc) =
                (if field.writable { "read, write" } else { "read" }, field.doc.replace('\n', " ").replace('|', "\\|"));
            page += &format!("| `{}` | {} | {access} | {doc} |\n", field.name, field.kind);
        }
        if event.cancellable {
            page += "| `cancelled` | a boolean | read, write | Whether the action is denied. |\n";
        }
    }
    Ok(page)
}
