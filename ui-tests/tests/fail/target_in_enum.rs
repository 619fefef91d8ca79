use event_registry::prelude::*;

#[derive(Event)]
enum Step {
    Walk(#[event(target)] u32),
}

fn main() {}
