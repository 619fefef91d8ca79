use event_registry::prelude::*;

#[derive(Event)]
#[event(state = Option<Box<dyn std::fmt::Display>>)]
struct Tick;

fn main() {
    let line = String::new();
    let mut state: Option<Box<dyn std::fmt::Display + '_>> = Some(Box::new(&line));
    EventBus::new().fire_with(&mut state, &mut Tick);
}
