use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard(std::rc::Rc<u8>);

#[listener]
impl Guard {
    #[event_handler]
    fn on(&self, _: &Ping) {}
}

fn main() {}
