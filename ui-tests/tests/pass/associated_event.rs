#![deny(warnings)]

use event_registry::prelude::*;

#[derive(Event)]
struct Count(u32);

trait Base {
    type Inherited;
}

trait Plugin<T>: Base {
    type Ev;
    fn own(&self, event: &mut Self::Ev);
    fn inherited(&mut self, event: &mut Self::Inherited, cx: &Context);
}

struct Counter<T>(Option<T>);

impl<T> Base for Counter<T> {
    type Inherited = Count;
}

#[listener]
impl<T: Clone> Plugin<T> for Counter<T> {
    type Ev = Count;

    #[event_handler]
    fn own(&self, event: &mut Self::Ev) {
        event.0 += 1;
    }

    #[event_handler]
    fn inherited(&mut self, event: &mut Self::Inherited, _: &Context) {
        event.0 += 10 + u32::from(self.0.is_some());
    }
}

fn main() {
    let (bus, mut count) = (EventBus::new(), Count(0));
    bus.register(Counter(None::<u8>)).unwrap();
    bus.fire(&mut count);
    assert_eq!(count.0, 11);
}
