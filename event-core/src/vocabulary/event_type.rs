//! An event's type at run time.

#![allow(unsafe_code)]

use std::any::{TypeId, type_name};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::mem::transmute;

use super::{Event, Flag, StateType, StatefulEvent, TargetField, WidePointer};

/// The [`EventType`] of `E`, and proof of it.
pub struct Typed<E>(pub(crate) &'static EventType, pub(super) PhantomData<*mut E>);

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

/// A trait named in `#[event(implements = ..)]`.
#[derive(Clone, Copy)]
pub struct TraitView {
    pub(crate) identity: &'static EventType,
    pub(crate) cast: Cast,
}

/// From a pointer to an event to a pointer to a trait object. The second parameter stands for that trait.
pub(crate) type Cast<T = ()> = fn(*mut u8, PhantomData<*mut T>) -> WidePointer;

impl TraitView {
    /// The view as the trait object `T`.
    pub const fn new<T: ?Sized + 'static>(cast: Cast<T>) -> Self {
        // SAFETY: the types differ only in a `PhantomData`, so they are called alike.
        Self { identity: EventType::of_trait::<T>(), cast: unsafe { transmute::<Cast<T>, Cast>(cast) } }
    }
}

/// One step of FNV-1a.
const fn mix(hash: u64, value: u64) -> u64 {
    (hash ^ value).wrapping_mul(0x0100_0000_01b3)
}

/// A hash of what the compiler and the derive can see of the layout of `E`: a hash of its definition, and its offsets.
pub const fn layout<E>(definition: u64, mut offsets: &[usize]) -> u64 {
    let mut layout: u64 = mix(mix(definition, size_of::<E>() as u64), align_of::<E>() as u64);
    while let [offset, rest @ ..] = offsets {
        (layout, offsets) = (mix(layout, *offset as u64), rest);
    }
    layout
}

/// A type's identity as plain bits, which are evenly spread.
pub(crate) type Key = [u64; 2];

#[derive(Clone, Copy)]
pub(crate) enum Identity {
    Type(TypeId),
    /// Of a type whose own `TypeId` means nothing in this process.
    #[cfg_attr(not(feature = "native"), expect(dead_code))]
    Assigned(Key),
}

/// What an [`EventType`] is the type of.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Event,
    Trait,
    Target,
    State,
}

/// An event's type, at run time. It compares by type identity, never by name.
///
/// For a handler of `&dyn Trait`, the trait has one too.
pub struct EventType {
    pub(crate) id: Identity,
    pub(crate) stable_name: Option<&'static str>,
    pub(crate) layout: u64,
    pub(crate) parent: Option<Parent>,
    pub(crate) role: Role,
    pub(crate) state: Option<StateType>,
    /// These two are its own, without its ancestors'.
    pub(crate) targets: &'static [TargetField],
    pub(crate) traits: &'static [TraitView],
    pub(crate) name: fn() -> &'static str,
    pub(crate) flag: Flag,
}

impl EventType {
    /// The type of `E`.
    #[inline(always)]
    pub const fn of<E: Event>() -> &'static Self {
        const {
            &Self {
                role: Role::Event,
                state: E::__STATE,
                targets: E::__TARGETS,
                traits: E::__TRAITS,
                id: Identity::Type(TypeId::of::<E::At<'static>>()),
                stable_name: E::__NAME,
                layout: E::__LAYOUT,
                parent: E::__PARENT,
                name: type_name::<E>,
                flag: E::__FLAG,
            }
        }
    }

    const fn of_other<T: ?Sized + 'static>(role: Role, layout: u64) -> Self {
        Self {
            id: Identity::Type(TypeId::of::<T>()),
            stable_name: None,
            layout,
            parent: None,
            role,
            state: None,
            targets: &[],
            traits: &[],
            name: type_name::<T>,
            flag: Flag::NONE,
        }
    }

    /// The type of the trait object `T`.
    #[doc(hidden)]
    pub const fn of_trait<T: ?Sized + 'static>() -> &'static Self {
        const { &Self::of_other::<T>(Role::Trait, 0) }
    }

    pub(crate) const fn of_target<T: 'static>() -> &'static Self {
        const { &Self::of_other::<T>(Role::Target, layout::<T>(0, &[])) }
    }

    pub(super) const fn of_state<E: StatefulEvent>() -> &'static Self {
        const {
            &Self {
                id: Identity::Type(E::__STATE_ID),
                ..Self::of_other::<E::State<'static>>(Role::State, E::__STATE_LAYOUT as u64)
            }
        }
    }

    #[doc(hidden)]
    pub fn is_trait(&self) -> bool {
        self.role == Role::Trait
    }

    /// The path of the type that it has to be fired with, if it has [state](crate::StatefulEvent).
    pub fn state_name(&self) -> Option<&'static str> {
        self.state.map(|state| state.identity.name())
    }

    /// Whether it can be fired with an `S`: that is exactly its state, or it has none.
    pub fn fits_state<S: ?Sized + 'static>(&self) -> bool {
        self.state.is_none_or(|state| state.id == TypeId::of::<S>())
    }

    /// The types of its target fields and of its ancestors'.
    #[doc(hidden)]
    pub fn target_types(&self) -> impl Iterator<Item = &'static Self> {
        self.lineage().flat_map(|(event, _)| event.targets).map(|field| field.ty.identity)
    }

    /// The most targets of this type that one fire can have.
    pub(crate) fn capacity_for(&self, target: &Self) -> usize {
        let fields = self.lineage().flat_map(|(event, _)| event.targets).filter(|field| field.ty.identity == target);
        fields.fold(0, |sum: usize, field| sum.saturating_add(field.capacity))
    }

    /// How it, or else its nearest ancestor that does, implements a trait; and that type's offset inside this one.
    #[inline]
    pub(crate) fn view_as(&self, wanted: &Self) -> Option<(&TraitView, usize)> {
        self.lineage()
            .find_map(|(event, offset)| Some((event.traits.iter().find(|view| view.identity == wanted)?, offset)))
    }

    /// Whether a fire of this reaches handlers of `other`: it is that, descends from it or implements it.
    #[doc(hidden)]
    pub fn reaches(&self, other: &Self) -> bool {
        self.offset_of(other).is_some() || self.view_as(other).is_some()
    }

    /// Where this type or an ancestor lies inside this type.
    pub(crate) fn offset_of(&self, ancestor: &Self) -> Option<usize> {
        self.lineage().find(|(event, _)| *event == ancestor).map(|(_, offset)| offset)
    }

    /// It folds to a constant for a known type.
    #[inline(always)]
    pub(crate) fn key(&self) -> Key {
        match self.id {
            // SAFETY: a `TypeId` is a 128-bit hash without padding; were it resized, this would not compile.
            Identity::Type(id) => unsafe { transmute::<TypeId, Key>(id) },
            Identity::Assigned(key) => key,
        }
    }

    /// A hash of the layout of the event and of its ancestors, named or not.
    #[doc(hidden)]
    pub fn layout(&self) -> u64 {
        let own = mix(self.layout, u64::from(self.is_cancellable()));
        self.parent.map_or(own, |parent| mix(mix(own, parent.offset as u64), parent.event.layout()))
    }

    /// Its [stable name](crate::NamedEvent), if it has one.
    pub fn stable_name(&self) -> Option<&'static str> {
        self.stable_name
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
        self.flag.exists()
    }

    /// Whether it names a trait, or adds a target to those of a parent. Such an event may need a route of its own.
    #[doc(hidden)]
    pub fn widens_its_parent(&self) -> bool {
        !self.traits.is_empty() || (self.parent.is_some() && !self.targets.is_empty())
    }

    /// This type and then its ancestors, each with its offset inside this one.
    #[inline]
    pub(crate) fn lineage(&self) -> impl Iterator<Item = (&Self, usize)> {
        std::iter::successors(Some((self, 0)), |(event, offset)| {
            event.parent.map(|parent| (parent.event, offset + parent.offset))
        })
    }
}

impl PartialEq for EventType {
    #[inline]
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
