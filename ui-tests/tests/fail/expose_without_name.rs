use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
struct Ping;

fn main() {}
