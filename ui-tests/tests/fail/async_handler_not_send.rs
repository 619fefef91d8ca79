use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
async fn on(_: &Ping) {
    let local = std::rc::Rc::new(1);
    std::future::ready(()).await;
    drop(local);
}

fn main() {}
