//! Luau type definitions for editors.

use event_plugin::PluginError;
use event_plugin::guest::{Kind, Schema, exposed_events};

use crate::api::PRIORITIES;

const KEYWORDS: &str =
    "and break do else elseif end false for function if in local nil not or repeat return then true until while";

fn luau_type(kind: &Kind) -> String {
    match kind {
        Kind::Bool => "boolean".into(),
        Kind::Int(..) if kind.is_wide() => "(number | string)".into(),
        Kind::Int(..) | Kind::Float => "number".into(),
        Kind::Text => "string".into(),
        Kind::Optional(kind) => format!("{}?", luau_type(kind).trim_end_matches('?')),
        Kind::List(kind) => format!("{{ {} }}", luau_type(kind)),
        _ => "any".into(),
    }
}

/// `game:block_place` gives `GameBlockPlace`, and a number follows if an earlier event gives the same.
fn type_names(events: &[&Schema]) -> Vec<String> {
    let capitalised = |word: &str| word.split_at_checked(1).map(|(first, rest)| first.to_uppercase() + rest);
    let plain: Vec<String> =
        events.iter().map(|event| event.name.split([':', '_', '-']).filter_map(capitalised).collect()).collect();
    let unique = |(index, name): (usize, &String)| {
        if plain[..index].contains(name) { format!("{name}_{index}") } else { name.clone() }
    };
    plain.iter().enumerate().map(unique).collect()
}

fn comment(text: &str, indent: &str) -> String {
    text.split(['\n', '\r']).filter(|line| !line.is_empty()).map(|line| format!("{indent}--- {line}\n")).collect()
}

fn event_type(event: &Schema, ty: &str) -> String {
    let mut text = format!("{}export type {ty} = {{\n", comment(&event.doc, ""));
    for field in &event.fields {
        let is_plain = field.name.is_ascii() && !KEYWORDS.split(' ').any(|keyword| keyword == field.name);
        let key = if is_plain { field.name.clone() } else { format!("[\"{}\"]", field.name) };
        let access = if field.writable { "" } else { "read " };
        text += &format!("{}    {access}{key}: {},\n", comment(&field.doc, "    "), luau_type(&field.kind));
    }
    text + if event.cancellable { "    cancelled: boolean,\n}\n\n" } else { "}\n\n" }
}

/// Luau type definitions of the `Plugin` object and of every exposed event, for a `.d.luau` file that an editor's
/// language server reads.
///
/// # Errors
///
/// As for [`exposed_events`].
pub fn type_definitions() -> Result<String, PluginError> {
    let events = exposed_events()?;
    let (mut text, mut on, mut fire) = (String::new(), String::new(), String::new());
    for (event, ty) in events.iter().zip(type_names(&events)) {
        let name = &event.name;
        text += &event_type(event, &ty);
        on += &format!(
            "((self: Plugin, event: \"{name}\", handler: ({ty}) -> (), options: Options?) -> number)\n        & "
        );
        if event.fireable {
            fire += &format!("((self: Plugin, event: \"{name}\", fields: {{ [string]: any }}?) -> {ty})\n        & ");
        }
    }
    let priorities = PRIORITIES.map(|(name, _)| format!("\"{name}\"")).join(" | ");
    text += &format!(
        r#"export type Options = {{
    priority: ({priorities})?,
    ignore_cancelled: boolean?,
    cancel_on_failure: boolean?,
    name: string?,
}}

export type Plugin = {{
    on: {on}((self: Plugin, event: string, handler: (any) -> (), options: Options?) -> number),
    off: (self: Plugin, handler: number) -> boolean,
    declare: (self: Plugin, event: string, fields: {{ [string]: string }}?) -> (),
    fire: {fire}((self: Plugin, event: string, fields: {{ [string]: any }}?) -> any),
    log: (self: Plugin, level: "debug" | "info" | "warn" | "error", message: string) -> (),
    config: (self: Plugin) -> any,
    command: (self: Plugin, name: string, description: string, body: (any) -> any) -> (),
    call: (self: Plugin, command: string, arguments: any) -> any,
}}
"#
    );
    Ok(text)
}
