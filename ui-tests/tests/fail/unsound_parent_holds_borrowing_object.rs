use event_registry::prelude::*;

#[derive(Event)]
struct Carrier<T>(T);

#[derive(Event)]
struct Chat<'a> {
    #[event(parent)]
    carrier: Carrier<Box<dyn std::fmt::Display + 'a>>,
}

fn main() {}
