//! How the cost of firing and of registering grows, and what each kind of handler and event adds.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use event_benches::{at_least, at_most, medians, quantile, race, repeat, seconds, work};
use event_registry::ListenerId;
use event_registry::prelude::*;
use seq_macro::seq;

#[derive(Event, Cancellable)]
struct Hit(u64, #[cancelled] bool);
#[derive(Event)]
struct Child(#[event(parent)] Hit);
#[derive(Event)]
struct Grandchild(#[event(parent)] Child);
#[derive(Event)]
struct Kind<const N: u64>(u64);

fn hit(i: u64) -> Hit {
    Hit(i, false)
}

fn bus_with(register: impl FnOnce(&EventBus) -> Result<ListenerId, event_registry::RegisterError>) -> EventBus {
    let bus = EventBus::new();
    register(&bus).unwrap();
    bus
}

struct Shared;
struct Exclusive;

#[listener]
impl Shared {
    #[event_handler]
    fn on(&self, hit: &mut Hit) {
        work::<0>(&mut hit.0);
    }
}

#[listener]
impl Exclusive {
    #[event_handler]
    fn on(&mut self, hit: &mut Hit) {
        work::<0>(&mut hit.0);
    }
}

fn kinds() {
    let plain = bus_with(|bus| bus.register(Shared));
    let exclusive = bus_with(|bus| bus.register(Exclusive));
    let generic = bus_with(|bus| bus.on::<Kind<0>>().handle(|e| work::<0>(&mut e.0)));
    let cancelling = bus_with(|bus| bus.on::<Hit>().handle(Hit::cancel));
    let filtered = bus_with(|bus| bus.on::<Hit>().filter(|e| !e.1).handle(|e| work::<0>(&mut e.0)));
    let timed = bus_with(|bus| bus.register(Shared));
    timed.start_timing(None);
    let nesting = bus_with(|bus| bus.register(Shared));
    let repeat_inside =
        |times: &Kind<1>, cx: &Context| (0..times.0).for_each(|i| drop(cx.bus().fire(black_box(&mut hit(i)))));
    nesting.on::<Kind<1>>().observe_with(repeat_inside).unwrap();

    // A macro, so that each case has a call site of its own for the branch predictor.
    macro_rules! on {
        ($bus:ident) => {
            repeat(|i| drop(black_box(&$bus).fire(black_box(&mut hit(i)))))
        };
    }
    let times = race([
        on!(plain),
        repeat(|i| drop(black_box(&generic).fire(black_box(&mut Kind::<0>(i))))),
        repeat(|i| drop(black_box(&plain).fire(black_box(&mut Grandchild(Child(hit(i))))))),
        Box::new(|times| drop(nesting.fire(&mut Kind::<1>(times)))),
        on!(exclusive),
        on!(cancelling),
        on!(filtered),
        on!(timed),
    ]);
    let names = [
        "`&self`",
        "generic event",
        "grandparent's handler",
        "nested fire",
        "`&mut self`",
        "cancelling",
        "with a filter",
        "timed",
    ];
    println!("| one handler | ns | ratio |\n|---|---|---|");
    names.iter().zip(times).for_each(|(name, time)| println!("| {name} | {time:.1} | {:.1} |", time / times[0]));
}

fn threads() {
    const FIRES: u64 = 2_000_000;
    let bus = bus_with(|bus| bus.register(Shared));
    let speedup = |body: &(dyn Fn(u64) + Sync)| {
        let run = |threads| {
            seconds(|| {
                std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(|| (0..FIRES).for_each(body)))))
            })
        };
        2.0 * run(1) / run(2)
    };
    let bare: fn(&mut Hit) = |hit| work::<0>(&mut hit.0);
    let [ours, bare] = medians(41, || {
        [speedup(&|i| drop(bus.fire(black_box(&mut hit(i))))), speedup(&|i| black_box(bare)(black_box(&mut hit(i))))]
    });
    println!("| two threads against one, fires a second | {}; sharing nothing gives {bare:.2} |", at_least(ours, 1.8));

    // A clock read costs more than a fire, so each sample is a run of 100.
    let latency = || {
        let mut samples: Vec<f64> = (0..200_000)
            .map(|_| seconds(|| (0..100).for_each(|i| drop(bus.fire(black_box(&mut hit(i)))))) * 1e7)
            .collect();
        [0.5, 0.99, 0.999].map(|fraction| format!("{:.0}", quantile(&mut samples, fraction))).join(" / ")
    };
    let (quiet, done) = (latency(), AtomicBool::new(false));
    let churned = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                bus.unregister(bus.register(Shared).unwrap());
            }
        });
        let churned = latency();
        done.store(true, Relaxed);
        churned
    });
    println!(
        "| ns a fire, median / 99% / 99.9% | {quiet} alone; {churned} while a thread changes that event without pause |"
    );
}

/// One event type, as functions.
#[derive(Clone, Copy)]
struct Type {
    register: fn(&EventBus, Priority) -> ListenerId,
    fire: fn(&EventBus, u64),
    bare: fn(&mut u64),
}

fn describe<const N: u64>() -> Type {
    Type {
        register: |bus, priority| bus.on::<Kind<N>>().priority(priority).handle(|e| work::<N>(&mut e.0)).unwrap(),
        fire: |bus, i| drop(bus.fire(black_box(&mut Kind::<N>(i)))),
        bare: work::<N>,
    }
}

fn mixes(types: &[Type]) {
    let mut rng = fastrand::Rng::with_seed(1);
    let (bus, mut lists) = (EventBus::new(), vec![Vec::new(); 300]);
    for _ in 0..2_000 {
        let index = rng.usize(..300);
        (types[index].register)(&bus, Priority::Normal);
        lists[index].push(types[index].bare);
    }
    let order: Vec<usize> = (0..1 << 16).map(|_| rng.usize(..300)).collect();
    let pick = |i: u64| order[i as usize % order.len()];
    let [ours, bare] = race([
        repeat(|i| (types[pick(i)].fire)(&bus, i)),
        repeat(|mut i| lists[pick(i)].iter().for_each(|handler| handler(black_box(&mut i)))),
    ]);
    println!(
        "| 300 types and 2,000 handlers in random order | {ours:.0} ns a fire; {:.2} x indexed bare loops |",
        ours / bare
    );

    let [few, many] = race([10, 1_000].map(|count| {
        let bus = EventBus::new();
        types[..count].iter().for_each(|each| _ = (each.register)(&bus, Priority::Normal));
        repeat(move |i| (types[i as usize % 10].fire)(&bus, i))
    }));
    println!("| ten types fired on a bus of 1,000 types against one of 10 | {:.2} x |", many / few);
}

fn registration(types: &[Type]) {
    // With a second thread that has fired, every change pays for the barrier, as in a real server.
    EventBus::new().fire(&mut hit(0));
    let run = |count: usize, types: &[Type]| {
        let (bus, mut rng) = (EventBus::new(), fastrand::Rng::with_seed(2));
        let changes = || {
            let mut ids: Vec<_> =
                (0..count).map(|n| (types[n % types.len()].register)(&bus, Priority::ALL[rng.usize(..5)])).collect();
            rng.shuffle(&mut ids);
            assert!(ids.into_iter().all(|id| bus.unregister(id)));
        };
        std::thread::scope(|scope| scope.spawn(|| seconds(changes)).join().unwrap())
    };
    let [a, b, c, d] =
        medians(5, || [run(1_000, types), run(10_000, types), run(1_000, &types[..1]), run(10_000, &types[..1])]);
    println!("| 1,000 and 10,000 handlers added and removed one by one, over 1,000 events | {a:.3} s and {b:.3} s |");
    println!("| the same on one event | {c:.3} s and, in seconds, {} |", at_most(d, 0.5));
}

const WITHOUT_BARRIER: &str = "--without-barrier";

/// A fire of one handler, and two fences, in nanoseconds.
fn fire_and_fences() -> [f64; 2] {
    let bus = bus_with(|bus| bus.register(Shared));
    let fences = |i: u64| (0..2).for_each(|_| (black_box(i), fence(SeqCst)).1);
    race([repeat(|i| drop(black_box(&bus).fire(black_box(&mut hit(i))))), repeat(fences)])
}

/// Prints the fire's time in units of the fences', which lets two processes be compared.
fn without_barrier() {
    #[cfg(target_os = "linux")]
    event_tests::forbid_membarrier();
    let [fire, fences] = fire_and_fences();
    print!("{}", fire / fences);
}

fn barrier() {
    let [ratio] = medians(9, || {
        let child = std::process::Command::new(std::env::current_exe().unwrap()).arg(WITHOUT_BARRIER).output().unwrap();
        let [usual, fences] = fire_and_fences();
        [String::from_utf8(child.stdout).unwrap().parse::<f64>().unwrap() / (usual / fences + 1.0)]
    });
    println!("| one handler without `membarrier`, against the usual fire plus two fences | {} |", at_most(ratio, 1.0));
}

fn main() {
    if std::env::args().any(|argument| argument == WITHOUT_BARRIER) {
        return without_barrier();
    }
    kinds();
    let types: [Type; 1_000] = seq!(N in 0..1000 { [#(describe::<N>(),)*] });
    println!("\n| case | result |\n|---|---|");
    threads();
    mixes(&types);
    registration(&types);
    barrier();
}
