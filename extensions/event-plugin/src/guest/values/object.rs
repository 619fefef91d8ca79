//! Handles to the host's objects.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use super::kind::Class;
use super::traits::ReadShared;
use super::value::Value;

/// A handle to one of the host's [objects](macro@crate::object). Two are equal if they stand for the same one.
#[derive(Clone)]
pub struct Object(&'static Class, Arc<dyn Identity>);

// A handle never changes, and gives no access to what it holds.
impl UnwindSafe for Object {}
impl RefUnwindSafe for Object {}

/// What a handle holds of its object.
trait Identity: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
    fn hash_to(&self, hasher: &mut dyn Hasher);
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    fn is_dropped(&self) -> bool;
}

struct ByValue<T>(T);

impl<T: Eq + Hash + Send + Sync + 'static> Identity for ByValue<T> {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref().is_some_and(|Self(other)| *other == self.0)
    }

    fn hash_to(&self, mut hasher: &mut dyn Hasher) {
        self.0.hash(&mut hasher);
    }

    fn is_dropped(&self) -> bool {
        false
    }
}

/// It keeps the allocation, so no other object gets this address.
struct ByAddress<T: ?Sized>(Weak<T>);

impl<T: ?Sized + Send + Sync + 'static> Identity for ByAddress<T> {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref().is_some_and(|Self(other)| other.ptr_eq(&self.0))
    }

    fn hash_to(&self, hasher: &mut dyn Hasher) {
        hasher.write_usize(self.0.as_ptr().addr());
    }

    fn is_dropped(&self) -> bool {
        self.0.strong_count() == 0
    }
}

impl Object {
    /// What it is an object of.
    pub fn class(&self) -> &'static Class {
        self.0
    }

    #[cfg(feature = "sandbox")]
    pub(crate) fn is_dropped(&self) -> bool {
        self.1.is_dropped()
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.1.equals(&*other.1)
    }
}

impl Eq for Object {}

impl Hash for Object {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.1.hash_to(hasher);
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Object").field(&self.0.name()).finish()
    }
}

fn held<'a, T: 'static>(class: &Class, value: &'a Value) -> Result<&'a T, String> {
    let held: Option<&T> =
        if let Value::Object(object) = value { (&*object.1 as &dyn Any).downcast_ref() } else { None };
    held.ok_or_else(|| format!("expected a `{}`, got {}", class.name(), value.describe()))
}

/// A handle that holds a copy of an id.
pub fn copied<T: Clone + Eq + Hash + Send + Sync + 'static>(class: &'static Class, id: &T) -> Value {
    Value::Object(Object(class, Arc::new(ByValue(id.clone()))))
}

/// The reverse.
pub fn from_copied<T: Clone + 'static>(class: &Class, value: &Value) -> Result<T, String> {
    held(class, value).map(|ByValue::<T>(id)| id.clone())
}

/// A handle that does not keep its object alive.
pub fn shared<T: Send + Sync + ?Sized + 'static>(class: &'static Class, object: &Arc<T>) -> Value {
    Value::Object(Object(class, Arc::new(ByAddress(Arc::downgrade(object)))))
}

/// The reverse.
pub fn from_shared<T: ?Sized + 'static>(class: &Class, value: &Value) -> Result<Arc<T>, String> {
    held::<ByAddress<T>>(class, value)?.0.upgrade().ok_or_else(|| format!("this `{}` is gone", class.name()))
}

/// A type that has `#[object(global = "name")]`; see [`ManagerBuilder::global`](crate::ManagerBuilder::global).
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no name by which guests know it",
    note = "put `#[event_plugin::object(global = \"server\")]` on an `impl` block of the type"
)]
pub trait GlobalObject: ReadShared + Send + Sync + 'static {}

/// A host's global object, kept alive. It is a service, which is how guests find it.
pub(crate) struct Global {
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    handle: Value,
    _owner: Box<dyn Any + Send + Sync>,
}

impl Global {
    pub fn new<T: GlobalObject + ?Sized>(object: Arc<T>) -> Self {
        Self { handle: T::read(&object), _owner: Box::new(object) }
    }
}

#[cfg(feature = "sandbox")]
impl Global {
    /// For an object that someone else keeps alive.
    pub fn unowned(handle: Value) -> Self {
        Self { handle, _owner: Box::new(()) }
    }

    /// The name by which guests know it, and its handle.
    pub fn named(&self) -> Option<(&'static str, Object)> {
        let Value::Object(object) = &self.handle else { return None };
        Some((object.class().global()?, object.clone()))
    }
}
