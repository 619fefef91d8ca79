//! A serializer that writes nothing, and fails at the first float that JSON has no number for.

use serde::ser::{self, Error as _, Serialize, Serializer};
use serde_json::Error;

pub(crate) struct Finite;

/// Methods that return `$value` whatever they are given.
macro_rules! accept {
    ($output:ty = $value:expr; $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self $(, _: $argument)*) -> Result<$output, Error> {
            Ok($value)
        }
    )*};
}

/// Methods that look into their last argument.
macro_rules! descend {
    ($($method:ident($receiver:ty $(, $argument:ty)*))*) => {$(
        fn $method<T: Serialize + ?Sized>(self: $receiver $(, _: $argument)*, value: &T) -> Result<(), Error> {
            value.serialize(Finite)
        }
    )*};
}

impl Serializer for Finite {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f32(self, value: f32) -> Result<(), Error> {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Result<(), Error> {
        if value.is_finite() { Ok(()) } else { Err(Error::custom(format_args!("JSON has no number for {value}"))) }
    }

    accept! { () = ();
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_none() serialize_unit() serialize_unit_struct(&str) serialize_unit_variant(&str, u32, &str)
    }

    accept! { Self = Finite;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(&str, usize) serialize_tuple_variant(&str, u32, &str, usize)
        serialize_struct(&str, usize) serialize_struct_variant(&str, u32, &str, usize)
    }

    descend! {
        serialize_some(Self) serialize_newtype_struct(Self, &str) serialize_newtype_variant(Self, &str, u32, &str)
    }
}

/// The impl of one of serde's traits for the parts of a value, given all its methods but `end`.
macro_rules! compound {
    ($kind:ident: $($methods:tt)*) => {
        impl ser::$kind for Finite {
            type Ok = ();
            type Error = Error;
            $($methods)*
            accept! { () = (); end() }
        }
    };
}

/// Looks into a field, and names it in the error.
macro_rules! named_field {
    () => {
        fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &str, value: &T) -> Result<(), Error> {
            value.serialize(Finite).map_err(|error| Error::custom(format_args!("in `{name}`: {error}")))
        }
    };
}

compound!(SerializeSeq: descend! { serialize_element(&mut Self) });
compound!(SerializeTuple: descend! { serialize_element(&mut Self) });
compound!(SerializeTupleStruct: descend! { serialize_field(&mut Self) });
compound!(SerializeTupleVariant: descend! { serialize_field(&mut Self) });
compound!(SerializeMap: descend! { serialize_key(&mut Self) serialize_value(&mut Self) });
compound!(SerializeStruct: named_field!(););
compound!(SerializeStructVariant: named_field!(););
