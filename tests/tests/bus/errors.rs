//! The first failure of a fire, and the error that its handler returned.

use std::error::Error;
use std::fmt;
use std::rc::Rc;
use std::sync::{Mutex, MutexGuard, PoisonError};

use event_registry::prelude::*;
use event_registry::{Failure, FailureKind, Outcome};
use event_tests::{Drops, Token, failures, quiet_panic};

use crate::{Other, Ping};

/// It holds something that decides its auto traits and its lifetime.
struct Denied<T = ()>(u8, T);

impl<T> fmt::Debug for Denied<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "denied {}", self.0)
    }
}

impl<T> fmt::Display for Denied<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl<T> Error for Denied<T> {}

fn code<T: 'static>(failure: &Failure) -> Option<u8> {
    Some(failure.error()?.downcast_ref::<Denied<T>>()?.0)
}

#[test]
fn the_first_failure_stays_whatever_later_handlers_do_to_the_flag() {
    for cancelled_before in [false, true] {
        let bus = EventBus::new();
        let _quiet = failures(&bus);
        bus.on::<Ping>().name("early").handle(move |ping| ping.cancelled = cancelled_before).unwrap();
        assert!(bus.fire(&mut Ping::default()).first_failure().is_none());
        bus.on::<Ping>().name("first").observe(|_| Err::<(), _>("one")).unwrap();
        bus.on::<Ping>().name("second").observe(|_| Err::<(), _>("two")).unwrap();
        let summary = || {
            let outcome = bus.fire(&mut Ping::default()).clone();
            let first = outcome.first_failure().unwrap();
            assert_eq!((first.handler().unwrap().name(), first.kind()), ("first", &FailureKind::Error("one".into())));
            assert!(first.event().unwrap().is::<Ping>() && first.error().is_none());
            format!("{:?} {:?}", outcome.cancelled_by().map(|handler| handler.name()), outcome.cancel_reason())
        };
        assert_eq!(summary(), if cancelled_before { r#"Some("early") None"# } else { "None None" });
        bus.on::<Ping>().handle(|ping| ping.cancelled = false).unwrap();
        assert_eq!(summary(), "None None");
        bus.on::<Ping>().name("late").handle_with(|ping, cx| (ping.cancel(), cx.set_cancel_reason("why")).0).unwrap();
        assert_eq!(summary(), r#"Some("late") Some("why")"#);
    }
}

#[test]
fn a_refusal_is_the_first_failure_of_its_own_fire_only() {
    let (bus, inner) = (EventBus::new(), event_tests::Log::<Outcome>::default());
    let (_quiet, log) = (failures(&bus), inner.clone());
    bus.set_max_depth(1.try_into().unwrap());
    bus.on::<Other>().observe_with(move |_, cx| log.push(cx.bus().fire(&mut Other))).unwrap();
    assert!(bus.fire(&mut Other).first_failure().is_none());
    assert_eq!(inner.take()[0].first_failure().unwrap().kind(), &FailureKind::TooDeep(1));
}

#[test]
fn a_methods_error_can_be_downcast_unless_it_borrows() {
    struct Failing<E>(fn() -> E);
    type Checked<T> = Result<T, Denied>;
    #[listener]
    impl<E: Error + Send + Sync> Failing<E> {
        #[event_handler]
        fn plain(_: &Ping) -> Checked<Flow> {
            Err(Denied(1, ()))
        }

        #[event_handler(priority = Monitor)]
        async fn later(_: &Ping) -> Result<(), Box<dyn Error + Send + Sync>> {
            Err(Denied(2, ()).into())
        }

        #[event_handler]
        fn boxed(_: &Ping) -> Result<(), Box<dyn Error>> {
            Err(Denied(3, ()).into())
        }

        #[event_handler]
        fn any(_: &Ping) -> anyhow::Result<()> {
            Err(Denied(4, ()).into())
        }

        #[event_handler]
        fn generic(&self, _: &Ping) -> Result<(), E> {
            Err(self.0())
        }

        #[event_handler]
        fn borrowing(ping: &Ping) -> Result<(), Denied<&Ping>> {
            Err(Denied(6, ping))
        }

        #[event_handler]
        fn borrowing_box<'a>(ping: &'a Ping, _: &Context) -> Result<(), Box<dyn Error + Send + Sync + 'a>> {
            Err(Box::new(Denied(7, ping)))
        }

        #[event_handler]
        fn unnamed(_: &Ping) -> Result<(), impl Error> {
            Err(Denied(8, ()))
        }
    }
    let bus = EventBus::new();
    let log = failures(&bus);
    bus.register(Failing(|| Denied(5, ()))).unwrap();
    let outcome = pollster::block_on(bus.fire_async(&mut Ping::default()));
    assert_eq!(code::<()>(outcome.first_failure().unwrap()), Some(1));
    let seen = log.take();
    assert!(
        seen.iter()
            .map(Failure::kind)
            .cloned()
            .eq([1, 3, 4, 5, 6, 7, 8, 2].map(|n| FailureKind::Error(format!("denied {n}"))))
    );
    assert!(seen.iter().map(code::<()>).eq([Some(1), Some(3), Some(4), Some(5), None, None, None, Some(2)]));
    assert!(seen[4..7].iter().all(|failure| failure.error().is_none()));
}

#[test]
fn a_closures_error_can_be_downcast_if_it_is_boxed_or_an_io_error() {
    #[derive(Event, Clone)]
    #[event(state = u8)]
    struct Tick;
    fn boxed(code: u8) -> Result<(), Box<dyn Error + Send + Sync>> {
        Err(Denied(code, ()).into())
    }
    let bus = EventBus::new();
    let (log, on) = (failures(&bus), || bus.on::<Tick>());
    bus.set_spawner(|job| job.run());
    on().handle(|_| -> Result<(), Box<dyn Error>> { Err(Denied(0, ()))? }).unwrap();
    on().observe_with(|_, _| Err::<(), Box<dyn Error + Send>>(Box::new(Denied(1, ())))).unwrap();
    on().handle_once(|_| boxed(2)).unwrap();
    on().handle_async(async |_, _| boxed(3)).unwrap();
    on().observe_detached(|_| boxed(4)).unwrap();
    on().state().observe(|_, state, _| boxed(*state)).unwrap();
    on().state_mut().observe_async(async |_, _, _| boxed(6)).unwrap();
    on().observe_outcome(|_, outcome, _| boxed(7 + code::<()>(outcome.first_failure().unwrap()).unwrap())).unwrap();
    pollster::block_on(bus.fire_async_with(&mut 5, &mut Tick));
    assert!(log.take().iter().map(code::<()>).eq((0..8).map(Some)));

    bus.on::<Other>().observe(|_| Err::<(), _>(std::io::Error::from(std::io::ErrorKind::NotFound))).unwrap();
    assert!(bus.fire(&mut Other).first_failure().unwrap().error().unwrap().is::<std::io::Error>());
}

#[test]
fn an_error_that_is_not_send_is_seen_and_dropped_on_its_own_thread_only() {
    struct Failing(Drops);
    #[listener]
    impl Failing {
        #[event_handler]
        fn fail(&self, _: &Other) -> Result<(), Denied<Rc<Token>>> {
            Err(Denied(1, Rc::new(self.0.token())))
        }
    }
    let (bus, drops) = (EventBus::new(), Drops::default());
    bus.set_error_handler(|_| ());
    bus.register(Failing(drops.clone())).unwrap();
    let outcome = bus.fire(&mut Other);
    assert_eq!(code::<Rc<Token>>(outcome.first_failure().unwrap()), Some(1));
    std::thread::spawn(move || assert!(outcome.first_failure().unwrap().error().is_none())).join().unwrap();
    assert_eq!(drops.count(), 0);
    bus.fire(&mut Other);
    assert_eq!(drops.count(), 2);
}

#[test]
fn a_kept_error_neither_holds_a_poisoned_lock_nor_unwinds_when_dropped() {
    static POISONED: Mutex<()> = Mutex::new(());
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            quiet_panic("in drop");
        }
    }
    struct Failing;
    #[listener]
    impl Failing {
        #[event_handler]
        fn lock(_: &Ping) -> Result<(), PoisonError<MutexGuard<'static, ()>>> {
            POISONED.lock().map(drop)
        }

        #[event_handler]
        fn bomb(_: &Other) -> Result<(), Denied<Bomb>> {
            Err(Denied(1, Bomb))
        }
    }
    std::panic::catch_unwind(|| POISONED.lock().map(|_held| quiet_panic("to poison it")).is_ok()).unwrap_err();
    let bus = EventBus::new();
    bus.set_error_handler(|_| ());
    bus.register(Failing).unwrap();
    let outcome = bus.fire(&mut Ping::default());
    assert!(outcome.failures() == 1 && !matches!(POISONED.try_lock(), Err(std::sync::TryLockError::WouldBlock)));
    assert_eq!(code::<Bomb>(bus.fire(&mut Other).first_failure().unwrap()), Some(1));
}
