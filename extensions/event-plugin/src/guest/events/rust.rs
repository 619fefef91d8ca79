//! The Rust source of all that guests can see, for plugins that use event-guest.

use super::schema::Schema;
use super::types::{Types, camel_case, exposed_types};
use crate::base::error::PluginError;
use crate::guest::values::kind::{Class, Field, Kind, Method, NamedType};

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum extern false final fn for \
    gen if impl in let loop macro match mod move mut override priv pub ref return static struct trait true try type typeof \
    unsafe unsized use virtual where while yield";
const HEADER: &str = "//! The host's events, values and objects. The host generates this file, so do not edit it.

#![allow(dead_code, nonstandard_style, unused_imports, clippy::all)]

use event_guest::__private::serde::{self, Deserialize, Serialize};
";
/// The narrowest first.
const INTEGERS: [(&str, i128, i128); 8] = {
    macro_rules! ranges {
        ($($ty:ident)*) => { [$((stringify!($ty), $ty::MIN as i128, $ty::MAX as i128)),*] };
    }
    ranges!(u8 i8 u16 i16 u32 i32 u64 i64)
};

fn identifier(name: &str) -> String {
    match name {
        "crate" | "self" | "super" | "_" | "" => format!("{name}_"),
        _ if KEYWORDS.split(' ').any(|keyword| keyword == name) => format!("r#{name}"),
        _ => name.replace(|c: char| !c.is_alphanumeric(), "_"),
    }
}

/// A code block in it would become a test of the plugin's.
fn comment(text: &str, indent: &str) -> String {
    text.split(['\n', '\r'])
        .take_while(|line| !line.is_empty() && !line.starts_with("```"))
        .map(|line| format!("{indent}/// {line}\n"))
        .collect()
}

/// Whether it can be the key of a map.
fn is_ordered(kind: &Kind) -> bool {
    match kind {
        Kind::Float | Kind::Recursive(_) => false,
        Kind::Optional(inner) | Kind::List(inner) => is_ordered(inner),
        Kind::Tuple(kinds) => kinds.iter().all(is_ordered),
        Kind::Map(key, value) => is_ordered(key) && is_ordered(value),
        Kind::Record(named) | Kind::Enum(named) => named.fields.iter().all(|field| is_ordered(&field.kind)),
        _ => true,
    }
}

struct Writer<'a>(&'a Types);

impl Writer<'_> {
    fn rust(&self, kind: &Kind) -> String {
        match kind {
            Kind::Bool => "bool".into(),
            Kind::Int(min, max) => {
                INTEGERS.iter().find(|ty| ty.1 <= *min && *max <= ty.2).map_or("i128", |ty| ty.0).into()
            }
            Kind::Float => "f64".into(),
            Kind::Text => "String".into(),
            Kind::Nil => "()".into(),
            Kind::Optional(kind) => format!("Option<{}>", self.rust(kind)),
            Kind::List(kind) if let Kind::Recursive(_) = **kind => format!("Vec<{}>", self.name(kind)),
            Kind::List(kind) => format!("Vec<{}>", self.rust(kind)),
            Kind::Tuple(kinds) => {
                format!("({})", kinds.iter().map(|kind| self.rust(kind)).collect::<Vec<_>>().join(", "))
            }
            Kind::Map(key, _) if !is_ordered(key) => "event_guest::__private::Value".into(),
            Kind::Map(key, value) => format!("std::collections::BTreeMap<{}, {}>", self.rust(key), self.rust(value)),
            Kind::Recursive(_) => format!("Box<{}>", self.name(kind)),
            Kind::Record(_) | Kind::Enum(_) | Kind::Object(_) => self.name(kind).into(),
        }
    }

    fn name(&self, kind: &Kind) -> &str {
        self.0.name(kind).unwrap_or("event_guest::__private::Value")
    }

    fn header(kind: &Kind, named: &NamedType, more: &str) -> String {
        let order: &str = if is_ordered(kind) { ", Eq, PartialOrd, Ord, Hash" } else { "" };
        let derives: String = format!("#[derive(Clone, Debug, PartialEq{order}, Serialize, Deserialize)]");
        format!("{}{derives}\n#[serde(crate = \"self::serde\"{more})]\n", comment(&named.doc, ""))
    }

    fn member(field: &Field, spelled: &str, rest: &str) -> String {
        let rename: String = format!("    #[serde(rename = {:?})]\n", field.name);
        format!("{}{}    {rest},\n", comment(&field.doc, "    "), if spelled == field.name { "" } else { &rename })
    }

    fn record(&self, kind: &Kind, record: &NamedType, name: &str) -> String {
        let field = |field: &Field| {
            let spelled: String = identifier(&field.name);
            Self::member(field, &spelled, &format!("pub {spelled}: {}", self.rust(&field.kind)))
        };
        format!(
            "{}pub struct {name} {{\n{}}}\n",
            Self::header(kind, record, ""),
            record.fields.iter().map(field).collect::<String>()
        )
    }

    fn choice(&self, kind: &Kind, choice: &NamedType, name: &str) -> String {
        let variant = |variant: &Field| match (camel_case(&variant.name), &variant.kind) {
            (spelled, Kind::Nil) => Self::member(variant, &spelled, &spelled),
            (spelled, kind) => Self::member(variant, &spelled, &format!("{spelled}({})", self.rust(kind))),
        };
        let optional: Vec<&String> = choice
            .fields
            .iter()
            .filter(|variant| matches!(variant.kind, Kind::Optional(_)))
            .map(|variant| &variant.name)
            .collect();
        let known: Vec<&String> = choice.fields.iter().map(|variant| &variant.name).collect();
        let mut unknown: String = "Unknown".into();
        while known.iter().any(|variant| camel_case(variant) == unknown) {
            unknown.push('_');
        }
        format!(
            "{}pub enum {name} {{\n{}    /// One that the host has added since.\n    #[serde(skip)]\n    {unknown}(event_guest::UnknownVariant),\n}}\n\
             event_guest::__variants!({name}, {unknown}, {known:?}, {optional:?});\n",
            Self::header(kind, choice, ", remote = \"Self\""),
            choice.fields.iter().map(variant).collect::<String>()
        )
    }

    fn method(&self, method: &Method) -> String {
        let parameter = |field: &Field| match &field.kind {
            Kind::Text => format!(", {}: &str", identifier(&field.name)),
            kind @ (Kind::Record(_) | Kind::Enum(_) | Kind::Object(_)) => {
                format!(", {}: &{}", identifier(&field.name), self.rust(kind))
            }
            kind => format!(", {}: {}", identifier(&field.name), self.rust(kind)),
        };
        let passed: Vec<String> = method.parameters.iter().map(|field| identifier(&field.name)).collect();
        let permission: String =
            method.permission.map_or_else(String::new, |name| format!("It needs the permission `{name}`."));
        let (asyncness, later): (&str, &str) = if method.answers_later { ("async ", "later ") } else { ("", "") };
        format!(
            "{}{}    pub {asyncness}fn {}(&self{}) -> Result<{}, event_guest::Error> {{\n        event_guest::__invoke!({later}self, {:?}, [{}])\n    }}\n",
            comment(method.doc, "    "),
            comment(&permission, "    "),
            identifier(method.name),
            method.parameters.iter().map(parameter).collect::<String>(),
            self.rust(&method.result),
            method.name,
            passed.join(", "),
        )
    }

    fn class(&self, class: &Class, name: &str) -> String {
        let methods: Vec<String> = class.methods().iter().map(|method| self.method(method)).collect();
        let global: String = class.global().map_or_else(String::new, |global| {
            let signature: String = format!("pub fn {}() -> Result<{name}, event_guest::Error>", identifier(global));
            format!("\n{signature} {{\n    event_guest::__private::global({global:?})\n}}\n")
        });
        format!(
            "event_guest::__object! {{\n{}    {name}\n}}\n\nimpl {name} {{\n{}}}\n{global}",
            comment(class.doc(), "    "),
            methods.join("\n")
        )
    }

    fn event(&self, event: &Schema, name: &str) -> String {
        let field = |field: &Field| {
            format!(
                "{}        {}: {} = {:?},\n",
                comment(&field.doc, "        "),
                identifier(&field.name),
                self.rust(&field.kind),
                field.name
            )
        };
        let fields = |writable: bool| {
            event.fields.iter().filter(|field| field.writable == writable).map(field).collect::<String>()
        };
        let (flag, cancellable): (&str, &str) = if event.cancellable {
            ("        cancelled: bool = \"cancelled\",\n", "    cancellable\n")
        } else {
            ("", "")
        };
        format!(
            "event_guest::__event! {{\n{}    {name}, {name}_Read = {:?};\n    read {{\n{}    }}\n    write {{\n{}{flag}    }}\n{cancellable}}}\n",
            comment(&event.doc, "    "),
            event.name,
            fields(false),
            fields(true),
        )
    }
}

/// The source of a Rust module with every exposed event, record, enum and object, for plugins that use `event-guest`.
///
/// # Errors
///
/// As for [`exposed_events`](crate::guest::exposed_events).
pub fn rust_definitions() -> Result<String, PluginError> {
    Ok(rust_definitions_of(&exposed_types()?))
}

/// The same for any host's types.
pub fn rust_definitions_of(types: &Types) -> String {
    let writer: Writer<'_> = Writer(types);
    let (named, of_events) = writer.0.names.split_at(writer.0.named.len());
    let types = writer.0.named.iter().zip(named).map(|(kind, name)| match kind {
        Kind::Record(record) => writer.record(kind, record, name),
        Kind::Enum(choice) => writer.choice(kind, choice, name),
        Kind::Object(class) => writer.class(class, name),
        _ => String::new(),
    });
    let events = writer.0.events.iter().zip(of_events).map(|(event, name)| writer.event(event, name));
    std::iter::once(HEADER.to_owned()).chain(types).chain(events).collect::<Vec<_>>().join("\n")
}
