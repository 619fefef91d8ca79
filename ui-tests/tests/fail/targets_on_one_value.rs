use event_registry::prelude::*;

#[derive(Event)]
struct Blast {
    #[event(targets)]
    by: u32,
}

fn main() {}
