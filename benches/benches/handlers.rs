//! The handlers that people really write, beside the same in evenio: with state, a filter, a cancel, a tag or nesting.

use std::hint::black_box;

use evenio::event::{GlobalEvent, Receiver, ReceiverMut, Sender};
use evenio::handler::Local;
use evenio::world::World;
use event_benches::{Contender, at_least, at_most, medians, race, repeat, seconds, work};
use event_registry::prelude::*;
use seq_macro::seq;

#[derive(Event, Cancellable, GlobalEvent)]
struct Hit(u64, #[cancelled] bool);
#[derive(Event, GlobalEvent)]
struct Swing(u64);
/// evenio has no tags, so there the tag is a field.
#[derive(GlobalEvent)]
struct TaggedHit(u64, Option<u64>);

struct Counter<const N: u64>(u64);

#[listener]
impl<const N: u64> Counter<N> {
    #[event_handler]
    fn count(&mut self, hit: &mut Hit) {
        self.0 += 1;
        work::<N>(&mut hit.0);
    }
}

fn is_wanted<const N: u64>(hit: &Hit) -> bool {
    hit.0 != u64::MAX - N
}

struct Picky<const N: u64>;

#[listener]
impl<const N: u64> Picky<N> {
    #[event_handler(filter = is_wanted::<N>)]
    fn on(&self, hit: &mut Hit) {
        work::<N>(&mut hit.0);
    }
}

/// Four distinct one-line handlers on each side.
fn plain() -> (EventBus, World) {
    let (bus, mut world) = (EventBus::new(), World::new());
    seq!(N in 0..4 {
        bus.on::<Hit>().handle(|hit| work::<N>(&mut hit.0)).unwrap();
        world.add_handler(|mut hit: ReceiverMut<Hit>| work::<N>(&mut hit.event.0));
    });
    (bus, world)
}

fn row(name: &str, target: Option<f64>, ours: Contender<'_>, theirs: Contender<'_>) {
    let [ours, theirs] = race([ours, theirs]);
    let ratio: String = target.map_or_else(|| format!("{:.2}", ours / theirs), |target| at_most(ours / theirs, target));
    println!("| {name} | {ours:.1} | {theirs:.1} | {ratio} |");
}

/// A macro, so that each case has call sites of its own.
macro_rules! hits {
    ($name:literal, $target:expr, $bus:expr, $world:expr) => {
        row(
            $name,
            $target,
            repeat(|i| _ = black_box(black_box(&$bus).fire(black_box(&mut Hit(i, false))).is_cancelled())),
            repeat(|i| black_box(&mut $world).send(black_box(Hit(i, false)))),
        )
    };
}

fn with_state() {
    let (bus, mut world) = (EventBus::new(), World::new());
    seq!(N in 0..4 {
        bus.register(Counter::<N>(0)).unwrap();
        world.add_handler(|mut hit: ReceiverMut<Hit>, mut count: Local<u64>| {
            *count += 1;
            work::<N>(&mut hit.event.0);
        });
    });
    hits!("`&mut self`", Some(0.9), bus, world);
    std::thread::scope(|scope| drop(scope.spawn(|| bus.fire(&mut Hit(0, false)))));
    hits!("`&mut self`, once a second thread has used them", None, bus, world);
}

fn with_filters() {
    let (methods, closures, mut world) = (EventBus::new(), EventBus::new(), World::new());
    seq!(N in 0..4 {
        methods.register(Picky::<N>).unwrap();
        closures.on::<Hit>().filter(is_wanted::<N>).handle(|hit| work::<N>(&mut hit.0)).unwrap();
        world.add_handler(|mut hit: ReceiverMut<Hit>| if is_wanted::<N>(&hit.event) { work::<N>(&mut hit.event.0) });
    });
    hits!("methods, each with a `filter`", Some(0.9), methods, world);
    hits!("closures, each with a `filter`", Some(0.9), closures, world);
}

fn cancelling() -> EventBus {
    let (bus, mut world) = plain();
    bus.on::<Hit>().handle(Hit::cancel).unwrap();
    world.add_handler(|mut hit: ReceiverMut<Hit>| hit.event.1 = true);
    hits!("a fifth handler cancels", Some(0.9), bus, world);
    bus
}

fn nested() {
    let (bus, mut world) = plain();
    bus.on::<Swing>().observe_with(|swing, cx| drop(cx.bus().fire(&mut Hit(swing.0, false)))).unwrap();
    world.add_handler(|swing: Receiver<Swing>, mut sender: Sender<Hit>| sender.send(Hit(swing.event.0, false)));
    row(
        "inside another fire",
        Some(0.9),
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Swing(i))))),
        repeat(|i| black_box(&mut world).send(black_box(Swing(i)))),
    );
}

fn tagged() {
    let (bus, mut world) = (EventBus::new(), World::new());
    seq!(N in 0..3 {
        bus.on::<Hit>().handle(|hit| work::<N>(&mut hit.0)).unwrap();
        world.add_handler(|mut hit: ReceiverMut<TaggedHit>| work::<N>(&mut hit.event.0));
    });
    bus.on::<Hit>().handle_with(|hit, cx| hit.0 ^= cx.tag::<u64>().unwrap_or(&0)).unwrap();
    world.add_handler(|mut hit: ReceiverMut<TaggedHit>| hit.event.0 ^= hit.event.1.unwrap_or(0));
    row(
        "with a tag, which one reads",
        Some(0.9),
        repeat(|i| drop(black_box(&bus).fire_tagged(&i, black_box(&mut Hit(i, false))))),
        repeat(|i| black_box(&mut world).send(black_box(TaggedHit(i, Some(i))))),
    );
}

fn on_two_threads(bus: &EventBus) {
    let fires = || (0..1_000_000).for_each(|i| assert!(bus.fire(black_box(&mut Hit(i, false))).is_cancelled()));
    let run =
        |threads: usize| seconds(|| std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(fires)))));
    let [speedup] = medians(41, || [2.0 * run(1) / run(2)]);
    println!("\nCancelled fires on two threads against one: {}", at_least(speedup, 1.8));
}

fn main() {
    println!("| four handlers | event-registry | evenio | ratio |\n|---|---|---|---|");
    let (bus, mut world) = plain();
    hits!("`&self`", Some(0.9), bus, world);
    with_state();
    with_filters();
    let cancelling: EventBus = cancelling();
    nested();
    tagged();
    on_two_threads(&cancelling);
}
