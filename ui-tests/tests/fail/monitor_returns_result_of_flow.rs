use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = MONITOR)]
fn log(_: &Ping) -> Result<Flow, String> {
    Ok(Flow::Stop)
}

fn main() {}
