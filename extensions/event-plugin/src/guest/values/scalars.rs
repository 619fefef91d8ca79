//! Booleans, numbers and text.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::kind::Kind;
use super::traits::{FromValue, ReadValue, WriteValue, unexpected};
use super::value::Value;

/// `$from` takes what the variant holds, and may refuse it.
macro_rules! scalar {
    ($($ty:ty),* => $kind:expr, $variant:ident, $read:expr, never_refuses = $never:literal, $from:expr) => {$(
        #[diagnostic::do_not_recommend]
        impl ReadValue for $ty {
            fn kind() -> Kind {
                $kind
            }

            #[inline]
            fn read(&self) -> Value {
                let read: fn(&Self) -> _ = $read;
                Value::$variant(read(self))
            }
        }

        #[diagnostic::do_not_recommend]
        impl FromValue for $ty {
            const __NEVER_REFUSES: bool = $never;

            #[inline]
            fn from_value(value: Value) -> Result<Self, String> {
                if let Value::$variant(value) = value { $from(value) } else { Err(unexpected::<Self>(&value)) }
            }
        }
    )*};
}

fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(text: String) -> Result<T, String> {
    text.parse().map_err(|error| format!("{error}: {}", Value::Text(text).describe()))
}

fn narrow(number: f64) -> Result<f32, String> {
    let narrow: f32 = number as f32;
    if narrow.is_finite() == number.is_finite() {
        Ok(narrow)
    } else {
        Err(format!("{number:?} is too large for a 32-bit float"))
    }
}

fn seconds(number: f64) -> Result<Duration, String> {
    Duration::try_from_secs_f64(number).map_err(|_| format!("expected a time in seconds, got {number:?}"))
}

scalar!(bool => Kind::Bool, Bool, |value| *value, never_refuses = true, Ok);
scalar!(String => Kind::Text, Text, String::clone, never_refuses = true, Ok);
scalar!(f64 => Kind::Float, Float, |value| *value, never_refuses = true, Ok);
scalar!(f32 => Kind::Float, Float, |value| f64::from(*value), never_refuses = false, narrow);
scalar!(Duration => Kind::Float, Float, Duration::as_secs_f64, never_refuses = false, seconds);
scalar!(char, IpAddr, SocketAddr => Kind::Text, Text, Self::to_string, never_refuses = false, parse);
#[cfg(feature = "uuid")]
scalar!(uuid::Uuid => Kind::Text, Text, Self::to_string, never_refuses = false, parse);
scalar!(
    i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => Kind::Int(Self::MIN as i128, Self::MAX as i128), Int,
    |value| *value as i128, never_refuses = true, |value| Self::try_from(value).map_err(|_| unexpected::<Self>(&Value::Int(value)))
);

macro_rules! in_place {
    ($($ty:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl WriteValue for $ty {
            fn write(&mut self, value: Value) {
                if let Ok(value) = Self::from_value(value) {
                    *self = value;
                }
            }
        }
    )*};
}

in_place!(bool, String, f32, f64, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

impl ReadValue for str {
    fn kind() -> Kind {
        Kind::Text
    }

    fn read(&self) -> Value {
        Value::Text(self.to_owned())
    }
}

#[diagnostic::do_not_recommend]
impl WriteValue for Cow<'_, str> {
    fn write(&mut self, value: Value) {
        self.to_mut().write(value);
    }
}

#[diagnostic::do_not_recommend]
impl ReadValue for () {
    fn kind() -> Kind {
        Kind::Nil
    }

    fn read(&self) -> Value {
        Value::Nil
    }
}

#[diagnostic::do_not_recommend]
impl FromValue for () {
    fn from_value(_: Value) -> Result<Self, String> {
        Ok(())
    }
}
