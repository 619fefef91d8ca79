//! The values that guests exchange with events.

use std::fmt;

/// The largest whole number below which a 64-bit float holds every whole number.
const EXACT: i128 = 1 << 53;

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
    /// Text.
    Text(String),
    /// A list.
    List(Vec<Value>),
}

impl Value {
    /// The same number as a float, if it is a whole number that a float holds exactly, and so do its neighbours.
    #[doc(hidden)]
    pub fn exact_float(&self) -> Option<f64> {
        if let Self::Int(number) = *self { (number.abs() < EXACT).then_some(number as f64) } else { None }
    }

    /// About how much memory it takes.
    pub(super) fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text) => text.len(),
                Self::List(items) => items.iter().map(Self::size).sum(),
                _ => 0,
            }
    }

    fn describe(&self) -> String {
        match self {
            Self::Nil => "nil".into(),
            Self::Bool(value) => value.to_string(),
            Self::Int(number) => number.to_string(),
            Self::Float(number) => format!("{number:?}"),
            Self::Text(text) => format!("the text {:?}", &text[..text.floor_char_boundary(40)]),
            Self::List(_) => "a list".into(),
        }
    }
}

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
}

impl Kind {
    /// Reads a kind as guests declare it: `boolean`, `integer`, `number` or `string`, then `[]` for a list, then `?`
    /// if it may be nil.
    ///
    /// # Errors
    ///
    /// With the nearest right name, if it is none of these.
    #[doc(hidden)]
    pub fn parse(text: &str) -> Result<Self, String> {
        let (text, optional) = text.strip_suffix('?').map_or((text, false), |text| (text, true));
        let (text, list) = text.strip_suffix("[]").map_or((text, false), |text| (text, true));
        let kinds =
            [("boolean", Self::Bool), ("integer", i64::kind()), ("number", Self::Float), ("string", Self::Text)];
        let found = kinds.iter().find(|(name, _)| *name == text);
        let kind = found.ok_or_else(|| super::unknown("type", text, kinds.iter().map(|(name, _)| *name)))?.1.clone();
        let kind = if list { Self::List(Box::new(kind)) } else { kind };
        Ok(if optional { Self::Optional(Box::new(kind)) } else { kind })
    }

    /// Whether it has whole numbers that a float cannot hold, which then travel as text where there are only floats.
    #[doc(hidden)]
    pub fn is_wide(&self) -> bool {
        matches!(self, Self::Int(min, max) if *min <= -EXACT || *max >= EXACT)
    }

    /// The value as this kind holds it. Numbers change their form only where that loses nothing.
    pub(super) fn accept(&self, value: Value) -> Result<Value, String> {
        let whole = match &value {
            Value::Int(number) => Some(*number),
            Value::Float(number) if number.fract() == 0.0 && number.abs() < EXACT as f64 => Some(*number as i128),
            Value::Text(digits) if self.is_wide() => digits.parse().ok(),
            _ => None,
        };
        match (self, value, whole) {
            (Self::Int(min, max), _, Some(number)) if (*min..=*max).contains(&number) => Ok(Value::Int(number)),
            (Self::Int(..), Value::Float(number), None) if self.is_wide() && number.fract() == 0.0 => {
                Err(format!("{number:?} may have been rounded; give a whole number this large as text"))
            }
            (Self::Float, Value::Int(number), _) if number.abs() < EXACT => Ok(Value::Float(number as f64)),
            (Self::Bool, value @ Value::Bool(_), _)
            | (Self::Float, value @ Value::Float(_), _)
            | (Self::Text, value @ Value::Text(_), _)
            | (Self::Optional(_), value @ Value::Nil, _) => Ok(value),
            (Self::Optional(kind), value, _) => kind.accept(value),
            (Self::List(kind), Value::List(items), _) => {
                items.into_iter().map(|item| kind.accept(item)).collect::<Result<_, _>>().map(Value::List)
            }
            (_, value, _) => Err(format!("expected {self}, got {}", value.describe())),
        }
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
        }
    }
}

/// A type that guests can read. Implement it to expose a field of your own type as one of the [`Kind`]s.
#[diagnostic::on_unimplemented(
    message = "guests cannot read a field of type `{Self}`",
    note = "expose booleans, numbers and text, or options, vectors and references of those; or implement `ReadValue`"
)]
pub trait ReadValue {
    /// How guests see the type.
    fn kind() -> Kind;

    /// The value, which is of that kind.
    fn read(&self) -> Value;
}

/// A type that guests can change.
#[diagnostic::on_unimplemented(
    message = "guests cannot change a field of type `{Self}`",
    note = "use `#[expose(read)]`, or a type that owns its value, or implement `WriteValue`"
)]
pub trait WriteValue: ReadValue {
    /// Takes a value that has been checked against [`kind`](ReadValue::kind).
    fn write(&mut self, value: Value);
}

macro_rules! plain {
    ($($ty:ty),* => $kind:expr, $variant:ident, $read:expr, $write:expr) => {$(
        #[diagnostic::do_not_recommend]
        impl ReadValue for $ty {
            fn kind() -> Kind {
                $kind
            }

            fn read(&self) -> Value {
                let read: fn(&Self) -> _ = $read;
                Value::$variant(read(self))
            }
        }

        #[diagnostic::do_not_recommend]
        impl WriteValue for $ty {
            fn write(&mut self, value: Value) {
                if let Value::$variant(value) = value {
                    *self = $write(value);
                }
            }
        }
    )*};
}

plain!(bool => Kind::Bool, Bool, |value| *value, std::convert::identity);
plain!(String => Kind::Text, Text, String::clone, std::convert::identity);
plain!(f32 => Kind::Float, Float, |value| f64::from(*value), |value| value as Self);
plain!(f64 => Kind::Float, Float, |value| *value, std::convert::identity);
plain!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => Kind::Int(Self::MIN as i128, Self::MAX as i128), Int, |value| *value as i128, |value| value as Self);

impl ReadValue for str {
    fn kind() -> Kind {
        Kind::Text
    }

    fn read(&self) -> Value {
        Value::Text(self.to_owned())
    }
}

impl<T: ReadValue> ReadValue for [T] {
    fn kind() -> Kind {
        Kind::List(Box::new(T::kind()))
    }

    fn read(&self) -> Value {
        Value::List(self.iter().map(T::read).collect())
    }
}

macro_rules! like {
    ($([$($generics:tt)*] $ty:ty => $inner:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> ReadValue for $ty {
            fn kind() -> Kind {
                <$inner>::kind()
            }

            fn read(&self) -> Value {
                <$inner>::read(self)
            }
        }
    )*};
}

like! {
    [T: ReadValue + ?Sized] &T => T;
    [T: ReadValue + ?Sized] &mut T => T;
    [T: ReadValue + ?Sized] std::sync::Arc<T> => T;
    [T: ReadValue] Vec<T> => [T];
}

impl<T: ReadValue> ReadValue for Option<T> {
    fn kind() -> Kind {
        Kind::Optional(Box::new(T::kind()))
    }

    fn read(&self) -> Value {
        self.as_ref().map_or(Value::Nil, T::read)
    }
}

fn written<T: WriteValue + Default>(value: Value) -> T {
    let mut new = T::default();
    new.write(value);
    new
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue + Default> WriteValue for Option<T> {
    fn write(&mut self, value: Value) {
        *self = (value != Value::Nil).then(|| written(value));
    }
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue + Default> WriteValue for Vec<T> {
    fn write(&mut self, value: Value) {
        if let Value::List(items) = value {
            *self = items.into_iter().map(written).collect();
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue> WriteValue for &mut T {
    fn write(&mut self, value: Value) {
        T::write(self, value);
    }
}
