use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct View(std::rc::Rc<u8>);

#[listener(local)]
impl View {
    #[event_handler]
    fn on(&self, _: &Ping) {}
}

fn main() {
    EventBus::new().register(View(1.into())).unwrap();
}
