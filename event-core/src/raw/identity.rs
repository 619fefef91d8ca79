//! An event's type at run time.

use std::any::{TypeId, type_name};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::home;
use crate::Event;

/// The [`EventType`] of `E`, and proof of it.
pub struct Typed<E>(pub(super) &'static EventType, pub(super) PhantomData<*mut E>);

/// Where an event keeps its parent.
#[derive(Clone, Copy, Debug)]
pub struct Parent {
    pub(crate) event: &'static EventType,
    pub(crate) offset: usize,
}

impl Parent {
    /// The field at `offset`. `field` is never called: it shows that the field is exactly a `P`.
    pub const fn new<C, P>(parent: Typed<P>, offset: usize, _field: fn(&mut C) -> *mut P) -> Option<Self> {
        Some(Self { event: parent.0, offset })
    }
}

/// An event's stable name if it has one, and a hash of what the compiler and the derive can see of its layout.
#[derive(Clone, Copy, Debug)]
pub struct Naming {
    name: Option<&'static str>,
    layout: u64,
}

/// One step of FNV-1a.
const fn mix(hash: u64, value: u64) -> u64 {
    (hash ^ value).wrapping_mul(0x0100_0000_01b3)
}

impl Naming {
    /// From the fields of `E` as text, and their offsets.
    pub const fn new<E>(name: Option<&'static str>, version: u32, definition: &str, offsets: &[usize]) -> Self {
        let mut layout =
            mix(mix(mix(0xcbf2_9ce4_8422_2325, version as u64), size_of::<E>() as u64), align_of::<E>() as u64);
        let (mut text, mut offsets) = (definition.as_bytes(), offsets);
        while let [byte, rest @ ..] = text {
            (layout, text) = (mix(layout, *byte as u64), rest);
        }
        while let [offset, rest @ ..] = offsets {
            (layout, offsets) = (mix(layout, *offset as u64), rest);
        }
        Self { name, layout }
    }
}

#[derive(Clone, Copy)]
enum Identity {
    Type(TypeId),
    /// Of a type from a native plugin, whose own `TypeId` means nothing here.
    Assigned(u64),
}

/// An event's type, at run time. It compares by type identity, never by name.
pub struct EventType {
    id: Identity,
    naming: Naming,
    pub(crate) parent: Option<Parent>,
    name: fn() -> &'static str,
    pub(super) cancellable: bool,
    pub(super) is_cancelled: unsafe fn(NonNull<u8>) -> bool,
    pub(super) cancel: unsafe fn(NonNull<u8>),
}

impl EventType {
    /// The type of `E`.
    #[inline(always)]
    pub const fn of<E: Event>() -> &'static Self {
        const {
            &Self {
                id: Identity::Type(TypeId::of::<E::At<'static>>()),
                naming: E::__NAMING,
                parent: E::__PARENT,
                name: type_name::<E>,
                cancellable: E::__CANCELLABLE,
                // SAFETY: only `AnyEvent` calls this, with a pointer to an `E`.
                is_cancelled: |event| E::__is_cancelled(unsafe { event.cast().as_ref() }),
                // SAFETY: likewise, and it has the event to itself.
                cancel: |event| E::__cancel(unsafe { event.cast().as_mut() }),
            }
        }
    }

    /// The type that stands for `E` on a bus, which in a native plugin is the host's.
    #[doc(hidden)]
    #[inline]
    pub fn on_bus<E: Event>() -> &'static Self {
        home::host().map_or(Self::of::<E>(), |home| home.translate(Self::of::<E>()))
    }

    /// This type under a new identity, or under that of `same_as`, and with `parent` standing for its parent.
    ///
    /// # Safety
    ///
    /// `same_as` is laid out like this type, and `parent` like its parent.
    #[doc(hidden)]
    pub unsafe fn adopt(&self, same_as: Option<&Self>, parent: Option<&'static Self>) -> &'static Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        let id = same_as.map_or_else(|| Identity::Assigned(LAST.fetch_add(1, Relaxed)), |other| other.id);
        let parent = self.parent.zip(parent).map(|(old, event)| Parent { event, ..old });
        Box::leak(Box::new(Self { id, parent, ..*self }))
    }

    /// The identity as plain bits, which are evenly spread and constant-folded for a known type.
    #[doc(hidden)]
    #[inline(always)]
    pub fn key(&self) -> [u64; 2] {
        match self.id {
            // SAFETY: a `TypeId` is a 128-bit hash without padding; were it resized, this would not compile.
            Identity::Type(id) => unsafe { std::mem::transmute::<TypeId, [u64; 2]>(id) },
            Identity::Assigned(number) => [number.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32), 0],
        }
    }

    /// A hash of the layout of the event and of its ancestors, named or not.
    #[doc(hidden)]
    pub fn layout(&self) -> u64 {
        let own = mix(self.naming.layout, u64::from(self.cancellable));
        self.parent.map_or(own, |parent| mix(mix(own, parent.offset as u64), parent.event.layout()))
    }

    /// Its [stable name](crate::NamedEvent), if it has one.
    pub fn stable_name(&self) -> Option<&'static str> {
        self.naming.name
    }

    /// The type's path, for people to read.
    pub fn name(&self) -> &'static str {
        (self.name)()
    }

    /// The type of its `#[event(parent)]` field.
    pub fn parent(&self) -> Option<&'static Self> {
        self.parent.map(|parent| parent.event)
    }

    /// Whether events of this type can be cancelled.
    pub fn is_cancellable(&self) -> bool {
        self.cancellable
    }

    /// Whether this is `E` or a descendant of `E`, so that it reaches the handlers of `E`.
    pub fn is<E: Event>(&self) -> bool {
        std::iter::successors(Some(self), |event| event.parent()).any(|event| event == Self::on_bus::<E>())
    }
}

impl PartialEq for EventType {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for EventType {}

impl Hash for EventType {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl fmt::Display for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
