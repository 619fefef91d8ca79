//! An async fire beside a plain loop over boxed futures, at 8 handlers that are ready at once; and the search for
//! deadlocks among many waiting fires.

use std::hint::black_box;
use std::pin::{Pin, pin};
use std::task::Waker;

use event_benches::{at_most, medians, race, repeat, seconds, work};
use event_registry::Outcome;
use event_registry::prelude::*;
use seq_macro::seq;

#[derive(Event)]
struct Hit(u64);

type Boxed = for<'a> fn(&'a mut Hit) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

fn complete(future: impl Future) {
    assert!(pin!(future).poll(&mut std::task::Context::from_waker(Waker::noop())).is_ready());
}

#[derive(Event)]
struct Enter<const N: u8>;
#[derive(Event)]
struct Change<const N: u8>;
struct Link<const N: u8>;

/// Holds its lock for reading while it waits to write the next link's. The last one waits for ever.
#[listener]
impl<const N: u8> Link<N> {
    #[event_handler]
    async fn enter(&self, _: &Enter<N>, cx: &Context) {
        seq!(NEXT in 1..5 {
            if N + 1 == NEXT {
                cx.bus().fire_async(&mut Change::<NEXT>).await;
            }
        });
        std::future::pending().await
    }

    #[event_handler]
    fn change(&mut self, _: &Change<N>) {}
}

/// Lets `count` fires wait in a chain of five listeners, and gives the time for one.
fn nanos_to_join_the_chain(count: usize) -> f64 {
    let bus = EventBus::new();
    let mut fires: Vec<Pin<Box<dyn Future<Output = Outcome>>>> = Vec::new();
    seq!(N in 0..5 {
        bus.register(Link::<{ u8::abs_diff(4, N) }>).unwrap();
        fires.extend((0..count / 5).map(|_| Box::pin(async { bus.fire_async(&mut Enter::<{ u8::abs_diff(4, N) }>).await }) as _));
    });
    let mut cx = std::task::Context::from_waker(Waker::noop());
    seconds(|| assert!(fires.iter_mut().all(|fire| fire.as_mut().poll(&mut cx).is_pending()))) * 1e9 / count as f64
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

    let [few, many] = medians(11, || [1_000, 10_000].map(nanos_to_join_the_chain));
    println!("a fire begins to wait in {few:.0} ns among 1,000 and {many:.0} ns among 10,000, ratio {:.2}", many / few);
}
