//! What the linker collects.

use std::any::{Any, TypeId};
use std::sync::Arc;

use event_core::engine::ListenerValue;

use crate::EventType;
use crate::declare::{Declaration, Source, Unbound};

/// A free handler, a listener type, an event or a value, as the linker collects it.
#[doc(hidden)]
pub struct Entry {
    pub module: &'static str,
    pub source: Source,
    /// The line and column of its name, which differ from `source` inside `macro_rules!`.
    pub token: (usize, usize),
    pub name: &'static str,
    pub kind: Kind,
}

/// What an [`Entry`] stands for.
#[doc(hidden)]
#[expect(clippy::large_enum_variant, reason = "a constant cannot have a box")]
pub enum Kind {
    Function(Declaration),
    /// An event that has a stable name, or names a trait, or adds a target to a parent.
    Event(&'static EventType),
    Value(&'static (dyn Any + Send + Sync)),
    Listener {
        type_id: TypeId,
        build: Option<fn() -> Unbound>,
    },
}

impl Kind {
    /// A listener type, with how to build one if it is `auto`.
    pub const fn listener<L: 'static>(build: Option<fn() -> Unbound>) -> Self {
        Self::Listener { type_id: TypeId::of::<L>(), build }
    }
}

impl Entry {
    /// A free handler.
    pub const fn function(module: &'static str, token: (usize, usize), handler: Declaration) -> Self {
        Self { module, source: handler.source, token, name: handler.name, kind: Kind::Function(handler) }
    }

    /// An event.
    pub const fn event(module: &'static str, source: Source, event: &'static EventType) -> Self {
        Self { module, source, token: (0, 0), name: "", kind: Kind::Event(event) }
    }

    /// What it puts on a bus.
    pub(super) fn build(&self) -> Option<Unbound> {
        match &self.kind {
            Kind::Function(handler) => {
                Some(Unbound::new(ListenerValue::shared(Arc::new(())), std::slice::from_ref(handler)))
            }
            Kind::Listener { build, .. } => build.map(|build| build()),
            Kind::Event(_) | Kind::Value(_) => None,
        }
    }

    pub(super) fn crate_name(&self) -> &'static str {
        self.module.split_once("::").map_or(self.module, |(name, _)| name)
    }
}
