//! Async fires that change threads, and sync fires that meet them.

use std::cell::Cell;
use std::pin::Pin;
use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll;

use event_registry::prelude::*;
use event_registry::{FailureKind, FireFuture, OwnedEvent};
use event_tests::{Drops, Token, failures};
use tokio::task::yield_now;

use crate::asynchronous::poll;
use crate::{Other, Ping, kinds};

fn elsewhere<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(body).join().unwrap())
}

#[derive(Event)]
struct Join(u32);
#[derive(Event)]
struct Change<T>(T);
#[derive(Event)]
struct NotSync(Cell<u8>);

struct Audit<E>(Arc<tokio::sync::Mutex<u32>>, std::marker::PhantomData<fn(E)>);

#[listener]
impl<E: OwnedEvent> Audit<E> {
    #[event_handler]
    async fn log(&self, _event: &E) {
        let mut count = self.0.lock().await;
        yield_now().await;
        *count += 1;
    }

    #[event_handler]
    async fn change(&self, _event: &mut Change<E>) {
        yield_now().await;
        *self.0.lock().await += 10;
    }
}

#[test]
fn a_generic_async_listener_follows_its_fire_to_another_thread_if_the_event_allows() {
    fn moved<E: OwnedEvent + Send>(mut event: E) -> (u32, Vec<FailureKind>) {
        let (bus, count) = (EventBus::new(), Arc::new(tokio::sync::Mutex::new(0)));
        let failed = failures(&bus);
        bus.register(Audit::<Join>(Arc::clone(&count), Default::default())).unwrap();
        bus.register(Audit::<NotSync>(Arc::default(), Default::default())).unwrap();
        let mut fire = Box::pin(bus.fire_async(&mut event));
        assert!(poll(fire.as_mut()).is_pending());
        assert!(elsewhere(move || poll(fire.as_mut())).is_ready());
        (*count.try_lock().unwrap(), kinds(&failed))
    }
    assert_eq!(moved(Join(1)), (1, vec![]));
    assert_eq!(moved(Change(Join(1))), (10, vec![]));
    assert_eq!(moved(Change(NotSync(Cell::new(1)))), (0, vec![]));
    assert_eq!(moved(NotSync(Cell::new(1))), (0, vec![FailureKind::WrongThread]));
}

/// Holds its lock until it has been polled twice.
struct Bank(u32, Token);

#[listener]
impl Bank {
    #[event_handler]
    async fn deposit(&mut self, _: &Other) {
        yield_now().await;
        self.1.hold();
        self.0 += 1;
    }
}

/// Tied to its thread, with as many more of its kind inside as the event says, and then a fire at the bank.
struct Tied;

#[listener]
impl Tied {
    #[event_handler]
    async fn nest(event: &NotSync, cx: &Context) {
        match event.0.get() {
            0 => cx.bus().fire_async(&mut Other).await,
            more => cx.bus().fire_async(&mut NotSync(Cell::new(more - 1))).await,
        };
    }
}

type Fire<'a> = Pin<Box<FireFuture<'a, NotSync>>>;

#[test]
fn an_abandoned_future_is_reported_and_holds_no_lock_of_a_nested_fire() {
    let endings: [fn(Fire<'_>); 2] = [|fire| drop(fire), |mut fire| assert!(poll(fire.as_mut()).is_ready())];
    for (end, depth) in endings.into_iter().flat_map(|end| [(end, 0), (end, 2)]) {
        let (bus, mut event) = (EventBus::new(), NotSync(Cell::new(depth)));
        let (failed, bank) = (failures(&bus), bus.register(Bank(0, Drops::default().token())).unwrap());
        bus.register(Tied).unwrap();
        let mut fire = Box::pin(bus.fire_async(&mut event));
        assert!(poll(fire.as_mut()).is_pending());
        elsewhere(move || end(fire));
        assert_eq!(kinds(&failed), [FailureKind::WrongThread]);
        assert_eq!(bus.with_listener_mut(bank, |bank: &mut Bank| bank.0), Ok(0));
    }
}

#[test]
fn an_abandoned_future_gives_up_its_place_in_the_line_for_a_lock() {
    let (bus, mut event, mut a, mut b) = (EventBus::new(), NotSync(Cell::new(0)), Other, Other);
    let (_failed, bank) = (failures(&bus), bus.register(Bank(0, Drops::default().token())).unwrap());
    bus.register(Tied).unwrap();
    let (mut holder, mut tied) = (Box::pin(bus.fire_async(&mut a)), Box::pin(bus.fire_async(&mut event)));
    assert!(poll(holder.as_mut()).is_pending() && poll(tied.as_mut()).is_pending());

    struct Woken(Mutex<bool>);
    impl std::task::Wake for Woken {
        fn wake(self: Arc<Self>) {
            *self.0.lock().unwrap() = true;
        }
    }
    let (woken, mut last) = (Arc::new(Woken(Mutex::new(false))), Box::pin(bus.fire_async(&mut b)));
    assert!(last.as_mut().poll(&mut std::task::Context::from_waker(&Arc::clone(&woken).into())).is_pending());
    elsewhere(move || drop(tied));
    assert!(poll(holder.as_mut()).is_ready() && *woken.0.lock().unwrap());
    drop(last);
    assert_eq!(bus.with_listener(bank, |bank: &Bank| bank.0), Ok(1));
}

#[test]
fn a_nested_fire_that_survives_the_abandoned_future_does_not_go_on_without_its_lock() {
    thread_local!(static KEPT: std::cell::RefCell<Option<Pin<Box<dyn Future<Output = usize>>>>> = const { std::cell::RefCell::new(None) });
    struct Keeper;
    #[listener]
    impl Keeper {
        #[event_handler]
        async fn keep(_event: &NotSync, cx: &Context) {
            let bus = cx.bus().clone();
            KEPT.set(Some(Box::pin(async move { bus.fire_async(&mut Other).await.failures() })));
            std::future::poll_fn(|cx| KEPT.with_borrow_mut(|kept| kept.as_mut().unwrap().as_mut().poll(cx))).await;
        }
    }
    let (bus, mut event) = (EventBus::new(), NotSync(Cell::new(0)));
    let (_failed, bank) = (failures(&bus), bus.register(Bank(0, Drops::default().token())).unwrap());
    bus.register(Keeper).unwrap();
    let mut fire = Box::pin(bus.fire_async(&mut event));
    assert!(poll(fire.as_mut()).is_pending());
    elsewhere(move || drop(fire));
    assert_eq!(pollster::block_on(KEPT.take().unwrap()), 1);
    assert_eq!(bus.with_listener(bank, |bank: &Bank| bank.0), Ok(0));
}

/// Its async handler stands still between two meetings, and then suspends if the event is cancelled.
struct Busy(Arc<Barrier>);

#[listener]
impl Busy {
    #[event_handler]
    async fn work(&mut self, ping: &Ping) {
        self.0.wait();
        self.0.wait();
        if ping.cancelled {
            yield_now().await;
        }
    }

    #[event_handler]
    fn guard(&mut self, _: &Other) {}
}

#[test]
fn a_sync_fire_waits_for_an_async_handler_that_is_running_until_that_ends_or_suspends() {
    for (suspends, expected) in [(false, vec![]), (true, vec![FailureKind::Suspended])].into_iter().cycle().take(40) {
        let (bus, meeting) = (EventBus::new(), Arc::new(Barrier::new(2)));
        let (failed, mut ping) = (failures(&bus), Ping { cancelled: suspends, ..Ping::default() });
        bus.register(Busy(Arc::clone(&meeting))).unwrap();
        // This lets the holder go on just as the sync fire turns to the lock.
        let release = Arc::clone(&meeting);
        bus.on::<Other>().priority(Priority::Low).observe(move |_| _ = release.wait()).unwrap();
        let mut fire = Box::pin(bus.fire_async(&mut ping));
        std::thread::scope(|scope| {
            scope.spawn(|| assert_eq!(poll(fire.as_mut()).is_pending(), suspends));
            meeting.wait();
            bus.fire(&mut Other);
        });
        assert_eq!(kinds(&failed), expected);
    }
}

#[derive(Event)]
struct Link<const N: u8>(u8);
struct Chained<const N: u8>;

/// Takes its lock, suspends, and then waits for the next listener's lock.
#[listener]
impl<const N: u8> Chained<N> {
    #[event_handler]
    async fn pass(&self, link: &Link<N>, cx: &Context) {
        yield_now().await;
        match link.0 {
            1 => cx.bus().fire_async(&mut Write::<1>).await,
            2 => cx.bus().fire_async(&mut Write::<2>).await,
            3 => cx.bus().fire_async(&mut Write::<3>).await,
            4 => cx.bus().fire_async(&mut Write::<4>).await,
            _ => std::future::pending().await,
        };
    }

    #[event_handler]
    fn write(&mut self, _: &Write<N>) {}
}

#[derive(Event)]
struct Write<const N: u8>;

/// A search that followed every path would take 500^4 steps for each of the last fires.
#[test]
fn a_long_chain_of_waiting_fires_is_no_cycle() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    let mut fires: Vec<Pin<Box<dyn Future<Output = _>>>> = Vec::new();
    macro_rules! stage {
        ($($n:literal waits for $next:literal,)*) => {$(
            bus.register(Chained::<$n>).unwrap();
            fires.extend((0..500).map(|_| Box::pin(async { bus.fire_async(&mut Link::<$n>($next)).await }) as _));
        )*};
    }
    stage!(4 waits for 0, 3 waits for 4, 2 waits for 3, 1 waits for 2, 0 waits for 1,);
    for _ in 0..2 {
        assert!(fires.iter_mut().all(|fire| matches!(poll(Pin::new(fire)), Poll::Pending)));
    }
    assert_eq!(kinds(&failed), []);
}
