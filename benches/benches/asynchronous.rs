//! An async fire beside a plain loop over boxed futures, at 8 handlers that are ready at once.

use std::hint::black_box;
use std::pin::{Pin, pin};
use std::task::Waker;

use event_benches::{at_most, race, repeat, work};
use event_registry::prelude::*;
use seq_macro::seq;

#[derive(Event)]
struct Hit(u64);

type Boxed = for<'a> fn(&'a mut Hit) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

fn complete(future: impl Future) {
    assert!(pin!(future).poll(&mut std::task::Context::from_waker(Waker::noop())).is_ready());
}

fn main() {
    let bus = EventBus::new();
    let mut boxed: Vec<Boxed> = Vec::new();
    seq!(N in 0..8 {
        bus.on::<Hit>().handle_async(async |hit, _| work::<N>(&mut hit.0)).unwrap();
        boxed.push(|hit| Box::pin(async move { work::<N>(&mut hit.0) }));
    });
    let [ours, plain] = race([
        repeat(|i| complete(black_box(&bus).fire_async(black_box(&mut Hit(i))))),
        repeat(|i| {
            complete(async {
                let mut hit = Hit(i);
                for handler in black_box(&boxed) {
                    handler(black_box(&mut hit)).await;
                }
            });
        }),
    ]);
    println!("`fire_async` {ours:.0} ns, boxed futures {plain:.0} ns, ratio {}", at_most(ours / plain, 1.3));
}
