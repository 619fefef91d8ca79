use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard<T>(T);

#[listener(auto)]
impl<T> Guard<T> {
    #[event_handler]
    fn on(&self, _: &Ping) {}
}

fn main() {}
