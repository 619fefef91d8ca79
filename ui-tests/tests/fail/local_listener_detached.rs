use event_registry::prelude::*;

#[derive(Event, Clone)]
struct Ping;

struct View(std::rc::Rc<u8>);

#[listener(local)]
impl View {
    #[event_handler(detached)]
    fn on(&self, _: &Ping) {}
}

fn main() {}
