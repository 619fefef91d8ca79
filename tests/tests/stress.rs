//! Threads against changes, leaks, and life without the barrier system call. CI also runs this under valgrind.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use event_registry::prelude::*;
use event_tests::{Counting, Drops, Token, in_own_process, live_bytes};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Event)]
struct Base {
    depth: u32,
    anchor_calls: u32,
}

#[derive(Event)]
#[repr(C)]
struct Child<const N: usize>([u64; N], #[event(parent)] Base);

/// Owns heap memory and reads it on every call, so that a use after free shows.
struct Canary(Vec<u64>, Token);

#[listener]
impl Canary {
    #[event_handler]
    fn check(&mut self, _: &Base) {
        assert_eq!(self.0, [7; 4]);
        self.1.hold();
        // Lets other threads in even where, as under valgrind, only one runs at a time.
        std::thread::yield_now();
    }
}

fn stress(rounds: usize) {
    let (bus, drops, done, fires) = (EventBus::new(), Drops::default(), AtomicBool::new(false), AtomicUsize::new(0));
    let failed = event_tests::failures(&bus);
    let anchor = |event: &mut Base, cx: &Context| {
        event.anchor_calls += 1;
        if event.depth > 0 {
            cx.bus().fire(&mut Base { depth: event.depth - 1, anchor_calls: 0 });
        }
    };
    bus.on::<Base>().handle_with(anchor).unwrap();
    std::thread::scope(|scope| {
        let (bus, drops, done, fires) = (&bus, &drops, &done, &fires);
        for reader in 0..3 {
            scope.spawn(move || {
                while !done.load(SeqCst) {
                    let mut event =
                        Child([0], Base { depth: [0, 1, 17][fires.fetch_add(1, SeqCst) % 3], anchor_calls: 0 });
                    if reader == 0 {
                        pollster::block_on(bus.fire_async(&mut event))
                    } else {
                        bus.fire(&mut event)
                    };
                    assert_eq!(event.1.anchor_calls, 1);
                    std::thread::yield_now();
                }
            });
        }
        let writer = move || {
            for _ in 0..rounds {
                let token = drops.token();
                let locked = bus.register(Canary(vec![7; 4], drops.token())).unwrap();
                let plain = bus.on::<Child<1>>().observe(move |_| token.hold()).unwrap();
                std::thread::yield_now();
                assert!(bus.unregister(locked) && bus.unregister(plain));
            }
        };
        let writers = [scope.spawn(writer), scope.spawn(writer)];
        // New event types make the table grow under the readers.
        macro_rules! grow {
            ($($n:literal)*) => { $(bus.on::<Child<$n>>().observe(|_| ()).unwrap(); std::thread::yield_now();)* };
        }
        grow!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20);
        let results = writers.map(|writer| writer.join());
        done.store(true, SeqCst);
        results.into_iter().for_each(Result::unwrap);
    });
    assert!(fires.load(SeqCst) > 0);
    assert_eq!((drops.count(), failed.take().len()), (4 * rounds, 0));
}

#[test]
fn every_listener_is_dropped_exactly_once_under_constant_firing() {
    stress(3_000);
}

#[test]
fn a_million_rounds_of_register_and_unregister_leak_nothing() {
    in_own_process(|| {
        let bus = EventBus::new();
        let round = |n: u32| {
            let id = bus.on::<Base>().name(n.to_string()).handle(|event| event.anchor_calls += 1).unwrap();
            bus.fire(&mut Base { depth: 0, anchor_calls: 0 });
            bus.unregister(id);
        };
        // Meanwhile the test harness gets done with what it allocates after starting this thread.
        (0..20_000).for_each(round);
        let before = live_bytes();
        (0..1_000_000).for_each(round);
        assert_eq!(live_bytes(), before);
    });
}

#[test]
fn threads_that_come_and_go_leak_nothing() {
    in_own_process(|| {
        let bus = EventBus::new();
        bus.on::<Base>().handle(|event| event.anchor_calls += 1).unwrap();
        let visit = |_| {
            let bus = bus.clone();
            std::thread::spawn(move || bus.fire(&mut Base { depth: 0, anchor_calls: 0 })).join().unwrap();
        };
        (0..10).for_each(visit);
        let before = live_bytes();
        (0..2_000).for_each(visit);
        assert_eq!(live_bytes(), before);
    });
}

#[cfg(target_os = "linux")]
mod without_membarrier {
    use event_tests::forbid_membarrier;

    use super::*;

    #[test]
    fn from_the_start_everything_works_with_full_fences() {
        let stderr = in_own_process(|| {
            forbid_membarrier();
            stress(1_000);
        });
        assert_eq!(stderr, "");
    }

    #[test]
    fn from_midway_nothing_leaks_and_the_user_is_told_once() {
        let stderr = in_own_process(|| {
            let (bus, drops) = (EventBus::new(), Drops::default());
            let fire =
                |bus: &EventBus| bus.fire_lazy(|| Base { depth: 0, anchor_calls: 0 }).map(|fired| fired.0.anchor_calls);
            bus.fire(&mut Base { depth: 0, anchor_calls: 0 });
            let sandboxed = || {
                forbid_membarrier();
                for _ in 0..3 {
                    let token = drops.token();
                    let id = bus
                        .on::<Base>()
                        .handle(move |event| event.anchor_calls += size_of_val(&token).min(1) as u32)
                        .unwrap();
                    assert_eq!((fire(&bus), bus.unregister(id), fire(&bus)), (Some(1), true, None));
                }
            };
            std::thread::scope(|scope| drop(scope.spawn(sandboxed)));
            assert_eq!(drops.count(), 3);
            let before = live_bytes();
            let churn = || (0..2_000).for_each(|_| assert!(bus.unregister(bus.on::<Base>().observe(|_| ()).unwrap())));
            std::thread::scope(|scope| scope.spawn(|| (forbid_membarrier(), churn())).join().unwrap());
            assert!(live_bytes() <= before + 1024, "{} bytes more", live_bytes() - before);
        });
        assert_eq!(stderr.matches("membarrier system call has stopped working").count(), 1, "{stderr}");
    }
}
