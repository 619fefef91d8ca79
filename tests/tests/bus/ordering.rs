//! Channels, `before` and `after`.

use std::collections::BTreeSet;

use event_registry::prelude::*;
use event_registry::{ListenerId, RegisterError};
use event_tests::Log;

use crate::{Child, Ping, seen, sign};

static INPUT: Channel = Channel::new("input", &[]);
static GAMEPLAY: Channel = Channel::new("gameplay", &[&INPUT]);
static UI: Channel = Channel::new("ui", &[&GAMEPLAY]);
static AUDIO: Channel = Channel::new("audio", &[&INPUT]);

struct Staged(Log<&'static str>);

#[listener]
impl Staged {
    #[event_handler(channel = GAMEPLAY, priority = Monitor)]
    fn gameplay_monitor(&self, _: &Ping) {
        self.0.push("gameplay monitor");
    }

    #[event_handler(channel = UI, priority = Lowest)]
    fn ui(&self, _: &Ping) {
        self.0.push("ui");
    }

    #[event_handler(channel = GAMEPLAY, after = "Staged::rules")]
    fn physics(&self, _: &Ping) {
        self.0.push("physics");
    }

    #[event_handler(channel = self::GAMEPLAY)]
    fn rules(&self, _: &Ping) {
        self.0.push("rules");
    }

    #[event_handler(channel = AUDIO)]
    fn audio(&self, _: &Ping) {
        self.0.push("audio");
    }

    #[event_handler(priority = Monitor)]
    fn monitor(&self, _: &Ping) {
        self.0.push("monitor");
    }

    #[event_handler(priority = Highest)]
    fn default(&self, _: &Ping) {
        self.0.push("default");
    }
}

#[test]
fn channels_run_in_dependency_order_and_a_fire_can_start_at_one() {
    let (bus, log) = (EventBus::new(), Log::default());
    bus.register(Staged(log.clone())).unwrap();
    seen(&bus);
    assert_eq!(log.take(), ["default", "audio", "rules", "physics", "ui", "monitor", "gameplay monitor"]);
    bus.fire_from(&GAMEPLAY, &mut Child::default());
    assert_eq!(log.take(), ["rules", "physics", "ui", "gameplay monitor"]);
    pollster::block_on(bus.fire_async_from(&AUDIO, &mut Ping::default()));
    assert_eq!(log.take(), ["audio"]);
}

#[test]
fn bad_channel_declarations_are_refused() {
    static EGG: Channel = Channel::new("egg", &[&HEN]);
    static HEN: Channel = Channel::new("hen", &[&EGG]);
    let bus = EventBus::new();
    let on = |channel: &Channel| bus.on::<Ping>().channel(channel).handle(sign("x"));
    assert_eq!(on(&EGG).unwrap_err().to_string(), "channels form a cycle: `egg` after `hen` after `egg`");
    let error = Channel::dynamic("input", &[&UI]).unwrap_err();
    assert_eq!(error.to_string(), "channels form a cycle: `input` after `ui` after `gameplay` after `input`");
    let late = Channel::dynamic("late", &[&INPUT]).unwrap();
    assert!(matches!(Channel::dynamic("input", &[&late]), Err(RegisterError::ChannelCycle(_))));

    let (id, rival) = (on(&UI).unwrap(), Channel::dynamic("gameplay", &[]).unwrap());
    assert!(matches!(on(&rival), Err(RegisterError::ChannelConflict(name)) if name == "gameplay"));
    bus.unregister(id);
    on(&rival).unwrap();

    let chain = |length: u32| (0..length).try_fold(INPUT.clone(), |last, n| Channel::dynamic(&n.to_string(), &[&last]));
    assert!(chain(64).is_ok());
    assert!(matches!(chain(65), Err(RegisterError::TooManyChannels(_))));
}

#[test]
fn an_absent_target_takes_effect_when_it_arrives_and_stops_when_it_leaves() {
    let bus = EventBus::new();
    bus.on::<Ping>().after("late").handle(sign("a")).unwrap();
    bus.on::<Ping>().handle(sign("b")).unwrap();
    assert_eq!(seen(&bus), ["a", "b"]);
    let late = bus.on::<Ping>().name("late").handle(sign("late")).unwrap();
    assert_eq!(seen(&bus), ["b", "late", "a"]);
    bus.unregister(late);
    assert_eq!(seen(&bus), ["a", "b"]);
}

#[test]
fn a_cycle_is_refused_with_its_chain_even_if_only_a_child_event_has_it() {
    let bus = EventBus::new();
    let at = |line| event_registry::Position::new("f", line, 1);
    bus.on::<Ping>().name("bystander").after("c").handle(sign("bystander")).unwrap();
    bus.on::<Ping>().name("a").position(at(1)).before("b").handle(sign("a")).unwrap();
    bus.on::<Child>().name("b").position(at(2)).handle(|_| ()).unwrap();
    let error = bus.on::<Ping>().name("c").position(at(3)).after("b").before("a").handle(sign("c")).unwrap_err();
    assert!(
        error.to_string().contains("cycle: `a` (f:1:1) before `b` (f:2:1) before `c` (f:3:1) before `a` (f:1:1);"),
        "{error}"
    );
    assert_eq!((seen(&bus), bus.handler_count()), (vec!["bystander", "a"], 3));
}

#[test]
fn a_constraint_against_priority_or_channel_is_refused() {
    let bus = EventBus::new();
    bus.on::<Ping>().name("early").priority(Priority::Low).handle(sign("early")).unwrap();
    bus.on::<Ping>().after("early").handle(sign("agrees")).unwrap();
    let error =
        bus.on::<Ping>().name("pushy").channel(&UI).before("early").handle(sign("pushy")).unwrap_err().to_string();
    assert!(error.starts_with("`pushy` (") && error.contains("before `early` ("), "{error}");
    assert!(error.contains("Normal in channel `ui` runs after Low;"), "{error}");
    assert_eq!(seen(&bus), ["early", "agrees"]);
}

#[derive(Clone, Debug)]
struct Model {
    number: usize,
    name: u8,
    child: bool,
    channel: Option<usize>,
    priority: Priority,
    before: Vec<u8>,
    after: Vec<u8>,
}

/// For each channel, the earlier ones that it depends on.
struct Graph(Vec<Vec<usize>>);

impl Graph {
    fn depth(&self, channel: usize) -> usize {
        1 + self.0[channel].iter().map(|&other| self.depth(other)).max().unwrap_or(0)
    }

    fn reaches(&self, start: usize, channel: usize) -> bool {
        start == channel || self.0[channel].iter().any(|&other| self.reaches(start, other))
    }

    fn name(channel: usize) -> String {
        format!("c{}", channel * 3 % 7)
    }

    /// The running order, picking the best handler that waits for no other, or `None` if there is no such order.
    fn order(&self, mut left: Vec<Model>) -> Option<Vec<Model>> {
        let place = |h: &Model| {
            (h.priority == Priority::Monitor, h.channel.map(|c| (self.depth(c), Self::name(c))), h.priority)
        };
        let mut order = Vec::new();
        while let Some(first) = left.iter().map(place).min() {
            let waits =
                |h: &Model| left.iter().any(|other| other.before.contains(&h.name) || h.after.contains(&other.name));
            let next = left.iter().position(|h| place(h) == first && !waits(h))?;
            order.push(left.remove(next));
        }
        Some(order)
    }
}

#[test]
fn the_baked_order_matches_a_naive_model_over_random_channels_and_constraints() {
    let mut seen_errors = BTreeSet::new();
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let graph = Graph((0..rng.usize(1..7)).map(|n| (0..n).filter(|_| rng.u8(..3) == 0).collect()).collect());
        let mut channels: Vec<Channel> = Vec::new();
        for (n, after) in graph.0.iter().enumerate() {
            channels.push(
                Channel::dynamic(&Graph::name(n), &after.iter().map(|&n| &channels[n]).collect::<Vec<_>>()).unwrap(),
            );
        }
        let (bus, log) = (EventBus::new(), Log::default());
        let mut live: Vec<(ListenerId, Model)> = Vec::new();
        let spread = rng.usize(1..=6);
        for number in 0..25 {
            if !live.is_empty() && rng.u8(..5) == 0 {
                assert!(bus.unregister(live.remove(rng.usize(..live.len())).0));
            }
            let [before, after] = [(); 2].map(|()| (0..rng.u8(..5).saturating_sub(2)).map(|_| rng.u8(..14)).collect());
            let channel = Some(rng.usize(..channels.len())).filter(|_| spread > 2 && rng.bool());
            let priority = Priority::ALL[5 - rng.usize(..spread)];
            let new = Model { number, name: rng.u8(..12), child: rng.bool(), channel, priority, before, after };
            macro_rules! register {
                ($event:ty) => {{
                    let (mut on, log) = (bus.on::<$event>().name(new.name.to_string()).priority(priority), log.clone());
                    on = new.before.iter().fold(on, |on, name| on.before(name.to_string()));
                    on = new.after.iter().fold(on, |on, name| on.after(name.to_string()));
                    channel.iter().fold(on, |on, &n| on.channel(&channels[n])).observe(move |_| log.push(number))
                }};
            }
            let result = if new.child { register!(Child) } else { register!(Ping) };
            let possible = graph.order(live.iter().map(|(_, h)| h.clone()).chain([new.clone()]).collect()).is_some();
            assert_eq!(result.is_ok(), possible, "seed {seed}, handler {number}");
            match result {
                Ok(id) => live.push((id, new)),
                Err(error) => drop(seen_errors.insert(matches!(error, RegisterError::Cycle(_)))),
            }

            let expected = |child: bool, start: Option<usize>| -> Vec<usize> {
                let order =
                    graph.order(live.iter().map(|(_, h)| h.clone()).filter(|h| child || !h.child).collect()).unwrap();
                let reached = |h: &&Model| start.is_none_or(|start| h.channel.is_some_and(|c| graph.reaches(start, c)));
                order.iter().filter(reached).map(|h| h.number).collect()
            };
            bus.fire(&mut Ping::default());
            assert_eq!(log.take(), expected(false, None), "seed {seed}");
            bus.fire(&mut Child::default());
            assert_eq!(log.take(), expected(true, None), "seed {seed}");
            let start = rng.usize(..channels.len());
            bus.fire_from(&channels[start], &mut Child::default());
            assert_eq!(log.take(), expected(true, Some(start)), "seed {seed}");
        }
    }
    assert_eq!(seen_errors.len(), 2, "both cycles and contradictions came up");
}

#[test]
fn listeners_run_in_the_channels_that_a_config_gives_them() {
    struct Hook(&'static str);
    #[listener]
    impl Hook {
        #[event_handler(priority = High)]
        fn sign(&self, ping: &mut Ping) {
            ping.seen.push(self.0);
        }
    }
    let (bus, mut channels) = (EventBus::new(), Vec::<Channel>::new());
    for name in ["zip", "auth", "log"] {
        channels.push(Channel::dynamic(name, channels.last().as_slice()).unwrap());
    }
    for (index, name) in [(2, "log"), (0, "zip"), (1, "auth")] {
        bus.listener(Hook(name)).channel(&channels[index]).register().unwrap();
    }
    assert_eq!(seen(&bus), ["zip", "auth", "log"]);
}
