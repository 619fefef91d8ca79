//! Random mixes of all features, changed between and during fires, against a model that knows only the rules.

mod handlers;
mod rules;

use std::sync::Arc;

use event_registry::prelude::*;
use event_registry::{AnyEvent, Batch, Outcome, RegisterError, Trace};
use event_tests::failures;
use fastrand::Rng;
use handlers::{CHANNELS, Move, Push, Shared, Slide};
use rules::{Act, Fire, Kind, Model, Script, Takes, Target};

/// How often each thing came up, so that the test cannot pass by doing nothing.
#[derive(Debug, Default)]
struct Coverage {
    calls: usize,
    failures: usize,
    refusals: usize,
    constraints_across_lists: usize,
    replacements: usize,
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
            _ => Act::Nothing,
        };
        if matches!(takes, Takes::Actor | Takes::Block) {
            return script.with_options_of_its_listener();
        }
        script.name = self.rng.u8(..8);
        script.channel = self.chance(4).then(|| self.rng.usize(..CHANNELS.len()));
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

    fn fire(&mut self) {
        let fire = Fire {
            kind: Kind::ALL[self.rng.usize(..3)],
            players: [self.rng.u8(..4), self.rng.u8(..4)],
            region: self.rng.u16(..3),
            value: self.rng.u8(..4),
            cancelled: self.chance(6),
            channel: self.chance(6).then(|| self.rng.usize(..CHANNELS.len())),
        };
        let moved = Move { player: fire.players[0], value: fire.value, cancelled: fire.cancelled };
        match fire.kind {
            Kind::Move => self.fire_as(&fire, moved),
            Kind::Slide => self.fire_as(&fire, Slide(0, moved)),
            Kind::Push => self.fire_as(&fire, Push(fire.players[1], fire.region, moved)),
        }
    }

    fn fire_as<E: Event + 'static>(&mut self, fire: &Fire, mut event: E) {
        let numbers = |explanation: event_registry::Explanation| -> Vec<usize> {
            explanation.handlers().map(|handler| self.shared.number_of(handler.listener())).collect()
        };
        let (order, of_type) = (numbers(self.bus.explain_event(&mut event)), numbers(self.bus.explain::<E>()));
        self.coverage.constraints_across_lists += self.model.check_order(fire, &order);
        self.model.check_explanation(fire, &order, &of_type);
        assert_eq!(self.bus.has_listeners::<E>(), !of_type.is_empty());

        let expected = self.model.run(fire, &order);
        let outcome: Outcome = match (self.rng.u8(..8), fire.channel.map(|index| CHANNELS[index])) {
            (0, None) => self.bus.fire(&mut event),
            (1, None) => self.bus.fire_tagged(&"tag", &mut event),
            (2, None) => pollster::block_on(self.bus.fire_async(&mut event)),
            (3, None) => {
                let Some((_, outcome)) = self.bus.fire_lazy(|| event) else { return assert!(of_type.is_empty()) };
                outcome
            }
            (0..=3, Some(channel)) => self.bus.fire_from(channel, &mut event),
            (way, channel) => {
                let (mut boxed, mut trace): (Box<dyn AnyEvent>, Trace) = (Box::new(event), Trace::default());
                let firing =
                    channel.into_iter().fold(self.bus.firing(&mut *boxed), |firing, channel| firing.channel(channel));
                let firing = if way < 6 { firing.trace(&mut trace) } else { firing };
                let outcome = if way % 2 == 0 { firing.run() } else { pollster::block_on(firing.run_async()) };
                let ran = trace.steps.iter().filter(|step| step.skipped.is_none());
                assert!(
                    way >= 6
                        || ran.map(|step| self.shared.number_of(step.handler.listener())).eq(expected.calls.clone())
                );
                outcome
            }
        };
        let canceller = outcome.cancelled_by().map(|handler| self.shared.number_of(handler.listener()));
        assert_eq!(
            (self.shared.calls.take(), outcome.is_cancelled(), canceller, outcome.is_stopped(), outcome.failures()),
            (expected.calls.clone(), expected.cancelled, expected.canceller, expected.stopped, expected.failures),
            "{fire:?}"
        );
        self.coverage.calls += expected.calls.len();
        self.coverage.failures += expected.failures;
    }
}

#[test]
fn all_features_together_follow_the_rules() {
    let mut coverage = Coverage::default();
    for seed in 0..400 {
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
            model: Model::default(),
            batches: Vec::new(),
            scripts: 0,
            constrained,
            coverage: &mut coverage,
        };
        for _ in 0..70 {
            match run.rng.u8(..12) {
                0..=3 => run.add(),
                4 => run.commit_batch(),
                5 => run.remove(),
                _ => run.fire(),
            }
            assert_eq!(run.bus.handler_count(), run.model.live.len());
        }
        run.bus.unregister_all();
        assert_eq!(Arc::strong_count(&run.shared), 1, "a listener was not dropped");
    }
    let Coverage { calls, failures, refusals, constraints_across_lists, replacements } = coverage;
    assert!(
        calls > 20_000 && [failures, refusals, constraints_across_lists, replacements].iter().all(|count| *count > 300),
        "{coverage:?}"
    );
}
