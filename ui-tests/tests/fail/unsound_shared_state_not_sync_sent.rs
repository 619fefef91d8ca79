use event_registry::prelude::*;

#[derive(Event)]
#[event(state = std::cell::Cell<u8>, shared)]
struct Join;

fn spawn(_: impl Future + Send) {}

fn main() {
    let (bus, mut join, state) = (EventBus::new(), Join, std::cell::Cell::new(0));
    spawn(bus.firing(&mut join).shared_state(&state).run_async());
}
