use event_registry::prelude::*;

#[derive(Event)]
struct Callback<F>(F);

type Any = Callback<fn(&str)>;
type Static = Callback<fn(&'static str)>;

fn narrow(builder: event_registry::HandlerBuilder<'_, Any>) -> event_registry::HandlerBuilder<'_, Static> {
    builder
}

fn main() {
    let _ = narrow(EventBus::new().on());
}
