//! Checking a guest's value against a kind.

use super::kind::{Field, Kind, NamedType};
use super::value::{EXACT, SizeBudget, Value};
use crate::base::text::unknown;

const GAPS: &str = "a list has only the keys 1, 2, 3 and so on, without gaps";

/// What is wrong with a value, and where in it.
pub(crate) struct Mismatch {
    /// As a script would write it, such as `.tags[2]`.
    pub path: String,
    pub problem: String,
}

impl From<String> for Mismatch {
    fn from(problem: String) -> Self {
        Self { path: String::new(), problem }
    }
}

fn at(step: impl FnOnce() -> String) -> impl FnOnce(Mismatch) -> Mismatch {
    |mismatch| Mismatch { path: step() + &mismatch.path, ..mismatch }
}

impl Kind {
    /// The value as this kind holds it. Numbers change their form only where that loses nothing.
    #[inline]
    pub(crate) fn accept(&self, value: Value) -> Result<Value, Mismatch> {
        match (self, &value) {
            (Self::Int(min, max), Value::Int(number)) if (min..=max).contains(&number) => Ok(value),
            _ => Checker { around: Vec::new(), gaps: SizeBudget::default() }.check(self, value),
        }
    }
}

struct Checker<'a> {
    /// The records and enums that the value is a part of.
    around: Vec<&'a Kind>,
    gaps: SizeBudget,
}

impl<'a> Checker<'a> {
    fn check(&mut self, kind: &'a Kind, value: Value) -> Result<Value, Mismatch> {
        match (kind, value) {
            (Kind::Optional(_) | Kind::Nil, Value::Nil) => Ok(Value::Nil),
            (Kind::Optional(kind), value) => self.check(kind, value),
            (Kind::List(item), Value::List(items)) => self.list(items, std::iter::repeat(&**item)),
            (Kind::Tuple(kinds), Value::List(mut items)) if items.len() <= kinds.len() => {
                items.resize(kinds.len(), Value::Nil);
                self.list(items, kinds.iter())
            }
            (Kind::List(_) | Kind::Tuple(_), Value::Map(entries)) => {
                let items: Vec<Value> = self.fill_gaps(entries)?;
                self.check(kind, Value::List(items))
            }
            (Kind::Map(key, value), Value::Map(entries)) => self.map(key, value, entries),
            (Kind::Map(key, value), Value::List(items)) => {
                let entries = (1..).map(Value::Int).zip(items).filter(|(_, item)| *item != Value::Nil);
                self.map(key, value, entries.collect())
            }
            (Kind::Record(record), Value::Map(entries)) => self.inside(kind, |this| this.record(record, entries)),
            (Kind::Enum(choice), name @ Value::Text(_)) => {
                self.inside(kind, |this| this.variant(choice, name, Value::Nil))
            }
            (Kind::Enum(choice), Value::Map(mut entries)) if entries.len() == 1 => {
                let (name, content): (Value, Value) = entries.remove(0);
                self.inside(kind, |this| this.variant(choice, name, content))
            }
            (Kind::Recursive(name), value) => {
                let kind: &Kind =
                    Kind::named_among(&self.around, name).ok_or_else(|| format!("no type is named `{name}`"))?;
                self.check(kind, value)
            }
            (kind, value) => Ok(scalar(kind, value)?),
        }
    }

    fn inside(
        &mut self,
        kind: &'a Kind,
        check: impl FnOnce(&mut Self) -> Result<Value, Mismatch>,
    ) -> Result<Value, Mismatch> {
        self.around.push(kind);
        let checked: Result<Value, Mismatch> = check(self);
        self.around.pop();
        checked
    }

    /// The list that a table with gaps stands for.
    fn fill_gaps(&mut self, entries: Vec<(Value, Value)>) -> Result<Vec<Value>, String> {
        let mut items: Vec<Value> = Vec::new();
        for (key, item) in entries {
            let Value::Int(place @ 1..EXACT) = key else { return Err(format!("{GAPS}, and not {}", key.describe())) };
            let place: usize = usize::try_from(place).unwrap_or(usize::MAX);
            self.gaps.spend(place.saturating_sub(items.len()))?;
            items.resize(items.len().max(place), Value::Nil);
            items[place - 1] = item;
        }
        Ok(items)
    }

    fn list(&mut self, items: Vec<Value>, kinds: impl Iterator<Item = &'a Kind>) -> Result<Value, Mismatch> {
        let check = |(index, (item, kind)): (usize, (Value, &'a Kind))| {
            let is_gap: bool = item == Value::Nil && !kind.may_be_nil();
            let checked = if is_gap { Err(format!("expected {kind}; {GAPS}").into()) } else { self.check(kind, item) };
            checked.map_err(at(|| format!("[{}]", index + 1)))
        };
        items.into_iter().zip(kinds).enumerate().map(check).collect::<Result<_, _>>().map(Value::List)
    }

    fn map(&mut self, keys: &'a Kind, values: &'a Kind, entries: Vec<(Value, Value)>) -> Result<Value, Mismatch> {
        let check = |(key, value): (Value, Value)| {
            let key: Value = self.check(keys, key).map_err(|mismatch| format!("as a key, {}", mismatch.problem))?;
            let value: Value = self.check(values, value).map_err(at(|| key.as_step()))?;
            Ok((key, value))
        };
        entries.into_iter().map(check).collect::<Result<_, _>>().map(Value::Map)
    }

    /// Gives every field, in the record's order.
    fn record(&mut self, record: &'a NamedType, entries: Vec<(Value, Value)>) -> Result<Value, Mismatch> {
        let mut values: Vec<Value> = vec![Value::Nil; record.fields.len()];
        for (key, value) in entries {
            values[index_of(record, "field", &key)?] = value;
        }
        let check = |(field, value): (&'a Field, Value)| {
            let value: Value = self.check(&field.kind, value).map_err(at(|| format!(".{}", field.name)))?;
            Ok((Value::Text(field.name.clone()), value))
        };
        record.fields.iter().zip(values).map(check).collect::<Result<_, _>>().map(Value::Map)
    }

    fn variant(&mut self, choice: &'a NamedType, name: Value, content: Value) -> Result<Value, Mismatch> {
        let variant: &Field = &choice.fields[index_of(choice, "variant", &name)?];
        if content == Value::Nil && !variant.kind.may_be_nil() {
            return Err(format!("`{0}` holds {1}; write `{{ {0} = .. }}`", variant.name, variant.kind).into());
        }
        let content: Value = self.check(&variant.kind, content).map_err(at(|| name.as_step()))?;
        Ok(if content == Value::Nil { name } else { Value::Map(vec![(name, content)]) })
    }
}

fn index_of(named: &NamedType, what: &str, key: &Value) -> Result<usize, String> {
    let Value::Text(name) = key else { return Err(format!("a {what}'s name is text, not {}", key.describe())) };
    let names = || named.fields.iter().map(|field| field.name.as_str());
    names().position(|known| known == name).ok_or_else(|| unknown(what, name, names()))
}

fn scalar(kind: &Kind, value: Value) -> Result<Value, String> {
    let whole: Option<i128> = match &value {
        Value::Int(number) => Some(*number),
        Value::Float(number) if number.fract() == 0.0 && number.abs() < EXACT as f64 => Some(*number as i128),
        Value::Text(digits) if kind.is_wide() => digits.parse().ok(),
        _ => None,
    };
    match (kind, value, whole) {
        (Kind::Int(min, max), _, Some(number)) if (*min..=*max).contains(&number) => Ok(Value::Int(number)),
        (Kind::Int(..), Value::Float(number), None) if kind.is_wide() && number.fract() == 0.0 => {
            Err(format!("{number:?} may have been rounded; give a whole number this large as text"))
        }
        (Kind::Float, Value::Int(number), _) if number.unsigned_abs() < EXACT as u128 => {
            Ok(Value::Float(number as f64))
        }
        (Kind::Bool, value @ Value::Bool(_), _)
        | (Kind::Float, value @ Value::Float(_), _)
        | (Kind::Text, value @ Value::Text(_), _) => Ok(value),
        (Kind::Object(class), Value::Object(object), _) if object.class() == *class => Ok(Value::Object(object)),
        (_, value, _) => Err(format!("expected {kind}, got {}", value.describe())),
    }
}
