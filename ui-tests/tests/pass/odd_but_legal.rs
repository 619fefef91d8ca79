#![deny(warnings)]
#![allow(non_camel_case_types, non_upper_case_globals, dead_code)]

use event_registry::prelude::*;

// Names that a careless expansion would trip over.
struct Option;
struct Some;
struct Vec;
struct event;
const this: u8 = 0;
mod core {}

type Flag = bool;
#[derive(Event, Cancellable)]
struct r#struct {
    calls: u32,
    r#cancelled: Flag,
}

type Alias = r#struct;
type Borrow<'a> = &'a mut Alias;
type Look<'a> = &'a Alias;
type Cx = Context;
type Verdict = Result<Flow, String>;

trait Plugin {
    type Wanted;
    fn on(&self, wanted: &mut Self::Wanted);
}

struct ByTrait;

#[listener]
impl Plugin for ByTrait {
    type Wanted = Alias;

    #[event_handler]
    fn on(&self, wanted: &mut Alias) {
        wanted.calls += 1;
    }
}

struct Odd;

#[listener]
impl Odd {
    #![allow(clippy::all)]
    const UNRELATED: u8 = 1;

    fn helper() {}

    #[event_handler(ignore_cancelled = false,)]
    pub(crate) fn aliases(self: &Self, e: Borrow<'_>, _: &Cx) -> Verdict {
        e.calls += 1;
        Ok(Flow::Continue)
    }

    #[event_handler(priority = event_registry::Priority::Monitor)]
    fn look(_: Look<'_>) {}

    #[event_handler()]
    const fn pattern<'a>(&'a mut self, r#struct { calls, .. }: &'a mut Alias) {
        *calls += 1;
    }

    #[cfg_attr(all(), inline, event_handler(priority = Low))]
    fn conditional(e: &mut Alias) {
        e.calls += 1;
    }

    #[cfg_attr(any(), event_handler)]
    fn not_a_handler(e: &mut Alias) {
        e.calls += 100;
    }

    #[event_handler]
    #[cfg(any())]
    fn absent(&self, _: &Missing) {}
}

#[event_handler]
#[cfg(any())]
fn absent(_: &Missing) {}

macro_rules! make {
    ($name:ident, $ty:ty, $priority:expr, $flag:literal, $e:ident, $body:block, $item:item) => {
        #[derive(Default)]
        struct $name;

        #[listener(auto)]
        impl $name {
            #[event_handler(priority = $priority, ignore_cancelled = $flag)]
            fn run(&self, $e: $ty) $body

            $item
        }

        #[event_handler(priority = $priority)]
        fn from_macro($e: $ty) $body
    };
}
make!(Made, &mut Alias, Priority::High, true, e, { e.calls += 1 }, #[event_handler] fn passed(e: &mut Alias) { e.calls += 1 });

fn main() {
    #[event_handler]
    fn local(e: &mut Alias) {
        e.calls += 1;
    }

    let bus = EventBus::linked().unwrap();
    bus.register(Odd).unwrap();
    bus.register(ByTrait).unwrap();
    bus.on::<Alias>().filter(|_| false).handle(|_| panic!("a closure may diverge")).unwrap();
    let mut fired = r#struct { calls: 0, cancelled: false };
    bus.fire(&mut fired);
    assert_eq!(fired.calls, 8);
}
