//! Luau type definitions for editors.

use event_plugin::PluginError;
use event_plugin::guest::runtime::{Types, exposed_types};
use event_plugin::guest::{Class, Field, Kind, Method, NamedType, Schema};

const KEYWORDS: &str =
    "and break do else elseif end false for function if in local nil not or repeat return then true until while";

fn comment(text: &str, indent: &str) -> String {
    text.split(['\n', '\r']).filter(|line| !line.is_empty()).map(|line| format!("{indent}--- {line}\n")).collect()
}

fn is_plain(name: &str) -> bool {
    name.is_ascii() && !KEYWORDS.split(' ').any(|keyword| keyword == name)
}

fn key(name: &str) -> String {
    if is_plain(name) { name.to_owned() } else { format!("[\"{name}\"]") }
}

struct Writer<'a>(&'a Types);

impl Writer<'_> {
    fn luau(&self, kind: &Kind) -> String {
        match kind {
            Kind::Bool => "boolean".into(),
            Kind::Int(..) if kind.is_wide() => "(number | string)".into(),
            Kind::Int(..) | Kind::Float => "number".into(),
            Kind::Text => "string".into(),
            Kind::Nil => "nil".into(),
            Kind::Optional(kind) => format!("{}?", self.luau(kind).trim_end_matches('?')),
            Kind::List(kind) => format!("{{ {} }}", self.luau(kind)),
            Kind::Tuple(kinds) if kinds.iter().all(|kind| *kind == kinds[0]) => {
                format!("{{ {} }}", self.luau(&kinds[0]))
            }
            Kind::Tuple(_) => "{ any }".into(),
            Kind::Map(key, value) => format!("{{ [{}]: {} }}", self.luau(key), self.luau(value)),
            _ => self.0.name(kind).unwrap_or("any").into(),
        }
    }

    fn fields(&self, fields: &[Field]) -> String {
        let field = |field: &Field| {
            let access: &str = if field.writable { "" } else { "read " };
            format!("{}    {access}{}: {},\n", comment(&field.doc, "    "), key(&field.name), self.luau(&field.kind))
        };
        fields.iter().map(field).collect()
    }

    fn variants(&self, choice: &NamedType) -> String {
        let variant = |variant: &Field| match &variant.kind {
            Kind::Nil => format!("\"{}\"", variant.name),
            Kind::Optional(kind) => format!("\"{}\" | {{ {}: {} }}", variant.name, key(&variant.name), self.luau(kind)),
            kind => format!("{{ {}: {} }}", key(&variant.name), self.luau(kind)),
        };
        choice.fields.iter().map(variant).collect::<Vec<_>>().join(" | ")
    }

    fn methods(&self, class: &Class, this: &str) -> String {
        let parameter = |field: &Field| {
            format!(", {}{}: {}", field.name, if is_plain(&field.name) { "" } else { "_" }, self.luau(&field.kind))
        };
        let method = |method: &Method| {
            let parameters: String = method.parameters.iter().map(parameter).collect();
            let result: String = if method.result == Kind::Nil { "()".into() } else { self.luau(&method.result) };
            let later: &str = if method.answers_later { "It answers later, so call it in a task." } else { "" };
            format!(
                "{}{}    read {}: (self: {this}{parameters}) -> {result},\n",
                comment(method.doc, "    "),
                comment(later, "    "),
                key(method.name)
            )
        };
        class.methods().iter().map(method).collect()
    }

    fn named(&self, kind: &Kind, name: &str) -> String {
        let (doc, body, global): (&str, String, Option<&str>) = match kind {
            Kind::Record(record) => (&record.doc, format!("{{\n{}}}", self.fields(&record.fields)), None),
            Kind::Enum(choice) => (&choice.doc, self.variants(choice), None),
            Kind::Object(class) => (class.doc(), format!("{{\n{}}}", self.methods(class, name)), class.global()),
            _ => return String::new(),
        };
        let global: String = global.map_or_else(String::new, |global| format!("declare {global}: {name}\n\n"));
        format!("{}export type {name} = {body}\n\n{global}", comment(doc, ""))
    }

    fn event(&self, event: &Schema, name: &str) -> String {
        let flag: &str = if event.cancellable { "    cancelled: boolean,\n" } else { "" };
        format!("{}export type {name} = {{\n{}{flag}}}\n\n", comment(&event.doc, ""), self.fields(&event.fields))
    }
}

/// Luau type definitions of the `Plugin` object and of every exposed event, record, enum and object, for a `.d.luau`
/// file that an editor's language server reads.
///
/// # Errors
///
/// As for [`exposed_events`](event_plugin::guest::exposed_events).
pub fn type_definitions() -> Result<String, PluginError> {
    Ok(type_definitions_of(&exposed_types()?))
}

/// The same for any host's types.
pub fn type_definitions_of(types: &Types) -> String {
    let writer: Writer<'_> = Writer(types);
    let (named, of_events) = writer.0.names.split_at(writer.0.named.len());
    let mut text: String = writer.0.named.iter().zip(named).map(|(kind, name)| writer.named(kind, name)).collect();
    let (mut on, mut fire): (String, String) = Default::default();
    for (event, ty) in writer.0.events.iter().zip(of_events) {
        let name: &str = &event.name;
        text += &writer.event(event, ty);
        on += &format!(
            "((self: Plugin, event: \"{name}\", handler: ({ty}) -> (), options: (Options | {{ [string]: any }})?) -> number)\n        & "
        );
        if event.fireable {
            fire += &format!("((self: Plugin, event: \"{name}\", fields: {{ [string]: any }}?) -> {ty})\n        & ");
        }
    }
    text + &include_str!("plugin.d.luau").replace("--[[on]]", &on).replace("--[[fire]]", &fire)
}
