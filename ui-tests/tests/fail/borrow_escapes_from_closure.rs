use event_registry::prelude::*;

#[derive(Event)]
struct Tick<'a>(&'a str);

static KEPT: std::sync::Mutex<&str> = std::sync::Mutex::new("");

fn main() {
    let _ = EventBus::new().on::<Tick<'static>>().observe(|tick| *KEPT.lock().unwrap() = tick.0);
}
