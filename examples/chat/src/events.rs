//! What plugins can hear and change.

use event_plugin::Expose;
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};

/// A user asks to come in.
#[derive(Event, Cancellable, Expose, Serialize)]
#[event(name = "chat:join")]
pub struct Join<'a> {
    /// The name that the user chose.
    #[expose(read)]
    pub user: &'a str,
    /// What the user is greeted with.
    #[expose(write)]
    #[serde(skip)]
    pub greeting: String,
    #[serde(skip)]
    pub cancelled: bool,
}

/// A user has gone.
#[derive(Event, Expose, Serialize)]
#[event(name = "chat:leave")]
pub struct Leave<'a> {
    /// Who.
    #[expose(read)]
    pub user: &'a str,
}

/// A user is about to say something.
#[derive(Event, Cancellable, Expose, Serialize, Deserialize)]
#[event(name = "chat:message")]
pub struct Message {
    /// Who.
    #[expose(read)]
    pub user: String,
    /// What everyone will read.
    #[expose(write)]
    pub text: String,
    #[serde(skip)]
    pub cancelled: bool,
}
