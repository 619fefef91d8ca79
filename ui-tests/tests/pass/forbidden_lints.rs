#![forbid(unused, dead_code, unused_imports, deprecated, unreachable_patterns, unsafe_code, non_snake_case)]

use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Cancellable, Expose)]
#[event(name = "lints:join")]
struct Join {
    #[expose(read)]
    deprecated: bool,
    cancelled: bool,
}

#[derive(Event, Cancellable)]
#[deprecated]
pub struct Old(#[cancelled] pub bool);

#[derive(Event, Cancellable)]
pub enum Never {}

struct Guard;

#[listener]
impl Guard {
    #[deprecated]
    #[event_handler]
    async fn old(&self, join: &mut Join) -> Result<(), std::fmt::Error> {
        join.cancelled = join.deprecated;
        Ok(())
    }
}

#[deprecated]
#[event_handler]
fn old(_: &Join) {}

fn main() {
    let bus = EventBus::linked().unwrap();
    bus.register(Guard).unwrap();
    assert_eq!(bus.handler_count(), 2);
}
