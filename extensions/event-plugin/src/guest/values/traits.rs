//! How Rust types become values, and come back.

use std::sync::Arc;

use super::kind::Kind;
use super::value::Value;

/// A type that guests can read. Derive [`ExposeValue`](macro@crate::ExposeValue), or implement it by hand.
#[diagnostic::on_unimplemented(
    message = "guests cannot read a field of type `{Self}`",
    note = "give a type of your own `#[derive(ExposeValue)]`, or an `#[event_plugin::object]` impl and an `Arc`",
    note = "for a type of another crate, use `#[expose(with = module)]`"
)]
pub trait ReadValue {
    /// How guests see the type.
    fn kind() -> Kind;

    /// The value, which is of that kind.
    fn read(&self) -> Value;
}

/// A type that guests can make: to change a field, to call a method, or to name a target.
#[diagnostic::on_unimplemented(
    message = "guests cannot make a value of type `{Self}`",
    note = "use a type that owns its value; give one of your own `#[derive(ExposeValue)]`, or implement `FromValue`",
    note = "a record that guests only read needs `#[expose(read)]` below its derive"
)]
pub trait FromValue: ReadValue + Sized + 'static {
    /// Whether every value of its kind will do.
    #[doc(hidden)]
    const __NEVER_REFUSES: bool = false;

    /// Takes a value that has been checked against [`kind`](ReadValue::kind).
    ///
    /// # Errors
    ///
    /// To refuse it, in words for the guest's author.
    fn from_value(value: Value) -> Result<Self, String>;
}

/// A type that guests change in place. Unlike [`FromValue`], it cannot refuse a value.
#[diagnostic::on_unimplemented(
    message = "guests cannot change a field of type `{Self}`",
    note = "use `#[expose(read)]`, or a type that owns its value, or implement `FromValue`"
)]
pub trait WriteValue: ReadValue {
    /// Takes a value that has been checked against [`kind`](ReadValue::kind).
    fn write(&mut self, value: Value);
}

/// What guests can read inside an `Arc`: any value, and an object, whose handle needs the `Arc`.
#[diagnostic::on_unimplemented(
    message = "guests cannot read an `Arc<{Self}>`",
    note = "to let guests call its methods, put `#[event_plugin::object]` on an `impl` block of the type",
    note = "to let them read a copy, give it `#[derive(ExposeValue)]`"
)]
pub trait ReadShared {
    /// That of the `Arc`.
    fn kind() -> Kind;
    /// Its value.
    fn read(this: &Arc<Self>) -> Value;
}

/// The same for [`FromValue`].
#[diagnostic::on_unimplemented(message = "guests cannot make an `Arc<{Self}>`")]
pub trait FromShared: ReadShared + 'static {
    /// Makes the `Arc`.
    fn from_value(value: Value) -> Result<Arc<Self>, String>;
}

#[diagnostic::do_not_recommend]
impl<T: ReadValue + ?Sized> ReadShared for T {
    fn kind() -> Kind {
        <T as ReadValue>::kind()
    }

    fn read(this: &Arc<Self>) -> Value {
        <T as ReadValue>::read(this)
    }
}

#[diagnostic::do_not_recommend]
impl<T: FromValue> FromShared for T {
    fn from_value(value: Value) -> Result<Arc<Self>, String> {
        <T as FromValue>::from_value(value).map(Arc::new)
    }
}

impl<T: ReadShared + ?Sized> ReadValue for Arc<T> {
    fn kind() -> Kind {
        T::kind()
    }

    fn read(&self) -> Value {
        T::read(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T: FromShared + ?Sized> FromValue for Arc<T> {
    fn from_value(value: Value) -> Result<Self, String> {
        T::from_value(value)
    }
}

/// The error for a value that has not been checked against the kind of `T`.
pub(crate) fn unexpected<T: ReadValue + ?Sized>(value: &Value) -> String {
    format!("expected {}, got {}", <T as ReadValue>::kind(), value.describe())
}
