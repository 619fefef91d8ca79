//! A value of any kind.

use super::object::Object;

/// The largest whole number below which a 64-bit float holds every whole number.
pub(super) const EXACT: i128 = 1 << 53;
/// How deep a guest's lists and maps may nest.
#[cfg(feature = "sandbox")]
pub const MAX_DEPTH: usize = 32;
/// How large a value a guest may hand over, since that memory is the host's.
const MAX_SIZE: usize = 1 << 20;

/// A field's value.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    #[default]
    Nil,
    /// A boolean.
    Bool(bool),
    /// A whole number, in the range of `i64` or of `u64`.
    Int(i128),
    /// Any other number.
    Float(f64),
    /// Text, or an enum's variant that holds nothing.
    Text(String),
    /// A list or a tuple.
    List(Vec<Value>),
    /// A map's entries, a record's fields by name, or an enum's variant as one name and what it holds.
    Map(Vec<(Value, Value)>),
    /// A handle to one of the host's objects.
    Object(Object),
}

impl Value {
    /// The same number as a float, if it is a whole number that a float holds exactly, and so do its neighbours.
    #[doc(hidden)]
    #[inline]
    pub fn exact_float(&self) -> Option<f64> {
        if let Self::Int(number) = *self {
            (-EXACT < number && number < EXACT).then_some(number as i64 as f64)
        } else {
            None
        }
    }

    /// The reverse, for a language that has only floats.
    #[doc(hidden)]
    #[inline]
    pub fn of_number(number: f64) -> Self {
        let whole: i64 = number as i64;
        let is_exact: bool = (whole as f64).to_bits() == number.to_bits() && whole.unsigned_abs() < EXACT as u64;
        if is_exact { Self::Int(whole.into()) } else { Self::Float(number) }
    }

    /// Its text in bytes, and one for each value.
    pub(crate) fn size(&self) -> usize {
        1 + match self {
            Self::Text(text) => text.len(),
            Self::List(items) => items.iter().map(Self::size).sum(),
            Self::Map(entries) => entries.iter().map(|(key, value)| key.size() + value.size()).sum(),
            _ => 0,
        }
    }

    /// As an error shows it.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Nil => "nil".into(),
            Self::Bool(value) => value.to_string(),
            Self::Int(number) => number.to_string(),
            Self::Float(number) => format!("{number:?}"),
            Self::Text(text) => format!("the text {:?}", &text[..text.floor_char_boundary(40)]),
            Self::List(_) => "a list".into(),
            Self::Map(_) => "a table".into(),
            Self::Object(object) => format!("a `{}`", object.class().name()),
        }
    }

    /// The step from a map to its entry for this key, as a script would write it.
    #[doc(hidden)]
    pub fn as_step(&self) -> String {
        match self {
            Self::Text(key) => format!(".{}", &key[..key.floor_char_boundary(40)]),
            other => format!("[{}]", other.describe()),
        }
    }
}

/// What is left of the size that one value may have.
#[derive(Debug)]
pub struct SizeBudget(usize);

impl Default for SizeBudget {
    fn default() -> Self {
        Self(MAX_SIZE)
    }
}

impl SizeBudget {
    /// For a value that the host made of `original`, and which a guest may have added to.
    #[cfg(feature = "sandbox")]
    pub fn beyond(original: &Value) -> Self {
        Self(MAX_SIZE.saturating_add(original.size()))
    }

    /// Takes off some bytes of text, or some values.
    #[inline]
    pub fn spend(&mut self, size: usize) -> Result<(), String> {
        self.0 = self.0.checked_sub(size).ok_or("the value is larger than 1 MiB")?;
        Ok(())
    }
}
