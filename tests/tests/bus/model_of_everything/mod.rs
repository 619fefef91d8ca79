//! Random mixes of all features, changed between and during fires, against a model that knows only the rules.

mod handlers;
mod rules;

use std::sync::Arc;

use event_registry::prelude::*;
use event_registry::{AnyEvent, Batch, HandlerInfo, Outcome, RegisterError, Trace};
use event_tests::failures;
use fastrand::Rng;
use handlers::{Blast, CHANNELS, Move, Player, Push, Shared, Slide};
use rules::{Act, Fire, Kind, Model, Script, Takes, Target};

/// There are neither threads nor unwinding on wasm32.
const IS_NATIVE: bool = cfg!(not(target_family = "wasm"));

/// One of four ways to fire an event of a known type. `None` if it is not fired for lack of handlers.
type Shorthand<E> = fn(&EventBus, u8, Option<&Channel>, E) -> Option<Outcome>;

fn without_state<E: Event>(bus: &EventBus, way: u8, channel: Option<&Channel>, mut event: E) -> Option<Outcome> {
    Some(match (way, channel) {
        (0, None) => bus.fire(&mut event),
        (1, None) => bus.fire_tagged(&"tag", &mut event),
        (2, None) => pollster::block_on(bus.fire_async(&mut event)),
        (_, None) => bus.fire_lazy(|| event)?.1,
        (_, Some(channel)) => bus.fire_from(channel, &mut event),
    })
}

fn with_state(bus: &EventBus, way: u8, channel: Option<&Channel>, mut push: Push) -> Option<Outcome> {
    let mut value = push.2.value;
    Some(match (way, channel) {
        (0, None) => bus.fire_with(&mut value, &mut push),
        (1, None) => pollster::block_on(bus.fire_async_with(&mut value, &mut push)),
        (_, None) => bus.firing(&mut push).shared_state(&value).run(),
        (_, Some(channel)) => {
            pollster::block_on(bus.firing(&mut push).shared_state(&value).channel(channel).run_async())
        }
    })
}

/// How often each thing came up, so that the test cannot pass by doing nothing.
#[derive(Debug, Default)]
struct Coverage {
    calls: usize,
    failures: usize,
    refusals: usize,
    constraints_across_lists: usize,
    replacements: usize,
    pauses: usize,
    unwinds: usize,
}

struct Run<'a> {
    rng: Rng,
    bus: EventBus,
    shared: Arc<Shared>,
    model: Model,
    batches: Vec<(Batch, usize)>,
    scripts: usize,
    /// How many in ten handlers have `before` or `after`.
    constrained: u8,
    coverage: &'a mut Coverage,
}

impl Run<'_> {
    fn chance(&mut self, one_in: u8) -> bool {
        self.rng.u8(..one_in) == 0
    }

    fn script(&mut self, place: Option<usize>) -> Script {
        let number = self.scripts;
        self.scripts += 1;
        let takes =
            [Takes::Move, Takes::Move, Takes::ExactMove, Takes::Push, Takes::Actor, Takes::Block][self.rng.usize(..6)];
        let mut script = Script::new(number, place.unwrap_or(number), takes);
        for _ in 0..self.rng.u8(..5).saturating_sub(1) % 3 {
            let has_regions = !matches!(takes, Takes::Move | Takes::ExactMove) && self.chance(3);
            let target = if has_regions { Target::Region(self.rng.u16(..2)) } else { Target::Player(self.rng.u8(..3)) };
            script.targets.extend((!script.targets.contains(&target)).then_some(target));
        }
        script.priority = if self.chance(2) { Priority::Normal } else { Priority::ALL[self.rng.usize(..5)] };
        script.act = match self.rng.u8(..24) {
            0 => Act::Stop,
            1 | 2 => Act::Fail,
            3 => Act::Remove(self.rng.usize(..=number)),
            4 => Act::RemoveTarget(self.rng.u8(..3)),
            5 | 6 => Act::SetCancelled(self.rng.bool()),
            7 | 8 => Act::SetPaused(self.rng.usize(..number + 3), self.chance(3)),
            9 if IS_NATIVE => Act::Panic,
            _ => Act::Nothing,
        };
        script.channel = self.chance(4).then(|| self.rng.usize(..CHANNELS.len()));
        if matches!(takes, Takes::Actor | Takes::Block) {
            return script.with_options_of_its_listener();
        }
        script.name = self.rng.u8(..8);
        script.is_local = self.chance(4);
        (script.ignores_cancelled, script.is_guard) = (self.chance(3), self.chance(2));
        script.filters = (0..self.rng.u8(..8).saturating_sub(5)).map(|_| self.rng.u8(..4)).collect();
        if self.rng.u8(..10) < self.constrained {
            [script.before, script.after] =
                [(); 2].map(|()| (0..self.rng.u8(..2)).map(|_| self.rng.u8(..10)).collect());
        }
        if self.chance(8) {
            (script.priority, script.act, script.is_guard) = (Priority::Monitor, Act::Nothing, false);
        }
        script
    }

    /// Checks the bus's answer to a change that would lead to `next`, and makes it in the model if it was accepted.
    fn settle(&mut self, next: Model, result: Result<(), RegisterError>) {
        match result {
            Ok(()) => {
                assert!(next.has_an_order(), "accepted {next:#?}");
                self.model = next;
            }
            Err(RegisterError::Reordering(..)) => assert!(!next.has_one_order_for_all_targets(), "{next:#?}"),
            Err(error) => {
                assert!(!next.has_an_order(), "{error}: {next:#?}");
                self.coverage.refusals += 1;
            }
        }
    }

    fn add(&mut self) {
        let script = self.script(None);
        let batch = self.bus.batch();
        batch.commit().unwrap();
        let result = handlers::register(&batch, &script, &self.shared);
        self.settle(self.model.with(vec![script], None), result);
    }

    fn commit_batch(&mut self) {
        let old = self.chance(2).then(|| self.batches.pop()).flatten();
        let batch = old.as_ref().map_or_else(|| self.bus.batch(), |(old, _)| old.replacement());
        let place = old.as_ref().map_or(self.scripts, |(_, place)| *place);
        let scripts: Vec<Script> = (0..self.rng.u8(1..4)).map(|_| self.script(Some(place))).collect();
        scripts.iter().for_each(|script| handlers::register(&batch, script, &self.shared).unwrap());
        let result = batch.commit();
        self.coverage.replacements += usize::from(result.is_ok() && old.is_some());
        self.batches.extend(if result.is_ok() { Some((batch, place)) } else { old });
        self.settle(self.model.with(scripts, Some(place)), result);
    }

    fn remove(&mut self) {
        match self.rng.u8(..4) {
            0 => {
                let player = self.rng.u8(..3);
                assert_eq!(self.bus.unregister_target(&player), self.model.remove_target(player));
            }
            1 if !self.batches.is_empty() => {
                let (batch, place) = self.batches.remove(0);
                assert_eq!(batch.close(), self.model.remove(|script| script.place == place));
            }
            _ => {
                let number = self.rng.usize(..=self.scripts);
                let was_there = self.shared.id_of(number).is_some_and(|id| self.bus.unregister(id));
                assert_eq!(usize::from(was_there), self.model.remove(|script| script.number == number));
            }
        }
    }

    fn pause_or_resume(&mut self) {
        let (number, paused) = (self.rng.usize(..=self.scripts), self.rng.bool());
        let is_there = self.model.set_paused(number, paused);
        assert_eq!(self.shared.set_paused(&self.bus, number, paused), is_there);
        self.coverage.pauses += usize::from(is_there && paused);
    }

    fn fire(&mut self) {
        let fire = Fire {
            kind: Kind::ALL[self.rng.usize(..4)],
            players: [self.rng.u8(..4), self.rng.u8(..4)],
            region: self.rng.u16(..4).checked_sub(1),
            caught: (0..self.rng.u8(..5)).map(|_| self.rng.u8(..4)).collect(),
            is_elsewhere: self.chance(8) && IS_NATIVE,
            value: self.rng.u8(..4),
            cancelled: self.chance(6),
            channel: self.chance(6).then(|| self.rng.usize(..CHANNELS.len())),
        };
        let moved = Move { player: fire.players[0], value: fire.value, cancelled: fire.cancelled };
        match fire.kind {
            Kind::Move => self.fire_as(&fire, moved, without_state),
            Kind::Slide => self.fire_as(&fire, Slide(0, moved), without_state),
            Kind::Push => self.fire_as(&fire, Push(Player(fire.players[1]), fire.region, moved), with_state),
            Kind::Blast => self.fire_as(&fire, Blast(fire.caught.clone(), moved), without_state),
        }
    }

    fn fire_as<E: Event + Send + 'static>(&mut self, fire: &Fire, mut event: E, shorthand: Shorthand<E>) {
        let numbers = |explanation: event_registry::Explanation| -> Vec<usize> {
            explanation.handlers().map(|handler| self.shared.number_of(handler.listener())).collect()
        };
        let (order, of_type) = (numbers(self.bus.explain_event(&mut event)), numbers(self.bus.explain::<E>()));
        self.coverage.constraints_across_lists += self.model.check_order(fire, &order);
        self.model.check_explanation(fire, &order, &of_type);
        assert_eq!(self.bus.has_listeners::<E>(), !of_type.is_empty());

        let expected = self.model.run(fire, &order);
        let (bus, way, channel) = (&self.bus, self.rng.u8(..8), fire.channel.map(|index| CHANNELS[index]));
        let mut trace = Trace::default();
        let run = || {
            if way < 4 {
                return shorthand(bus, way, channel, event);
            }
            let mut boxed: Box<dyn AnyEvent> = Box::new(event);
            let firing = bus.firing(&mut *boxed).shared_state(&fire.value);
            let firing = channel.into_iter().fold(firing, |firing, channel| firing.channel(channel));
            let firing = if way < 6 { firing.trace(&mut trace) } else { firing };
            Some(if way % 2 == 0 { firing.run() } else { pollster::block_on(firing.run_async()) })
        };
        let result = match fire.is_elsewhere {
            true => std::thread::scope(|scope| scope.spawn(run).join()),
            false => std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)),
        };
        assert_eq!((&self.shared.calls.take(), result.is_err()), (&expected.calls, expected.unwinds), "{fire:?}");
        self.coverage.calls += expected.calls.len();
        self.coverage.failures += expected.failures.len();
        self.coverage.unwinds += usize::from(expected.unwinds);
        let Ok(outcome) = result else { return };
        let Some(outcome) = outcome else { return assert!(of_type.is_empty()) };

        let number = |handler: &HandlerInfo| self.shared.number_of(handler.listener());
        let ran = trace.steps.iter().filter(|step| step.skipped.is_none()).map(|step| number(&step.handler));
        assert!(!(4..6).contains(&way) || ran.eq(expected.turns));
        assert_eq!(
            (outcome.is_cancelled(), outcome.cancelled_by().map(number), outcome.is_stopped(), outcome.failures()),
            (expected.cancelled, expected.canceller, expected.stopped, expected.failures.len()),
            "{fire:?}"
        );
        let first = outcome.first_failure().map(|failure| {
            let code = failure.error().and_then(|error| error.downcast_ref::<std::io::Error>()?.raw_os_error());
            (number(failure.handler().unwrap()), code)
        });
        assert_eq!(
            first,
            expected.failures.first().map(|&(number, returns)| (number, returns.then_some(number as i32)))
        );
    }
}

#[test]
fn all_features_together_follow_the_rules() {
    let mut coverage = Coverage::default();
    // Emulators and valgrind ask for fewer.
    let seeds: u64 = std::env::var("EVENT_TESTS_SEEDS").map_or(400, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let (bus, shared) = (EventBus::new(), Arc::<Shared>::default());
        let _quiet = failures(&bus);
        if seed % 5 == 4 {
            bus.start_timing(None);
        }
        let (rng, constrained) = (Rng::with_seed(seed), [0, 3, 9][seed as usize % 3]);
        let mut run = Run {
            rng,
            bus,
            shared,
            model: Model { live: Vec::new(), lets_panics_through: seed % 4 == 3 },
            batches: Vec::new(),
            scripts: 0,
            constrained,
            coverage: &mut coverage,
        };
        run.bus.set_catch_panics(!run.model.lets_panics_through);
        for _ in 0..80 {
            match run.rng.u8(..13) {
                0..=3 => run.add(),
                4 => run.commit_batch(),
                5 => run.remove(),
                6 => run.pause_or_resume(),
                _ => run.fire(),
            }
            assert_eq!(run.bus.handler_count(), run.model.live.len());
        }
        run.bus.unregister_all();
        // This drops the local listeners that other threads have removed.
        run.bus.on::<Move>().local().observe(|_| ()).unwrap();
        assert_eq!(Arc::strong_count(&run.shared), 1, "a listener was not dropped");
    }
    let Coverage { calls, failures, refusals, constraints_across_lists, replacements, pauses, unwinds } = coverage;
    let reaches = |count: usize, of_400_seeds: u64| count as u64 * 400 > of_400_seeds * seeds;
    assert!(reaches(calls, 20_000) && (reaches(unwinds, 100) || !IS_NATIVE), "{coverage:?}");
    let rarer = [failures, refusals, constraints_across_lists, replacements, pauses];
    assert!(rarer.into_iter().all(|count| reaches(count, 300)), "{coverage:?}");
}
