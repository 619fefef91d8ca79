use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:ping")]
struct Ping {
    #[expose(wirte)]
    y: i32,
}

fn main() {}
