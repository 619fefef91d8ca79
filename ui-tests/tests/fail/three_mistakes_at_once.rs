use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler(priority = Lwo)]
    fn a(&self, _: &Ping) {}

    #[event_handler]
    fn b(self, _: &Ping) {}

    #[event_handler]
    fn c(&self) {}
}

fn main() {
    EventBus::new().register(Guard).unwrap();
}
