use event_registry::prelude::*;

#[derive(Event)]
struct Chat<'a> {
    #[event(target)]
    player: &'a str,
}

fn main() {}
