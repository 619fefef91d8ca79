use event_registry::prelude::*;

#[derive(Event)]
struct Tick<'a>(&'a str);

struct Guard(&'static str);

#[listener]
impl Guard {
    #[event_handler]
    fn on(&mut self, tick: &Tick<'_>) {
        self.0 = tick.0;
    }
}

fn main() {}
