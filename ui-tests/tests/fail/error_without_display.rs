use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn on(_: &Ping) -> Result<(), ()> {
    Ok(())
}

fn main() {}
