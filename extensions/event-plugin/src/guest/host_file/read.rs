//! Reading a host file. Its events and classes are leaked, to last as a host's own do, so only a tool should read one.

use std::collections::BTreeMap;
use std::path::Path;

use semver::Version;
use serde::Deserialize;

use super::format::{self, FORMAT};
use super::stand_in::StandIn;
use crate::base::command::CommandInfo;
use crate::base::error::PluginError;
use crate::base::limits::LimitTable;
use crate::guest::events::schema::Schema;
use crate::guest::events::types::Types;
use crate::guest::values::derived::{method, named};
use crate::guest::values::kind::{Class, Field, Kind, Method};

/// How deep a type may nest, and how many parts it may have when all are spelled out.
const MAX_DEPTH: usize = 128;
const MAX_PARTS: usize = 100_000;

/// All that a host exposes.
#[derive(Debug)]
pub struct HostFile {
    /// The version of its API.
    pub api: Version,
    /// Whether it has called `set_cancel_on_failure(true)`.
    pub every_handler_guards: bool,
    /// By the first file extension of each of its loaders.
    pub limits: BTreeMap<String, LimitTable>,
    /// Its own, and those of its compiled-in plugins.
    pub commands: Vec<CommandInfo>,
    /// The classes of its global objects.
    pub globals: Vec<&'static Class>,
    /// Its events, records, enums and classes. The objects of those classes are [`StandIn`]s.
    pub types: Types,
}

/// Names go into generated code.
fn word<'a>(name: &'a str, also: &str) -> Result<&'a str, String> {
    let is_word: bool = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_' || also.contains(c));
    if is_word { Ok(name) } else { Err(format!("`{name:.100}` is no name")) }
}

fn leak(text: &str) -> &'static str {
    String::from(text).leak()
}

/// A kind, with its depth and the number of its parts.
#[derive(Clone)]
struct Measured(Kind, usize, usize);

fn around<'a>(kind: Kind, inner: impl IntoIterator<Item = &'a Measured>) -> Result<Measured, String> {
    let (depth, parts) = inner.into_iter().fold((1, 1), |(depth, parts), it| (depth.max(it.1 + 1), parts + it.2));
    if depth > MAX_DEPTH || parts > MAX_PARTS {
        return Err(format!("a type nests more than {MAX_DEPTH} deep, or has more than {MAX_PARTS} parts"));
    }
    Ok(Measured(kind, depth, parts))
}

struct Reader {
    classes: Vec<&'static Class>,
    types: Vec<Measured>,
}

impl Reader {
    fn kind(&self, kind: &format::Kind) -> Result<Measured, String> {
        let inner: Vec<&format::Kind> = match kind {
            format::Kind::Optional(inner) | format::Kind::List(inner) => vec![inner],
            format::Kind::Map(key, value) => vec![key, value],
            format::Kind::Tuple(kinds) => kinds.iter().collect(),
            _ => Vec::new(),
        };
        let inner: Vec<Measured> = inner.into_iter().map(|kind| self.kind(kind)).collect::<Result<_, _>>()?;
        let boxed = |index: usize| Box::new(inner[index].0.clone());
        let kind: Kind = match kind {
            format::Kind::Nil => Kind::Nil,
            format::Kind::Boolean => Kind::Bool,
            format::Kind::Integer(min, max) if min <= max => Kind::Int(*min, *max),
            format::Kind::Number => Kind::Float,
            format::Kind::Text => Kind::Text,
            format::Kind::Optional(_) => Kind::Optional(boxed(0)),
            format::Kind::List(_) => Kind::List(boxed(0)),
            format::Kind::Map(..) => Kind::Map(boxed(0), boxed(1)),
            format::Kind::Tuple(kinds) if !kinds.is_empty() => {
                Kind::Tuple(inner.iter().map(|it| it.0.clone()).collect())
            }
            format::Kind::Recursive(name) => Kind::Recursive(word(name, "")?.into()),
            format::Kind::Class(index) => {
                Kind::Object(self.classes.get(*index).ok_or(format!("there is no class {index}"))?)
            }
            format::Kind::Type(index) => {
                return self.types.get(*index).cloned().ok_or(format!("type {index} is used before it is given"));
            }
            format::Kind::Integer(..) | format::Kind::Tuple(_) => return Err("a range or a tuple is empty".into()),
        };
        around(kind, &inner)
    }

    fn fields(&self, fields: &[format::Field]) -> Result<Vec<Field>, String> {
        let field = |format::Field { name, doc, kind, writable, target }: &format::Field| {
            let forms = target.iter().map(|(form, kind)| Ok(((*form).into(), self.kind(kind)?.0)));
            Ok(Field {
                // A parameter called `_` has no name.
                name: if name.is_empty() { String::new() } else { word(name, "")?.into() },
                kind: self.kind(kind)?.0,
                writable: *writable,
                target: !target.is_empty(),
                doc: doc.clone(),
                target_forms: forms.collect::<Result<_, String>>()?,
            })
        };
        fields.iter().map(field).collect()
    }

    fn named(&self, given: &format::Named) -> Result<Measured, String> {
        let inner: Vec<Measured> = given.fields.iter().map(|field| self.kind(&field.kind)).collect::<Result<_, _>>()?;
        let named = named(word(&given.name, "")?, &given.doc, self.fields(&given.fields)?);
        around(if given.is_enum { Kind::Enum(named) } else { Kind::Record(named) }, &inner)
    }

    fn method(&self, given: &format::Method) -> Result<Method, String> {
        let (name, doc, permission) =
            (leak(word(&given.name, "")?), leak(&given.doc), given.permission.as_deref().map(leak));
        let (parameters, result) = (self.fields(&given.parameters)?, self.kind(&given.result)?.0);
        Ok(method(name, doc, parameters, result, permission, given.answers_later, StandIn::invoke))
    }

    fn event(&self, given: format::Event) -> Result<&'static Schema, String> {
        let format::Event { name, doc, cancellable, fireable, ancestors, fields } = given;
        word(&name, ":-./")?;
        let schema: Schema = Schema { name, doc, fields: self.fields(&fields)?, cancellable, fireable, ancestors };
        schema.check()?;
        Ok(Box::leak(Box::new(schema)))
    }
}

fn class(given: &format::Class) -> Result<&'static Class, String> {
    let global: Option<&str> = given.global.as_deref().map(|name| word(name, "")).transpose()?;
    Ok(Box::leak(Box::new(Class::__new(leak(word(&given.name, "")?), leak(&given.doc), global.map(leak), Vec::new))))
}

fn convert(file: format::File) -> Result<HostFile, String> {
    let mut reader: Reader =
        Reader { classes: file.classes.iter().map(class).collect::<Result<_, _>>()?, types: Vec::new() };
    for given in &file.types {
        let named: Measured = reader.named(given)?;
        reader.types.push(named);
    }
    for (class, given) in reader.classes.iter().zip(&file.classes) {
        class.set_methods(given.methods.iter().map(|method| reader.method(method)).collect::<Result<_, _>>()?);
    }
    let events: Vec<&Schema> = file.events.into_iter().map(|event| reader.event(event)).collect::<Result<_, _>>()?;
    let is_given = |class: &&Class| file.globals.iter().any(|name| class.global() == Some(name));
    let command = |format::Command { plugin, name, doc }| CommandInfo { plugin, name, description: doc };
    Ok(HostFile {
        api: file.api,
        every_handler_guards: file.every_handler_guards,
        limits: file.loaders.iter().map(|(extension, loader)| (extension.clone(), loader.into())).collect(),
        commands: file.commands.into_iter().map(command).collect(),
        globals: reader.classes.iter().copied().filter(is_given).collect(),
        types: Types::new(events, reader.classes),
    })
}

impl HostFile {
    /// Reads the text of the file at `path`.
    pub fn parse(path: &Path, text: &str) -> Result<Self, PluginError> {
        #[derive(Deserialize)]
        struct Head {
            format: u32,
        }
        let wrong = |line: Option<usize>, problem: &dyn std::fmt::Display| {
            let mend: &str = "get it again from the host's `PluginManager::host_file`";
            PluginError::file(path, line, format_args!("this is no host file, or it is damaged ({problem}); {mend}"))
        };
        let unreadable = |error: serde_json::Error| wrong(Some(error.line()), &error);
        let Head { format } = serde_json::from_str(text).map_err(unreadable)?;
        if format != FORMAT {
            return Err(PluginError::file(
                path,
                None,
                format_args!("it has format {format}, and this tool reads {FORMAT}; update the tool"),
            ));
        }
        convert(serde_json::from_str(text).map_err(unreadable)?).map_err(|problem| wrong(None, &problem))
    }
}
