//! Handles to the host's objects.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use ciborium::Value;
use ciborium::tag::Required;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::tasks::called_back;
use crate::wire::{Error, ask, decode, encode, from_value, host};

type Identifier = Required<u64, 39>;

/// Whether the host keeps the object's number valid for this handle.
#[derive(Debug, Default)]
struct Claim {
    number: u64,
    is_kept: Cell<bool>,
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.is_kept.get() {
            host::release(self.number);
        }
    }
}

thread_local! {
    /// The handles that the running export has been given.
    static NEW: RefCell<Vec<Weak<Claim>>> = const { RefCell::new(Vec::new()) };
}

/// Asks the host to keep the objects whose handles outlive the running export. Most do not, and cost no call.
pub(crate) fn keep_survivors() {
    for claim in NEW.take().iter().filter_map(Weak::upgrade) {
        claim.is_kept.set(host::keep(claim.number).is_ok());
    }
}

#[diagnostic::on_unimplemented(message = "`{Self}` is not a handle to one of the host's objects")]
#[doc(hidden)]
pub trait Handle {
    fn __object(&self) -> &Object;
}

#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Object(Rc<Claim>);

#[doc(hidden)]
impl Object {
    pub fn number(&self) -> u64 {
        self.0.number
    }

    pub fn invoke<R: DeserializeOwned>(&self, method: &str, arguments: Vec<Value>) -> Result<R, Error> {
        from_value(&decode(&ask(|| host::invoke(self.number(), method, &encode(&Value::Array(arguments))))?)?)
    }

    pub async fn invoke_later<R: DeserializeOwned + 'static>(
        &self,
        method: &str,
        arguments: Vec<Value>,
    ) -> Result<R, Error> {
        let tell = |id: u32| host::invoke_later(self.number(), method, &encode(&Value::Array(arguments)), id);
        called_back(tell, || from_value(&decode(&ask(host::answer)?)?)).await
    }
}

#[doc(hidden)]
pub fn global<T: DeserializeOwned>(name: &str) -> Result<T, Error> {
    decode(&ask(|| host::global(name))?)
}

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let identifier: Identifier = Required(self.number());
        identifier.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let claim: Rc<Claim> =
            Rc::new(Claim { number: Identifier::deserialize(deserializer)?.0, is_kept: Cell::new(false) });
        NEW.with_borrow_mut(|new| new.push(Rc::downgrade(&claim)));
        Ok(Self(claim))
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for Object {}

impl PartialOrd for Object {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Object {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.number().cmp(&other.number())
    }
}

impl std::hash::Hash for Object {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.number().hash(hasher);
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __object {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// This is a handle. The default one, for tests, stands for no object.
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(crate = "self::serde", transparent)]
        pub struct $name($crate::__private::Object);

        impl $crate::__private::Handle for $name {
            fn __object(&self) -> &$crate::__private::Object {
                &self.0
            }
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __invoke {
    (later $object:expr, $method:literal, [$($argument:expr),*]) => {
        $object.0.invoke_later($method, ::std::vec![$($crate::__private::to_value(&$argument)?),*]).await
    };
    ($object:expr, $method:literal, [$($argument:expr),*]) => {
        $object.0.invoke($method, ::std::vec![$($crate::__private::to_value(&$argument)?),*])
    };
}
