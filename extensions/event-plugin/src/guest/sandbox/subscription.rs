//! The options that a guest gives with a handler.

use event_registry::{Position, Priority};

use crate::base::text::unknown;
use crate::guest::events::expose::HandlerOptions;
use crate::guest::events::schema::Schema;
use crate::guest::values::kind::{Field, TargetForm};
use crate::guest::values::value::Value;

const MAX_NAME: usize = 200;
/// For `before`, and for `after`.
const MAX_NAMES: usize = 64;
const OPTIONS: [&str; 8] =
    ["priority", "ignore_cancelled", "cancel_on_failure", "name", "before", "after", "target", "target_field"];

/// A handler's options, before they have been checked.
#[derive(Clone, Debug)]
pub struct Subscription {
    /// Its name in diagnostics, unless the options give one.
    pub name: String,
    /// Where it was written.
    pub position: Position,
    /// By name.
    pub options: Value,
}

/// The entries of a table whose keys are text. Nil counts as an empty one.
pub(crate) fn by_name(table: Value, what: &str) -> Result<Vec<(String, Value)>, String> {
    let entry = |(key, value): (Value, Value)| match key {
        Value::Text(key) => Ok((key, value)),
        other => Err(format!("each key of {what} has to be text, not {}", other.describe())),
    };
    match table {
        Value::Nil => Ok(Vec::new()),
        Value::List(items) if items.is_empty() => Ok(Vec::new()),
        Value::Map(entries) => entries.into_iter().map(entry).collect(),
        other => Err(format!("{what} have to be a table of names and values, not {}", other.describe())),
    }
}

fn priority(word: &str) -> Result<Priority, String> {
    let names: [String; 6] = Priority::ALL.map(|priority| format!("{priority:?}").to_lowercase());
    word.parse().map_err(|_| unknown("priority", word, names.iter().map(String::as_str)))
}

/// The handlers' names that the option `key` gives: one, or a list.
fn names(key: &str, given: Value) -> Result<Vec<String>, String> {
    let items: Vec<Value> = match given {
        Value::List(items) => items,
        Value::Map(entries) if entries.is_empty() => Vec::new(),
        one => vec![one],
    };
    if items.len() > MAX_NAMES {
        return Err(format!("`{key}` may have {MAX_NAMES} names"));
    }
    let name = |item: Value| match item {
        Value::Text(name) => Ok(name),
        other => Err(format!("`{key}` has to be a handler's name or a list of names, not {}", other.describe())),
    };
    items.into_iter().map(name).collect()
}

/// The target field that takes `value`, and in which form it takes it.
fn target(schema: &Schema, field: Option<&str>, value: &Value) -> Result<(usize, TargetForm, Value), String> {
    let mut fields: Vec<(usize, &Field)> = schema.fields.iter().enumerate().filter(|(_, field)| field.target).collect();
    let names: Vec<&str> = fields.iter().map(|(_, field)| field.name.as_str()).collect();
    fields.retain(|(_, known)| field.is_none_or(|field| field == known.name));
    let mut fitting = fields.iter().filter_map(|(index, field)| {
        field.target_forms.iter().find_map(|(form, kind)| Some((*index, *form, kind.accept(value.clone()).ok()?)))
    });
    match (fitting.next(), fitting.next(), field) {
        (Some(target), None, _) => Ok(target),
        (Some(_), Some(_), _) => {
            Err(format!("say which target this is, with `target_field`: `{}`", names.join("` or `")))
        }
        _ if names.is_empty() => Err(format!("`{}` has no target", schema.name)),
        (.., Some(field)) if fields.is_empty() => Err(unknown("target", field, names)),
        _ => {
            let forms = fields.iter().flat_map(|(_, field)| &field.target_forms);
            let kinds: Vec<String> = forms.map(|(_, kind)| kind.to_string()).collect();
            Err(format!("`target` has to be {}, not {}", kinds.join(" or "), value.describe()))
        }
    }
}

impl Subscription {
    pub(super) fn check(self, schema: &Schema) -> Result<HandlerOptions, String> {
        let Self { name, position, options: given } = self;
        let mut options: HandlerOptions = HandlerOptions {
            name,
            position,
            priority: Priority::Normal,
            ignore_cancelled: false,
            cancel_on_failure: false,
            before: Vec::new(),
            after: Vec::new(),
            target: None,
        };
        let (mut value, mut field): (Option<Value>, Option<String>) = (None, None);
        for (key, given) in by_name(given, "the options")? {
            match (key.as_str(), given) {
                ("priority", Value::Text(word)) => options.priority = priority(&word)?,
                ("ignore_cancelled", Value::Bool(on)) => options.ignore_cancelled = on,
                ("cancel_on_failure", Value::Bool(on)) => options.cancel_on_failure = on,
                ("name", Value::Text(name)) => options.name = name,
                ("before", given) => options.before = names(&key, given)?,
                ("after", given) => options.after = names(&key, given)?,
                ("target", given) => value = Some(given),
                ("target_field", Value::Text(name)) => field = Some(name),
                ("ignore_cancelled" | "cancel_on_failure", other) => {
                    return Err(format!("`{key}` has to be true or false, not {}", other.describe()));
                }
                (known, other) if OPTIONS.contains(&known) => {
                    return Err(format!("`{key}` has to be a string, not {}", other.describe()));
                }
                _ => return Err(unknown("option", &key, OPTIONS)),
            }
        }
        if options.before.iter().chain(&options.after).chain([&options.name]).any(|name| name.len() > MAX_NAME) {
            return Err(format!("a handler's name is at most {MAX_NAME} bytes"));
        } else if !schema.cancellable && (options.ignore_cancelled || options.cancel_on_failure) {
            return Err(format!(
                "`{}` cannot be cancelled; remove `ignore_cancelled` and `cancel_on_failure`",
                schema.name
            ));
        } else if value.is_some() || field.is_some() {
            options.target = Some(target(schema, field.as_deref(), &value.unwrap_or_default())?);
        }
        Ok(options)
    }
}
