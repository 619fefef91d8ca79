use event_registry::prelude::*;

#[derive(Event)]
struct Wrapper<T>(T);

fn main() {
    let text = String::new();
    EventBus::new().fire(&mut Wrapper(text.as_str()));
}
