use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:ping")]
enum Ping {
    A,
}

fn main() {}
