//! Random scripts of register, unregister, fire, nest, stop and panic, run by each kind of fire and on a naive bus.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use event_registry::ListenerId;
use event_registry::prelude::*;
use event_tests::{Log, quiet_panic};

use crate::{Child, Grandchild, Ping};

const MAX_DEPTH: usize = 3;

/// A child whose own flag is the opposite of its parent's. The bus has to go by the event that was fired.
#[derive(Event, Default)]
struct Contrary(#[event(parent)] Grandchild);

impl Cancellable for Contrary {
    fn is_cancelled(&self) -> bool {
        !self.0.is_cancelled()
    }

    fn set_cancelled(&mut self, cancelled: bool) {
        self.0.set_cancelled(!cancelled);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Plain,
    Traced,
    Timed,
    Awaited,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Register(usize),
    Unregister(usize),
    /// Of the event this many steps below `Ping`.
    Fire(u8, bool),
    SetCancelled(bool),
    Stop,
    Panic,
    Fail,
}

#[derive(Debug)]
struct Script {
    level: u8,
    priority: Priority,
    ignore_cancelled: bool,
    cancel_on_failure: bool,
    /// What its filter says, if it has one.
    filter: Option<bool>,
    actions: Vec<Action>,
}

#[derive(Debug, PartialEq)]
enum Seen {
    Call(usize, bool),
    Failure(Option<usize>),
    Done { cancelled: bool, stopped: bool, failures: usize, nested: usize, by: Option<usize> },
}

fn action(rng: &mut fastrand::Rng, handlers: usize, kinds: u8) -> Action {
    match rng.u8(..kinds) {
        0..=2 => Action::Register(rng.usize(..handlers)),
        3 => Action::Unregister(rng.usize(..handlers)),
        4 | 5 => Action::Fire(rng.u8(..4), rng.u8(..4) == 0),
        6 => Action::Panic,
        7 => Action::Fail,
        8 => Action::Stop,
        _ => Action::SetCancelled(rng.bool()),
    }
}

struct Naive<'a> {
    scripts: &'a [Script],
    /// Each registered handler with the number of its registration.
    live: Vec<(usize, usize)>,
    registrations: usize,
    depth: usize,
    tripped: bool,
    failures: usize,
    seen: Vec<Seen>,
}

impl Naive<'_> {
    /// Returns the action that ended the script early.
    fn run(&mut self, actions: &[Action], cancelled: &mut bool) -> Option<Action> {
        for &action in actions {
            match action {
                Action::Register(n) if self.live.iter().any(|live| live.0 == n) => {}
                Action::Register(n) => {
                    self.registrations += 1;
                    self.live.push((n, self.registrations));
                }
                Action::Unregister(n) => self.live.retain(|live| live.0 != n),
                Action::Fire(level, start) => self.fire(level, start),
                Action::SetCancelled(value) => *cancelled = value,
                Action::Stop | Action::Panic | Action::Fail => return Some(action),
            }
        }
        None
    }

    fn fire(&mut self, level: u8, mut cancelled: bool) {
        self.tripped = self.depth > 0 && (self.tripped || self.depth == MAX_DEPTH);
        if self.tripped {
            self.failures += 1;
            let done = Seen::Done { cancelled: true, stopped: false, failures: 1, nested: 0, by: None };
            return self.seen.extend([Seen::Failure(None), done]);
        }
        let scripts = self.scripts;
        let mut list: Vec<_> = self.live.iter().copied().filter(|live| scripts[live.0].level <= level).collect();
        list.sort_by_key(|live| scripts[live.0].priority);
        let (mut stopped, mut failures, mut by) = (false, 0, None);
        let (failures_before, contrary) = (self.failures, level == 3);
        self.depth += 1;
        for live @ (n, _) in list {
            let script = &scripts[n];
            if !self.live.contains(&live)
                || (stopped && script.priority != Priority::Monitor)
                || (cancelled && script.ignore_cancelled)
                || script.filter == Some(false)
            {
                continue;
            }
            let (before, mut parents_flag) = (cancelled, cancelled != contrary);
            self.seen.push(Seen::Call(n, parents_flag));
            let ending = self.run(&script.actions, &mut parents_flag);
            cancelled = parents_flag != contrary;
            match ending {
                Some(Action::Stop) => stopped = true,
                Some(_) => {
                    failures += 1;
                    self.failures += 1;
                    cancelled |= script.cancel_on_failure;
                    self.seen.push(Seen::Failure(Some(n)));
                }
                None => {}
            }
            if cancelled != before {
                by = cancelled.then_some(n);
            }
        }
        self.depth -= 1;
        let nested = self.failures - failures_before - failures;
        self.seen.push(Seen::Done { cancelled, stopped, failures, nested, by });
    }
}

struct Real {
    bus: EventBus,
    scripts: Vec<Script>,
    way: Way,
    ids: Mutex<BTreeMap<usize, ListenerId>>,
    seen: Log<Seen>,
}

impl Real {
    fn run(self: &Arc<Self>, actions: &[Action], cancelled: &mut bool) -> Result<Flow, &'static str> {
        for &action in actions {
            match action {
                Action::Register(n) if self.ids.lock().unwrap().contains_key(&n) => {}
                Action::Register(n) => self.register(n),
                Action::Unregister(n) => {
                    assert!(self.ids.lock().unwrap().remove(&n).is_none_or(|id| self.bus.unregister(id)))
                }
                Action::Fire(0, start) => self.fire(Ping::default(), start),
                Action::Fire(1, start) => self.fire(Child::default(), start),
                Action::Fire(2, start) => self.fire(Grandchild::default(), start),
                Action::Fire(_, start) => self.fire(Contrary::default(), start),
                Action::SetCancelled(value) => *cancelled = value,
                Action::Stop => return Ok(Flow::Stop),
                Action::Panic => quiet_panic("scripted"),
                Action::Fail => return Err("scripted"),
            }
        }
        Ok(Flow::Continue)
    }

    fn fire<E: Event + Cancellable>(&self, mut event: E, start: bool) {
        event.set_cancelled(start);
        let outcome = match self.way {
            Way::Plain | Way::Timed => self.bus.fire(&mut event),
            Way::Traced => self.bus.fire_traced(&mut event).outcome,
            Way::Awaited => pollster::block_on(self.bus.fire_async(&mut event)),
        };
        assert_eq!(outcome.is_cancelled(), event.is_cancelled());
        let by = outcome.cancelled_by().map(|handler| handler.name().parse().unwrap());
        self.seen.push(Seen::Done {
            cancelled: outcome.is_cancelled(),
            stopped: outcome.is_stopped(),
            failures: outcome.failures(),
            nested: outcome.nested_failures(),
            by,
        });
    }

    fn register(self: &Arc<Self>, n: usize) {
        let (script, this) = (&self.scripts[n], Arc::clone(self));
        let call = move |cancelled: &mut bool| {
            this.seen.push(Seen::Call(n, *cancelled));
            this.run(&this.scripts[n].actions, cancelled)
        };
        macro_rules! on {
            ($event:ty, $($flag:tt).+) => {{
                let mut on = self.bus.on::<$event>().name(n.to_string()).priority(script.priority).ignore_cancelled(script.ignore_cancelled);
                on = on.cancel_on_failure(script.cancel_on_failure);
                if let Some(accepts) = script.filter {
                    on = on.filter(move |_| accepts);
                }
                match script.priority {
                    Priority::Monitor => on.observe(move |event| call(&mut event.is_cancelled()).map(drop)),
                    _ => on.handle(move |event| call(&mut event.$($flag).+)),
                }
            }};
        }
        let id = match script.level {
            0 => on!(Ping, cancelled),
            1 => on!(Child, ping.cancelled),
            _ => on!(Grandchild, 1.ping.cancelled),
        };
        self.ids.lock().unwrap().insert(n, id.unwrap());
    }
}

#[test]
fn random_scripts_behave_as_on_a_naive_bus() {
    let mut refusals = 0;
    for seed in 0..2_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let count = rng.usize(1..10);
        let script = |_| {
            let priority = Priority::ALL[rng.usize(..6)];
            let kinds = if priority == Priority::Monitor { 8 } else { 13 };
            let actions = (0..rng.u8(..4)).map(|_| action(&mut rng, count, kinds)).collect();
            let (level, ignore_cancelled, filter) = (rng.u8(..3), rng.bool(), (rng.u8(..4) == 0).then(|| rng.bool()));
            let cancel_on_failure = priority != Priority::Monitor && rng.bool();
            Script { level, priority, ignore_cancelled, cancel_on_failure, filter, actions }
        };
        let scripts: Vec<Script> = (0..count).map(script).collect();
        let steps: Vec<Action> = (0..25).map(|_| action(&mut rng, count, 6)).collect();

        let mut naive = Naive {
            scripts: &scripts,
            live: Vec::new(),
            registrations: 0,
            depth: 0,
            tripped: false,
            failures: 0,
            seen: Vec::new(),
        };
        naive.run(&steps, &mut false);
        let expected = naive.seen;
        refusals += expected.iter().filter(|seen| **seen == Seen::Failure(None)).count();

        let (bus, seen) = (EventBus::new(), Log::default());
        let log = seen.clone();
        bus.set_max_depth(NonZeroUsize::new(MAX_DEPTH).unwrap());
        bus.set_error_handler(move |failure| {
            log.push(Seen::Failure(failure.handler().map(|handler| handler.name().parse().unwrap())))
        });
        let way = [Way::Plain, Way::Traced, Way::Timed, Way::Awaited][seed as usize % 4];
        if way == Way::Timed {
            bus.start_timing(None);
        }
        let real = Arc::new(Real { bus, scripts, way, ids: Mutex::default(), seen });
        real.run(&steps, &mut false).unwrap();
        assert_eq!(real.seen.take(), expected, "seed {seed}, {way:?}");
        real.bus.unregister_all();
        assert_eq!(Arc::strong_count(&real), 1, "seed {seed}: a handler was not dropped");
    }
    assert!(refusals > 100);
}
