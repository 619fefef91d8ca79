//! Events, as the host's definitions declare them.

use ciborium::Value;
use serde::de::DeserializeOwned;

use crate::wire::{Error, ask, decode, decode_fields, from_value, host};

/// An event. The host's definitions implement this, and [`#[derive(Event)]`](macro@crate::Event) does for a plugin's own.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not one of the host's events",
    note = "they are in the module that the host generates with `rust_definitions`"
)]
pub trait Event: Sized + 'static {
    /// Its stable name.
    const NAME: &'static str;
    #[doc(hidden)]
    const __CANCELLABLE: bool;
    #[doc(hidden)]
    fn __read(fields: &mut Fields<'_>) -> Result<Self, Error>;
    /// The fields that can be changed, and the others if asked for.
    #[doc(hidden)]
    fn __values(&self, all: bool) -> Result<Vec<(&'static str, Value)>, Error>;
}

/// An event that handlers can cancel.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be cancelled",
    note = "remove `ignore_cancelled` and `cancel_on_failure` from its handlers"
)]
pub trait Cancellable: Event {
    /// Sets `cancelled`.
    fn set_cancelled(&mut self, cancelled: bool);

    /// Reads it.
    fn is_cancelled(&self) -> bool;

    /// Sets it to `true`.
    fn cancel(&mut self) {
        self.set_cancelled(true);
    }
}

#[doc(hidden)]
pub fn cancellable<E: Cancellable>() {}

/// Those that the host has handed over, and that have not been taken. The next one is the last.
#[doc(hidden)]
pub struct Fields<'a>(Vec<(&'a str, Value)>);

#[doc(hidden)]
impl<'a> Fields<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut fields: Vec<(&str, Value)> = decode_fields(bytes)?;
        fields.reverse();
        Ok(Self(fields))
    }

    pub fn get<T: DeserializeOwned>(&mut self, name: &str) -> Result<T, Error> {
        let read = match self.0.iter().rposition(|(key, _)| *key == name) {
            Some(index) => from_value(&self.0.remove(index).1),
            None => from_value(&decode(&ask(|| host::get(name))?)?),
        };
        // The host knows this crate's components by these words.
        read.map_err(|error| {
            Error(format!("`{name}` is not as the plugin expects; generate the host's definitions again ({error})"))
        })
    }
}

/// The fields that cannot be changed are behind a `Deref`, so they read like the others.
#[doc(hidden)]
#[macro_export]
macro_rules! __event {
    (
        $(#[$doc:meta])* $name:ident, $fixed:ident = $stable:literal;
        read { $($(#[$read_doc:meta])* $read:ident: $read_ty:ty = $read_key:literal,)* }
        write { $($(#[$write_doc:meta])* $write:ident: $write_ty:ty = $write_key:literal,)* }
        $($cancellable:ident)?
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            __read: $fixed,
            $($(#[$write_doc])* pub $write: $write_ty,)*
        }

        /// The fields that a plugin only reads.
        #[derive(Clone, Debug, PartialEq)]
        pub struct $fixed {
            $($(#[$read_doc])* pub $read: $read_ty,)*
        }

        impl $name {
            /// One to fire, or for a test.
            pub fn new($($read: $read_ty,)* $($write: $write_ty,)*) -> Self {
                Self { __read: $fixed { $($read,)* }, $($write,)* }
            }
        }

        impl ::core::ops::Deref for $name {
            type Target = $fixed;

            fn deref(&self) -> &$fixed {
                &self.__read
            }
        }

        impl $crate::Event for $name {
            const NAME: &'static str = $stable;
            const __CANCELLABLE: bool = !::core::stringify!($($cancellable)?).is_empty();

            fn __read(_fields: &mut $crate::__private::Fields) -> Result<Self, $crate::Error> {
                Ok(Self::new($(_fields.get($read_key)?,)* $(_fields.get($write_key)?,)*))
            }

            fn __values(&self, all: bool) -> Result<Vec<(&'static str, $crate::__private::Value)>, $crate::Error> {
                let mut values = ::std::vec![$(($write_key, $crate::__private::to_value(&self.$write)?),)*];
                values.extend(if all { ::std::vec![$(($read_key, $crate::__private::to_value(&self.$read)?),)*] } else { Vec::new() });
                Ok(values)
            }
        }

        $crate::__event!(@ $name $($cancellable)?);
    };
    (@ $name:ident) => {};
    (@ $name:ident cancellable) => {
        impl $crate::Cancellable for $name {
            fn set_cancelled(&mut self, cancelled: bool) {
                self.cancelled = cancelled;
            }

            fn is_cancelled(&self) -> bool {
                self.cancelled
            }
        }
    };
}
