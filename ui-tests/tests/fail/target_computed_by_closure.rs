use event_registry::prelude::*;

#[derive(Event)]
struct Blast {
    #[event(target = |by| by.len())]
    by: String,
}

fn main() {}
