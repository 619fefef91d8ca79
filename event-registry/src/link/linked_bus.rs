//! Buses and batches of what was collected at link time.

use std::cell::Cell;
use std::sync::OnceLock;

use event_core::engine::is_in_plugin;

use super::{Entry, entries};
use crate::registration::{Origin, Registration};
use crate::registry::Removed;
use crate::{Batch, EventBus, RegisterError};

/// # Making a bus with the link-time handlers
impl EventBus {
    /// A bus with every free handler and `#[listener(auto)]` of the program, in the order of their module paths and
    /// source positions. Each is owned by the name of its crate.
    ///
    /// # Errors
    ///
    /// If their channels or their `before` and `after` options contradict each other.
    pub fn linked() -> Result<Self, RegisterError> {
        Self::linked_expecting(&[])
    }

    /// Like [`linked`](Self::linked), but makes sure that each of these crates is part of the program. A dependency
    /// that no line of source names is not linked, and its handlers would be missing without a word.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// let error = EventBus::linked_expecting(&["anti-cheat"]).unwrap_err();
    /// assert!(error.to_string().contains("use anti_cheat as _;"));
    /// ```
    ///
    /// # Errors
    ///
    /// As for `linked`, and if one of the crates has no linked handler or listener.
    pub fn linked_expecting(crates: &[&str]) -> Result<Self, RegisterError> {
        let entries = entries();
        let names = crates.iter().map(|name| name.replace('-', "_"));
        let missing: Vec<String> =
            names.filter(|name| entries.iter().all(|entry| entry.crate_name() != name)).collect();
        if !missing.is_empty() {
            return Err(RegisterError::MissingCrates(missing));
        }
        let bus = Self::new();
        let mut registrations = Vec::new();
        for entry in entries {
            let Some(unbound) = entry.build() else { continue };
            let origin = Origin { owner: Some(entry.crate_name().into()), ..Origin::new(&bus.0) };
            registrations.push(Registration::new(&bus.0, origin, unbound)?);
        }
        let _removed: Removed = bus.registry().add(&bus.0, &mut registrations, None)?;
        Ok(bus)
    }
}

impl Batch {
    /// Adds the free handlers and `auto` listeners of one crate. A native plugin's are on no host's linked bus.
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register).
    pub fn register_linked(&self, crate_name: &str) -> Result<(), RegisterError> {
        let name = crate_name.replace('-', "_");
        for unbound in entries().into_iter().filter(|entry| entry.crate_name() == name).filter_map(Entry::build) {
            self.bind(Origin::new(&self.bus().0), unbound)?;
        }
        Ok(())
    }
}

/// The process-wide [linked](EventBus::linked) bus, for programs that want only one. It is built on first use.
///
/// ```
/// #[derive(event_registry::Event)]
/// struct Started;
///
/// assert!(!event_registry::global().fire(&mut Started).is_cancelled());
/// ```
///
/// # Panics
///
/// If [`EventBus::linked`] fails, or if the `Default` of an `auto` listener calls this while it is being built.
/// Also in a native plugin, which cannot reach the host's statics and uses its context's bus instead.
#[inline]
pub fn global() -> &'static EventBus {
    static GLOBAL: OnceLock<EventBus> = OnceLock::new();
    GLOBAL.get().unwrap_or_else(|| build_global(&GLOBAL))
}

#[cold]
fn build_global(global: &OnceLock<EventBus>) -> &EventBus {
    thread_local!(static BUILDING: Cell<bool> = const { Cell::new(false) });
    struct Done;
    impl Drop for Done {
        fn drop(&mut self) {
            BUILDING.set(false);
        }
    }

    assert!(!is_in_plugin(), "a native plugin cannot reach the host's `global()` bus; use `cx.bus()`");
    assert!(!BUILDING.replace(true), "an `auto` listener's `Default` called `global()`, which is still being built");
    let _done = Done;
    global.get_or_init(|| EventBus::linked().unwrap_or_else(|error| panic!("the global bus cannot be built: {error}")))
}
