//! The events that plugins declare, and the types of their fields.

use crate::event::Event;

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event of a plugin's own",
    note = "a plugin declares its own structs that have `#[derive(Event)]`, and not the host's events"
)]
#[doc(hidden)]
pub trait Declared: Event {
    /// By field, without `cancelled`.
    fn types() -> Vec<(&'static str, String)>;
}

#[diagnostic::on_unimplemented(
    message = "a plugin's event cannot have a field of type `{Self}`",
    note = "use `bool`, a number or `String`, a `Vec` of one of those, or an `Option` of either"
)]
#[doc(hidden)]
pub trait FieldType {
    /// As the host spells it.
    fn name() -> String;
}

macro_rules! field_types {
    ($($name:literal: $($ty:ty),*;)*) => {$($(
        field_types!($ty => $name, "");
        field_types!(Option<$ty> => $name, "?");
        field_types!(Vec<$ty> => $name, "[]");
        field_types!(Option<Vec<$ty>> => $name, "[]?");
    )*)*};
    ($ty:ty => $name:literal, $ending:literal) => {
        #[diagnostic::do_not_recommend]
        impl FieldType for $ty {
            fn name() -> String {
                concat!($name, $ending).into()
            }
        }
    };
}

field_types! {
    "boolean": bool;
    "integer": i8, i16, i32, i64, isize, u8, u16, u32, u64, usize;
    "number": f32, f64;
    "string": String;
}
