//! The behaviour of `event-registry`, through its public API.

mod asynchronous;
mod conformance;
mod constraints;
mod corners;
mod errors;
mod events;
mod failing;
mod inspection;
mod local;
mod locking;
mod model;
mod model_of_everything;
mod options;
mod ordering;
mod panics;
mod pausing;
mod registration;
mod replacing;
mod rules;
mod several;
mod sharing;
mod soundness;
mod state;
mod targets;
mod threads;
mod traits;
mod unheard;

use event_registry::prelude::*;
use event_registry::{Failure, FailureKind};
use event_tests::Log;

#[derive(Event, Cancellable, Default, Clone)]
struct Ping {
    seen: Vec<&'static str>,
    cancelled: bool,
}

#[derive(Event, Cancellable, Default)]
struct Child {
    padding: u64,
    #[event(parent)]
    ping: Ping,
}

#[derive(Event, Cancellable, Default)]
#[repr(C)]
struct Grandchild([u8; 3], #[event(parent)] Child);

#[derive(Event, Default)]
struct Other;

/// A handler that signs the event.
fn sign(name: &'static str) -> impl Fn(&mut Ping) + Send + Sync + 'static {
    move |ping| ping.seen.push(name)
}

/// Fires a `Ping` and returns who signed it.
fn seen(bus: &EventBus) -> Vec<&'static str> {
    let mut ping = Ping::default();
    bus.fire(&mut ping);
    ping.seen
}

fn kinds(log: &Log<Failure>) -> Vec<FailureKind> {
    log.take().iter().map(|failure| failure.kind().clone()).collect()
}
