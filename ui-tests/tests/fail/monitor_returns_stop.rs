use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler(priority = Monitor)]
    fn log(&self, _: &Ping) -> Flow {
        Flow::Stop
    }
}

fn main() {}
