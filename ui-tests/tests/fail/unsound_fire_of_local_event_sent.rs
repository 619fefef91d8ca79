use event_registry::prelude::*;

#[derive(Event)]
struct Local(std::rc::Rc<()>);

fn send(_: impl Send) {}

fn main() {
    send(EventBus::new().fire_async(&mut Local(std::rc::Rc::new(()))));
}
