//! The types of values, as guests see them.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

pub(crate) use event_registry::__private::StateRef;

use super::value::{EXACT, Value};
use crate::base::shield::BoxFuture;
use crate::base::text::unknown;

/// A field's type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A boolean.
    Bool,
    /// A whole number between these two, both included.
    Int(i128, i128),
    /// A number.
    Float,
    /// Text.
    Text,
    /// Nil, or a value of this kind.
    Optional(Box<Kind>),
    /// A list of values of this kind.
    List(Box<Kind>),
    /// Always nil.
    Nil,
    /// A list with one value of each of these kinds.
    Tuple(Vec<Kind>),
    /// A map from the first kind to the second.
    Map(Box<Kind>, Box<Kind>),
    /// A value for each of the type's fields.
    Record(Arc<NamedType>),
    /// One of the type's fields, which are its variants. One that holds nothing is of the kind `Nil`.
    Enum(Arc<NamedType>),
    /// The record or enum of this name that this is a part of.
    Recursive(String),
    /// A handle to an object of this class.
    Object(&'static Class),
}

/// A field of an event or a record, a variant of an enum, or a parameter of a method.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its type.
    pub kind: Kind,
    /// Whether handlers may change it.
    pub writable: bool,
    /// Whether it is one of its event's targets.
    pub target: bool,
    /// Its doc comment.
    pub doc: String,
    /// What a guest may give as a `target` of this field, in the order in which that is tried.
    pub(crate) target_forms: Vec<(TargetForm, Kind)>,
}

/// What the value that a guest gives as its `target` stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TargetForm {
    /// The field.
    Field,
    /// One item of the field, which is a list.
    Item,
    /// The target that the host takes out of the field, or computes from it.
    Itself,
}

/// A record or an enum.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedType {
    /// Its name.
    pub name: String,
    /// Its doc comment.
    pub doc: String,
    /// Its fields or variants.
    pub fields: Vec<Field>,
}

/// A type whose methods guests call; see [`macro@crate::object`].
pub struct Class {
    name: &'static str,
    doc: &'static str,
    global: Option<&'static str>,
    /// Made when they are first needed, since their types may lead back here.
    methods: OnceLock<Vec<Method>>,
    make_methods: fn() -> Vec<Method>,
}

/// The host's state, whatever its type.
pub(crate) type AnyState<'a> = StateRef<'a, dyn Any>;

/// What a call of a method gives.
pub enum Answer {
    /// Its result.
    Now(Value),
    /// That of an `async fn`.
    Later(BoxFuture<'static, Result<Value, String>>),
}

/// Takes the method itself, the object, arguments of the right kinds, and the state if there is one.
pub(crate) type Invoke = fn(&Method, Value, Vec<Value>, Option<AnyState<'_>>) -> Result<Answer, String>;

/// A method that guests call.
#[derive(Debug)]
#[non_exhaustive]
pub struct Method {
    /// Its name.
    pub name: &'static str,
    /// Its doc comment.
    pub doc: &'static str,
    /// What a guest passes.
    pub parameters: Vec<Field>,
    /// What it gets back.
    pub result: Kind,
    /// The permission that it needs.
    pub permission: Option<&'static str>,
    /// Whether it is `async`, so that a guest calls it from a task.
    pub answers_later: bool,
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    pub(crate) invoke: Invoke,
}

impl Class {
    #[doc(hidden)]
    pub const fn __new(
        name: &'static str,
        doc: &'static str,
        global: Option<&'static str>,
        methods: fn() -> Vec<Method>,
    ) -> Self {
        Self { name, doc, global, methods: OnceLock::new(), make_methods: methods }
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The doc comment of its `impl` block.
    pub fn doc(&self) -> &'static str {
        self.doc
    }

    /// The name under which every guest has one of these.
    pub fn global(&self) -> Option<&'static str> {
        self.global
    }

    /// Its methods.
    pub fn methods(&self) -> &[Method] {
        self.methods.get_or_init(self.make_methods)
    }

    /// For a class that is read from a file, before its methods are asked for.
    #[cfg(feature = "sandbox")]
    pub(crate) fn set_methods(&self, methods: Vec<Method>) {
        self.methods.get_or_init(|| methods);
    }

    #[doc(hidden)]
    pub fn method(&self, name: &str) -> Result<&Method, String> {
        let missing =
            || format!("`{}`: {}", self.name, unknown("method", name, self.methods().iter().map(|method| method.name)));
        self.methods().iter().find(|method| method.name == name).ok_or_else(missing)
    }
}

impl PartialEq for Class {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Class {}

impl fmt::Debug for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Class").field(&self.name).finish()
    }
}

impl Kind {
    /// What `Recursive(name)` stands for: the innermost record or enum of that name among those `around` it.
    pub(super) fn named_among<'a>(around: &[&'a Self], name: &str) -> Option<&'a Self> {
        around
            .iter()
            .copied()
            .rfind(|kind| matches!(kind, Self::Record(named) | Self::Enum(named) if named.name == name))
    }

    /// Reads a kind as guests declare it: `boolean`, `integer`, `number` or `string`, then `[]` for a list, then `?`
    /// if it may be nil.
    #[doc(hidden)]
    pub fn parse(text: &str) -> Result<Self, String> {
        let (text, optional) = text.strip_suffix('?').map_or((text, false), |text| (text, true));
        let (text, list) = text.strip_suffix("[]").map_or((text, false), |text| (text, true));
        let integer: Self = Self::Int(i64::MIN.into(), i64::MAX.into());
        let kinds = [("boolean", Self::Bool), ("integer", integer), ("number", Self::Float), ("string", Self::Text)];
        let found = kinds.iter().find(|(name, _)| *name == text);
        let kind = found.ok_or_else(|| unknown("type", text, kinds.iter().map(|(name, _)| *name)))?.1.clone();
        let kind = if list { Self::List(Box::new(kind)) } else { kind };
        Ok(if optional { Self::Optional(Box::new(kind)) } else { kind })
    }

    /// Whether it has whole numbers that a float cannot hold, which then travel as text where there are only floats.
    #[doc(hidden)]
    pub fn is_wide(&self) -> bool {
        matches!(self, Self::Int(min, max) if *min <= -EXACT || *max >= EXACT)
    }

    pub(crate) fn may_be_nil(&self) -> bool {
        matches!(self, Self::Optional(_) | Self::Nil)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => f.write_str("a boolean"),
            Self::Int(min, max) => write!(f, "an integer from {min} to {max}"),
            Self::Float => f.write_str("a number"),
            Self::Text => f.write_str("text"),
            Self::Optional(kind) => write!(f, "{kind}, or nil"),
            Self::List(kind) => write!(f, "a list, each {kind}"),
            Self::Nil => f.write_str("nil"),
            Self::Tuple(kinds) => {
                write!(f, "a list of: {}", kinds.iter().map(Self::to_string).collect::<Vec<_>>().join("; "))
            }
            Self::Map(key, value) => write!(f, "a map from {key} to {value}"),
            Self::Record(named) | Self::Enum(named) => write!(f, "a `{}`", named.name),
            Self::Recursive(name) => write!(f, "a `{name}`"),
            Self::Object(class) => write!(f, "a `{}`", class.name),
        }
    }
}
