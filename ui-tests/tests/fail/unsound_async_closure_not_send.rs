use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn main() {
    let _ = EventBus::new().on::<Ping>().handle_async(async |_, _| {
        let local = std::rc::Rc::new(());
        std::future::ready(()).await;
        drop(local);
    });
}
