//! The events, and real handlers that do what a script says.

use std::io;
use std::sync::{Arc, Mutex};

use event_registry::prelude::*;
use event_registry::{Batch, HandlerBuilder, ListenerBuilder, ListenerId, OwnedEvent, RegisterError};
use event_tests::{Log, quiet_panic};

use super::rules::{Act, Script, Takes, Target};

static RULES: Channel = Channel::new("rules", &[]);
static AUDIO: Channel = Channel::new("audio", &[]);
static EFFECTS: Channel = Channel::new("effects", &[&RULES]);
/// In running order.
pub static CHANNELS: [&Channel; 3] = [&AUDIO, &RULES, &EFFECTS];

pub trait Actor {
    fn moved(&mut self) -> &mut Move;
    fn value(&self) -> u8;
}

pub trait Block: Actor {}

#[derive(Event, Cancellable)]
#[event(implements = dyn Actor)]
pub struct Move {
    #[event(target)]
    pub player: u8,
    pub value: u8,
    pub cancelled: bool,
}

/// It never has a handler of its own, and so borrows its parent's lists.
#[derive(Event, Cancellable)]
#[repr(C)]
pub struct Slide(pub u64, #[event(parent)] pub Move);

pub struct Player(pub u8);

impl Player {
    fn id(&self) -> u8 {
        self.0
    }
}

/// It repeats its parent's trait, has a second target of its parent's type, and is lent its value as its state.
#[derive(Event, Cancellable)]
#[event(implements = dyn Actor, implements = dyn Block, state = u8, shared)]
pub struct Push(#[event(target = Player::id)] pub Player, #[event(targets)] pub Option<u16>, #[event(parent)] pub Move);

/// It has any number of targets, and no handler of its own.
#[derive(Event, Cancellable)]
pub struct Blast(#[event(targets)] pub Vec<u8>, #[event(parent)] pub Move);

impl Actor for Move {
    fn moved(&mut self) -> &mut Move {
        self
    }

    fn value(&self) -> u8 {
        self.value
    }
}

impl Actor for Push {
    fn moved(&mut self) -> &mut Move {
        &mut self.2
    }

    fn value(&self) -> u8 {
        self.2.value
    }
}

impl Block for Push {}

#[derive(Default)]
pub struct Shared {
    pub calls: Log<usize>,
    ids: Mutex<Vec<(usize, ListenerId)>>,
}

impl Shared {
    pub fn id_of(&self, number: usize) -> Option<ListenerId> {
        self.ids.lock().unwrap().iter().find(|pair| pair.0 == number).map(|pair| pair.1)
    }

    pub fn set_paused(&self, bus: &EventBus, number: usize, paused: bool) -> bool {
        self.id_of(number).is_some_and(|id| if paused { bus.pause(id) } else { bus.resume(id) })
    }

    pub fn number_of(&self, id: ListenerId) -> usize {
        self.ids.lock().unwrap().iter().find(|pair| pair.1 == id).unwrap().0
    }
}

struct Actual(Script, Arc<Shared>);

impl Actual {
    fn run(&self, event: &mut Move, cx: &Context) -> io::Result<Flow> {
        self.1.calls.push(self.0.number);
        match self.0.act {
            Act::Nothing => {}
            Act::Stop => return Ok(Flow::Stop),
            Act::Fail => return Err(io::Error::from_raw_os_error(self.0.number as i32)),
            Act::Panic => quiet_panic("as scripted"),
            Act::SetPaused(number, paused) => _ = self.1.set_paused(cx.bus(), number, paused),
            Act::SetCancelled(cancelled) => event.cancelled = cancelled,
            Act::Remove(number) => _ = self.1.id_of(number).map(|id| cx.bus().unregister(id)),
            Act::RemoveTarget(player) => _ = cx.bus().unregister_target(&player),
        }
        Ok(Flow::Continue)
    }
}

struct OnActor(Actual);

#[listener(local)]
impl OnActor {
    #[event_handler(name = "8", ignore_cancelled)]
    fn run(&mut self, event: &mut dyn Actor, cx: &Context) -> io::Result<Flow> {
        self.0.run(event.moved(), cx)
    }
}

struct OnBlock(Actual);

fn is_not_zero(_: &dyn Block, value: &u8) -> bool {
    *value != 0
}

#[listener]
impl OnBlock {
    #[event_handler(name = "9", before = "0", filter = is_not_zero, cancel_on_failure)]
    fn run(&self, event: &mut dyn Block, value: &u8, cx: &Context) -> io::Result<Flow> {
        assert_eq!(*value, event.value());
        self.0.run(event.moved(), cx)
    }
}

fn closure<E: OwnedEvent + Cancellable + Actor>(
    on: HandlerBuilder<'_, E>,
    actual: Actual,
) -> Result<ListenerId, RegisterError> {
    let script = actual.0.clone();
    let mut on = on.name(script.name.to_string()).priority(script.priority).exact(script.takes == Takes::ExactMove);
    on = on.ignore_cancelled(script.ignores_cancelled).cancel_on_failure(script.is_guard);
    on = script.before.iter().fold(on, |on, name| on.before(name.to_string()));
    on = script.after.iter().fold(on, |on, name| on.after(name.to_string()));
    on = script.channel.iter().fold(on, |on, index| on.channel(CHANNELS[*index]));
    on = script.filters.iter().fold(on, |on, &unwanted| on.filter(move |event| event.value() != unwanted));
    on = script.targets.iter().fold(on, |on, target| match *target {
        Target::Player(player) => on.target(player),
        Target::Region(region) => on.target(region),
    });
    match (script.priority, script.is_local) {
        (Priority::Monitor, false) => on.observe(move |_| actual.1.calls.push(actual.0.number)),
        (Priority::Monitor, true) => on.local().observe(move |_| actual.1.calls.push(actual.0.number)),
        (_, false) => on.handle_with(move |event, cx| actual.run(event.moved(), cx)),
        (_, true) => on.local().handle_with(move |event, cx| actual.run(event.moved(), cx)),
    }
}

fn listener(builder: ListenerBuilder<'_>, script: &Script) -> Result<ListenerId, RegisterError> {
    let builder = script.targets.iter().fold(builder, |builder, target| match *target {
        Target::Player(player) => builder.target(player),
        Target::Region(region) => builder.target(region),
    });
    let builder = script.channel.iter().fold(builder, |builder, index| builder.channel(CHANNELS[*index]));
    builder.priority(script.priority).register()
}

pub fn register(batch: &Batch, script: &Script, shared: &Arc<Shared>) -> Result<(), RegisterError> {
    let actual = Actual(script.clone(), Arc::clone(shared));
    let id = match script.takes {
        Takes::Move | Takes::ExactMove => closure(batch.on::<Move>(), actual),
        Takes::Push => closure(batch.on::<Push>(), actual),
        Takes::Actor => listener(batch.listener(OnActor(actual)), script),
        Takes::Block => listener(batch.listener(OnBlock(actual)), script),
    }?;
    shared.ids.lock().unwrap().push((script.number, id));
    Ok(())
}
