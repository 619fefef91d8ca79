//! Events with plain fields.

use event_plugin::Expose;
use event_registry::prelude::*;

/// Has a field of each kind.
#[derive(Event, Cancellable, Expose, Debug, Default, PartialEq)]
#[event(name = "test:probe")]
pub struct Probe<'a> {
    /// What the guest is to do.
    #[expose(read)]
    pub order: &'a str,
    #[expose(write)]
    pub count: u8,
    #[expose(write)]
    pub text: String,
    #[expose(write)]
    pub big: u64,
    #[expose(write)]
    pub ratio: f64,
    #[expose(write)]
    pub tags: Vec<String>,
    #[expose(write)]
    pub note: Option<String>,
    pub secret: Option<std::time::Instant>,
    pub cancelled: bool,
}

#[derive(Event, Expose, Default)]
#[event(name = "test:ping")]
#[expose(fire)]
pub struct Ping {
    #[expose(write)]
    pub n: i64,
}

#[derive(Event, Cancellable, Expose)]
#[event(name = "test:child")]
pub struct Child<'a> {
    #[expose(write)]
    pub end: &'a mut i32,
    #[event(parent)]
    #[expose(parent)]
    pub probe: Probe<'a>,
}
