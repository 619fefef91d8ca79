//! Format 1 of a host file. A reader passes over keys that it does not know.

use std::collections::BTreeMap;
use std::time::Duration;

use semver::Version;
use serde::{Deserialize, Serialize};

use crate::base::limits::{self, LimitTable};
use crate::guest::values::kind::TargetForm;

pub(super) const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct File {
    pub format: u32,
    pub api: Version,
    pub every_handler_guards: bool,
    /// By the first file extension that each takes.
    pub loaders: BTreeMap<String, Loader>,
    pub commands: Vec<Command>,
    /// The names of the global objects that the host has given its manager.
    pub globals: Vec<String>,
    pub events: Vec<Event>,
    pub classes: Vec<Class>,
    /// Records and enums. Each names only those before it.
    pub types: Vec<Named>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Loader {
    limits: Limits,
    /// The plugins that have limits of their own.
    plugins: BTreeMap<String, Limits>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Limits {
    call_milliseconds: u64,
    hook_milliseconds: u64,
    memory: usize,
    failures: u32,
    storage: usize,
    objects: usize,
    component: usize,
    instances: usize,
    files: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Command {
    /// The compiled-in plugin that offers it, or empty.
    pub plugin: String,
    pub name: String,
    pub doc: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Event {
    pub name: String,
    pub doc: String,
    pub cancellable: bool,
    pub fireable: bool,
    /// The exposed events whose handlers it reaches too.
    pub ancestors: Vec<String>,
    pub fields: Vec<Field>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Field {
    pub name: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub doc: String,
    #[serde(rename = "type")]
    pub kind: Kind,
    pub writable: bool,
    /// What a guest may give as the `target`, if the field is one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub target: Vec<(Form, Kind)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Form {
    Field,
    Item,
    Computed,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Nil,
    Boolean,
    Integer(i128, i128),
    Number,
    Text,
    Optional(Box<Kind>),
    List(Box<Kind>),
    Tuple(Vec<Kind>),
    Map(Box<Kind>, Box<Kind>),
    /// An index into the file's `types`.
    Type(usize),
    /// The record or enum of this name that it is a part of.
    Recursive(String),
    /// An index into the file's `classes`.
    Class(usize),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Named {
    pub name: String,
    pub doc: String,
    pub is_enum: bool,
    pub fields: Vec<Field>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Class {
    pub name: String,
    pub doc: String,
    pub global: Option<String>,
    pub methods: Vec<Method>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Method {
    pub name: String,
    pub doc: String,
    pub parameters: Vec<Field>,
    pub result: Kind,
    pub permission: Option<String>,
    pub answers_later: bool,
}

impl From<TargetForm> for Form {
    fn from(form: TargetForm) -> Self {
        match form {
            TargetForm::Field => Self::Field,
            TargetForm::Item => Self::Item,
            TargetForm::Itself => Self::Computed,
        }
    }
}

impl From<Form> for TargetForm {
    fn from(form: Form) -> Self {
        match form {
            Form::Field => Self::Field,
            Form::Item => Self::Item,
            Form::Computed => Self::Itself,
        }
    }
}

impl From<&LimitTable> for Loader {
    fn from(table: &LimitTable) -> Self {
        let written = |own: &limits::Limits| {
            let limits::Limits {
                call_time,
                hook_time,
                memory,
                failures,
                storage,
                objects,
                component,
                instances,
                files,
            } = *own;
            let [call_milliseconds, hook_milliseconds] =
                [call_time, hook_time].map(|time| time.as_millis().try_into().unwrap_or(u64::MAX));
            Limits {
                call_milliseconds,
                hook_milliseconds,
                memory,
                failures,
                storage,
                objects,
                component,
                instances,
                files,
            }
        };
        let plugins = table.own.iter().map(|(name, own)| (name.clone(), written(own))).collect();
        Self { limits: written(&table.general), plugins }
    }
}

impl From<&Loader> for LimitTable {
    fn from(loader: &Loader) -> Self {
        let read = |own: &Limits| {
            let Limits { memory, failures, storage, objects, component, instances, files, .. } = *own;
            let [call_time, hook_time] = [own.call_milliseconds, own.hook_milliseconds].map(Duration::from_millis);
            limits::Limits { call_time, hook_time, memory, failures, storage, objects, component, instances, files }
        };
        let mut table: Self = Self::new(read(&loader.limits));
        loader.plugins.iter().for_each(|(name, own)| table.set(name, read(own)));
        table
    }
}
