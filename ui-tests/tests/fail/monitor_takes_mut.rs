use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler(priority = Monitor)]
    fn log(&self, _: &mut Ping) {}
}

fn main() {}
