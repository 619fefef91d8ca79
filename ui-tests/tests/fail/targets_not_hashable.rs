use event_registry::prelude::*;

#[derive(Event)]
struct Blast {
    #[event(targets)]
    caught: Vec<f32>,
}

fn main() {}
