//! What becomes of a failure: who sees it, what it says, and whether the action is denied.

use std::error::Error;
use std::fmt;

use event_registry::FailureKind;
use event_registry::prelude::*;
use event_tests::{Log, failures};

use crate::{Other, Ping, kinds};

#[derive(Event, Cancellable, Default)]
struct Break {
    /// Whether it makes the guard break another block.
    spreads: bool,
    cancelled: bool,
}

macro_rules! guard {
    ($name:ident, $($option:ident)?) => {
        struct $name(Log<bool>);

        #[listener($($option)?)]
        impl $name {
            #[event_handler]
            fn guard(&mut self, event: &Break, cx: &Context) {
                if event.spreads {
                    self.0.push(cx.bus().fire(&mut Break::default()).is_cancelled());
                }
            }

            #[event_handler]
            fn cannot_be_cancelled(_: &Other) -> Result<(), &'static str> {
                Err("other")
            }

            #[event_handler(priority = Monitor)]
            fn has_no_say(_: &Ping) -> Result<(), &'static str> {
                Err("monitor")
            }

            #[event_handler(cancel_on_failure = false)]
            fn opts_out(ping: &Ping) -> Result<(), &'static str> {
                if ping.seen.is_empty() { Ok(()) } else { Err("optional") }
            }
        }
    };
}
guard!(Lenient,);
guard!(Strict, cancel_on_failure);

fn spreading() -> Break {
    Break { spreads: true, cancelled: false }
}

#[test]
fn every_outer_fire_counts_the_failures_of_those_inside_it() {
    let (bus, outer) = (EventBus::new(), EventBus::new());
    let (failed, inner) = (failures(&bus), bus.clone());
    bus.register(Lenient(Log::default())).unwrap();
    let outcome = bus.fire(&mut spreading());
    assert_eq!((outcome.failures(), outcome.nested_failures(), kinds(&failed)), (0, 1, vec![FailureKind::Reentered]));
    assert_eq!(bus.fire(&mut Break::default()).nested_failures(), 0);

    let twice = async move |_: &Other, _: &Context| {
        inner.fire(&mut spreading());
        tokio::task::yield_now().await;
        inner.fire_async(&mut spreading()).await;
    };
    outer.on::<Other>().observe_async(twice).unwrap();
    assert_eq!(pollster::block_on(outer.fire_async(&mut Other)).nested_failures(), 2);
}

#[test]
fn a_refused_fire_is_a_nested_failure() {
    let bus = EventBus::new();
    let _failed = failures(&bus);
    bus.set_max_depth(std::num::NonZeroUsize::MIN);
    bus.on::<Other>().observe_with(|_, cx| drop(cx.bus().fire(&mut Ping::default()))).unwrap();
    assert_eq!(bus.fire(&mut Other).nested_failures(), 1);
}

#[test]
fn a_listener_can_ask_that_all_of_its_failures_deny() {
    let (bus, nested) = (EventBus::new(), Log::default());
    let _failed = failures(&bus);
    bus.register(Strict(nested.clone())).unwrap();
    assert!(!bus.fire(&mut spreading()).is_cancelled());
    assert_eq!(nested.take(), [true]);

    let outcome = bus.fire(&mut Ping { seen: vec!["fail"], cancelled: false });
    assert_eq!((outcome.failures(), outcome.is_cancelled()), (2, false));
    let denying = bus.handlers().into_iter().filter(|handler| handler.flags().any(|flag| flag == "cancel_on_failure"));
    assert_eq!(denying.map(|handler| handler.name().to_owned()).collect::<Vec<_>>(), ["Strict::guard"]);
}

#[test]
fn a_bus_can_ask_that_every_failure_of_a_handler_with_a_say_denies() {
    let (bus, nested) = (EventBus::new(), Log::default());
    let _failed = failures(&bus);
    bus.register(Lenient(nested.clone())).unwrap();
    for deny in [false, true, false] {
        bus.set_cancel_on_failure(deny);
        bus.fire(&mut spreading());
        assert_eq!(nested.take(), [deny]);
        assert!(!bus.fire(&mut Ping::default()).is_cancelled());
        let outcome = pollster::block_on(bus.fire_async(&mut Ping { seen: vec!["fail"], cancelled: false }));
        assert_eq!(outcome.cancelled_by().map(|by| by.name()), deny.then_some("Lenient::opts_out"));
    }
}

#[derive(Debug)]
struct Layer(&'static str, Option<Box<Layer>>);

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl Error for Layer {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        // One that calls itself "loop" is its own cause.
        self.1.as_deref().or((self.0 == "loop").then_some(self)).map(|cause| cause as _)
    }
}

fn layers(messages: &[&'static str]) -> Layer {
    Layer(messages[0], (messages.len() > 1).then(|| Box::new(layers(&messages[1..]))))
}

const CAUSES: &[&str] = &["cannot save", "disk full"];

struct Saver;

#[listener]
impl Saver {
    #[event_handler]
    fn own_type(_: &Other) -> Result<Flow, Layer> {
        Err(layers(CAUSES))
    }

    #[event_handler(priority = Monitor)]
    async fn boxed(_: &Other) -> Result<(), Box<dyn Error + Send + Sync>> {
        Err(layers(CAUSES).into())
    }

    #[event_handler]
    fn repeats_its_cause(_: &Other) -> Result<(), Layer> {
        Err(layers(&["cannot save: disk full", "disk full"]))
    }
}

#[test]
fn an_errors_causes_are_part_of_its_message() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.register(Saver).unwrap();
    bus.on::<Other>().observe(|_| Err::<(), Box<dyn Error>>(layers(CAUSES).into())).unwrap();
    bus.on::<Other>().observe(|_| Err::<(), Box<dyn Error + Send + Sync>>(layers(CAUSES).into())).unwrap();
    bus.on::<Other>().observe(|_| Err::<(), _>(std::io::Error::other(layers(CAUSES)))).unwrap();
    pollster::block_on(bus.fire_async(&mut Other));
    assert_eq!(kinds(&failed), vec![FailureKind::Error("cannot save: disk full".into()); 6]);
}

#[test]
fn an_error_that_is_its_own_cause_comes_to_an_end() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.on::<Other>().observe(|_| Err::<(), Box<dyn Error>>(layers(&["outer", "loop"]).into())).unwrap();
    bus.fire(&mut Other);
    assert_eq!(kinds(&failed), [FailureKind::Error("outer: loop".into())]);
}

#[test]
fn a_guard_that_fails_on_a_cancelled_event_leaves_the_canceller_and_can_be_overruled() {
    let bus = EventBus::new();
    let _quiet = failures(&bus);
    bus.on::<Ping>().name("first").handle(|ping| ping.cancel()).unwrap();
    bus.on::<Ping>().cancel_on_failure(true).handle(|_| Err::<(), _>("down")).unwrap();
    let outcome = bus.fire(&mut Ping::default());
    assert_eq!((outcome.cancelled_by().unwrap().name(), outcome.failures()), ("first", 1));
    bus.on::<Ping>().handle(|ping| ping.set_cancelled(false)).unwrap();
    let outcome = bus.fire(&mut Ping::default());
    assert_eq!((outcome.is_cancelled(), outcome.failures()), (false, 1));
}
