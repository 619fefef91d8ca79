//! The events that the native test plugin shares with its host.

#![allow(missing_docs)]

use event_registry::prelude::*;

/// Tells the plugin what to do, and collects what it says.
#[derive(Event, Cancellable)]
#[event(name = "fixture:order")]
pub struct Order<'a> {
    pub what: &'a str,
    pub said: &'a mut String,
    pub cancelled: bool,
}

#[derive(Event)]
#[event(name = "fixture:slow")]
pub struct Slow(pub String);

#[derive(Event, Default)]
#[event(name = "fixture:hit")]
pub struct Hit {
    #[cfg(feature = "other-layout")]
    pub version: u64,
    pub calls: u64,
    #[cfg(not(feature = "other-layout"))]
    pub version: u64,
}

/// The same code runs in the plugin and compiled in.
#[derive(Default)]
pub struct Counter(pub u64);

#[listener]
impl Counter {
    #[event_handler]
    fn count(&self, hit: &mut Hit) {
        hit.calls += 1;
        hit.version = self.0;
    }
}

/// Has no stable name.
#[derive(Event, Default)]
pub struct Base {
    #[cfg(feature = "other-layout")]
    pub second: u64,
    pub first: u64,
    #[cfg(not(feature = "other-layout"))]
    pub second: u64,
}

#[derive(Event, Default)]
#[event(name = "fixture:child")]
pub struct Child(#[event(parent)] pub Base);

#[derive(Event)]
#[event(name = "fixture:wait")]
pub struct Wait;

#[derive(Event)]
#[event(name = "fixture:group")]
pub struct Group;

#[derive(Event)]
#[event(name = "fixture:score")]
pub struct Score(pub event_registry::Exclusive<u32>);

pub trait Actor {
    fn id(&self) -> u32;
}

/// Has state, a target and a trait.
#[derive(Event)]
#[event(name = "fixture:dig", state = Vec<u32>, implements = dyn Actor)]
pub struct Dig(#[event(target)] pub u32);

impl Actor for Dig {
    fn id(&self) -> u32 {
        self.0
    }
}
