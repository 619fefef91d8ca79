//! The events that a game shares with its native plugins. Each needs a stable name.

use event_registry::prelude::*;

/// A player wants to buy something.
#[derive(Event, Cancellable)]
#[event(name = "game:purchase")]
pub struct Purchase<'a> {
    /// What.
    pub item: &'a str,
    /// For how much.
    pub price: u32,
    /// Whether the purchase is denied.
    pub cancelled: bool,
}
