use event_registry::prelude::*;

trait Carries<T> {}

struct World<'a>(&'a str);

impl<'a> Carries<Box<dyn std::fmt::Display + 'a>> for World<'a> {}

#[derive(Event)]
#[event(state = dyn Carries<Box<dyn std::fmt::Display>>)]
struct Tick;

fn main() {
    let line = String::new();
    EventBus::new().fire_with(&mut World(&line), &mut Tick);
}
