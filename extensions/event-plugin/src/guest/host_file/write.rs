//! Writing a host file.

use std::sync::Arc;

use semver::Version;

use super::format::{self, FORMAT};
use crate::base::command::CommandInfo;
use crate::base::error::PluginError;
use crate::guest::events::catalog::catalog;
use crate::guest::events::types::exposed_types;
use crate::guest::values::kind::{Class, Field, Kind, Method};
use crate::guest::values::object::Global;
use crate::plugin::package::Loader;

/// What a manager knows of its host.
pub(crate) struct Setup<'a> {
    pub api: &'a Version,
    pub every_handler_guards: bool,
    pub loaders: &'a [Box<dyn Loader>],
    pub commands: Vec<CommandInfo>,
    pub globals: Vec<Arc<Global>>,
}

struct Writer {
    classes: Vec<&'static Class>,
    types: Vec<(Kind, format::Named)>,
}

impl Writer {
    fn kind(&mut self, kind: &Kind) -> format::Kind {
        match kind {
            Kind::Nil => format::Kind::Nil,
            Kind::Bool => format::Kind::Boolean,
            Kind::Int(min, max) => format::Kind::Integer(*min, *max),
            Kind::Float => format::Kind::Number,
            Kind::Text => format::Kind::Text,
            Kind::Optional(inner) => format::Kind::Optional(Box::new(self.kind(inner))),
            Kind::List(item) => format::Kind::List(Box::new(self.kind(item))),
            Kind::Tuple(kinds) => format::Kind::Tuple(kinds.iter().map(|kind| self.kind(kind)).collect()),
            Kind::Map(key, value) => format::Kind::Map(Box::new(self.kind(key)), Box::new(self.kind(value))),
            Kind::Recursive(name) => format::Kind::Recursive(name.clone()),
            Kind::Record(named) | Kind::Enum(named) => {
                format::Kind::Type(self.types.iter().position(|(known, _)| known == kind).unwrap_or_else(|| {
                    let (name, doc, fields) = (named.name.clone(), named.doc.clone(), self.fields(&named.fields));
                    let is_enum: bool = matches!(kind, Kind::Enum(_));
                    self.types.push((kind.clone(), format::Named { name, doc, is_enum, fields }));
                    self.types.len() - 1
                }))
            }
            Kind::Object(class) => {
                format::Kind::Class(self.classes.iter().position(|known| known == class).unwrap_or_else(|| {
                    self.classes.push(class);
                    self.classes.len() - 1
                }))
            }
        }
    }

    fn fields(&mut self, fields: &[Field]) -> Vec<format::Field> {
        let field = |field: &Field| format::Field {
            name: field.name.clone(),
            doc: field.doc.clone(),
            kind: self.kind(&field.kind),
            writable: field.writable,
            target: field.target_forms.iter().map(|(form, kind)| ((*form).into(), self.kind(kind))).collect(),
        };
        fields.iter().map(field).collect()
    }

    fn class(&mut self, class: &Class) -> format::Class {
        let method = |method: &Method| format::Method {
            name: method.name.into(),
            doc: method.doc.into(),
            parameters: self.fields(&method.parameters),
            result: self.kind(&method.result),
            permission: method.permission.map(String::from),
            answers_later: method.answers_later,
        };
        let methods: Vec<format::Method> = class.methods().iter().map(method).collect();
        format::Class {
            name: class.name().into(),
            doc: class.doc().into(),
            global: class.global().map(String::from),
            methods,
        }
    }
}

pub(crate) fn write(setup: Setup<'_>) -> Result<String, PluginError> {
    let classes = exposed_types()?
        .named
        .into_iter()
        .filter_map(|kind| if let Kind::Object(class) = kind { Some(class) } else { None });
    let mut writer: Writer = Writer { classes: classes.collect(), types: Vec::new() };
    let (catalog, mut events) = (catalog()?, Vec::new());
    for (exposed, schema) in catalog.values() {
        events.push(format::Event {
            name: schema.name.clone(),
            doc: schema.doc.clone(),
            cancellable: schema.cancellable,
            fireable: schema.fireable,
            ancestors: exposed.named_ancestors().filter(|name| catalog.contains_key(name)).map(String::from).collect(),
            fields: writer.fields(&schema.fields),
        });
    }
    let mut classes: Vec<format::Class> = Vec::new();
    while let Some(&class) = writer.classes.get(classes.len()) {
        classes.push(writer.class(class));
    }
    // Of two loaders for one extension, the first gets the files.
    let loaders = setup
        .loaders
        .iter()
        .rev()
        .filter_map(|loader| Some(((*loader.extensions().first()?).into(), loader.__limits()?.into())));
    let command = |CommandInfo { plugin, name, description }| format::Command { plugin, name, doc: description };
    let file: format::File = format::File {
        format: FORMAT,
        api: setup.api.clone(),
        every_handler_guards: setup.every_handler_guards,
        loaders: loaders.collect(),
        commands: setup.commands.into_iter().map(command).collect(),
        globals: setup.globals.iter().filter_map(|global| Some(global.named()?.0.into())).collect(),
        events,
        classes,
        types: writer.types.into_iter().map(|(_, named)| named).collect(),
    };
    Ok(serde_json::to_string_pretty(&file).map_err(|error| PluginError::Host(error.to_string()))? + "\n")
}
