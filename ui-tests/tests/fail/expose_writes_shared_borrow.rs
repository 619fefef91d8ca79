use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:ping")]
struct Ping<'a> {
    #[expose(write)]
    name: &'a str,
}

fn main() {}
