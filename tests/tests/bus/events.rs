//! The forms that an event can take.

use std::cell::Cell;
use std::rc::Rc;

use event_registry::prelude::*;
use event_registry::{EventType, OwnedEvent};

use crate::{Child, Grandchild, Ping, sign};

#[derive(Event)]
struct Tick<'a> {
    name: &'a str,
    world: &'a mut Vec<String>,
}

#[derive(Event)]
struct Wrapper<T, const N: usize = 0>(T);

#[test]
fn a_borrowed_event_lends_host_state_to_handlers() {
    #[derive(Event)]
    struct Night<'a, 'b> {
        moon: &'b mut u32,
        #[event(parent)]
        tick: Tick<'a>,
    }
    struct Namer;
    #[listener]
    impl Namer {
        #[event_handler]
        fn name<'e>(&self, tick: &mut Tick<'e>) -> Result<(), &'e str> {
            tick.world.push(tick.name.to_owned());
            if tick.name.is_empty() { Err(tick.name) } else { Ok(()) }
        }
    }
    let bus = EventBus::new();
    bus.register(Namer).unwrap();
    bus.on::<Night>().handle(|night| *night.moon += 1).unwrap();
    let (mut world, mut moon, name) = (Vec::new(), 0, String::from("dusk"));
    bus.fire(&mut Night { moon: &mut moon, tick: Tick { name: &name, world: &mut world } });
    assert_eq!((world, moon), (vec![name], 1));
}

#[test]
fn each_instance_of_a_generic_event_has_its_own_handlers() {
    let bus = EventBus::new();
    bus.on::<Wrapper<u32>>().handle(|e| e.0 += 1).unwrap();
    bus.on::<Wrapper<u32, 1>>().handle(|e| e.0 += 10).unwrap();
    assert_eq!(bus.fire_lazy(|| Wrapper::<u32>(0)).unwrap().0.0, 1);
    assert_eq!(bus.fire_lazy(|| Wrapper::<u32, 1>(0)).unwrap().0.0, 10);
    assert!(!bus.has_listeners::<Wrapper<i32>>());
}

#[test]
fn many_event_types_keep_their_handlers_as_the_bus_grows() {
    let bus = EventBus::new();
    macro_rules! each {
        ($($n:literal)*) => {
            $(bus.on::<Wrapper<usize, $n>>().handle(|e| e.0 += $n).unwrap();)*
            $(bus.on::<Wrapper<usize, $n>>().handle(|e| e.0 *= 2).unwrap();)*
            $(assert_eq!(bus.fire_lazy(|| Wrapper::<usize, $n>(0)).unwrap().0.0, $n * 2);)*
        };
    }
    each!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40);
}

#[test]
fn an_enum_keeps_a_flag_in_every_variant() {
    #[derive(Event, Cancellable)]
    enum Input {
        Key { cancelled: bool },
        Click(u8, #[cancelled] bool),
    }
    let bus = EventBus::new();
    bus.on::<Input>().handle(|input| input.set_cancelled(!matches!(input, Input::Click(0, _)))).unwrap();
    assert!(bus.fire(&mut Input::Key { cancelled: false }).is_cancelled());
    assert!(bus.fire(&mut Input::Click(1, false)).is_cancelled());
    assert!(!bus.fire(&mut Input::Click(0, true)).is_cancelled());
}

#[test]
fn an_event_need_not_be_send() {
    let (bus, count) = (EventBus::new(), Rc::new(Cell::new(0_u8)));
    bus.on::<Wrapper<Rc<Cell<u8>>>>().observe(|e| e.0.set(7)).unwrap();
    bus.fire(&mut Wrapper::<_, 0>(Rc::clone(&count)));
    assert_eq!(count.get(), 7);
}

#[test]
fn the_outcome_finds_the_flag_wherever_it_is() {
    #[derive(Event)]
    #[repr(C)]
    struct Inherits<P>(u16, #[event(parent)] P);
    #[derive(Event)]
    struct ByHand(u8);
    impl Cancellable for ByHand {
        fn is_cancelled(&self) -> bool {
            self.0 == 9
        }
        fn set_cancelled(&mut self, cancelled: bool) {
            self.0 = 9 * u8::from(cancelled);
        }
    }
    #[derive(Event, Cancellable)]
    struct OwnFlag(#[event(parent)] Wrapper<u8>, #[cancelled] bool);

    let bus = EventBus::new();
    bus.on::<Ping>().handle(Ping::cancel).unwrap();
    bus.on::<ByHand>().handle(ByHand::cancel).unwrap();
    bus.on::<OwnFlag>().handle(OwnFlag::cancel).unwrap();
    assert!(bus.fire(&mut Grandchild::default()).is_cancelled());
    assert!(bus.fire(&mut Inherits(0, Child::default())).is_cancelled());
    assert!(bus.fire(&mut Inherits(0, ByHand(0))).is_cancelled());
    assert!(bus.fire(&mut OwnFlag(Wrapper(0), false)).is_cancelled());
    assert!(EventType::of::<Inherits<Ping>>().is_cancellable());
    assert!(!EventType::of::<Inherits<Wrapper<u8>>>().is_cancellable());
}

#[test]
fn a_listener_can_be_generic_over_its_event() {
    struct Deny<E>(std::marker::PhantomData<fn(E)>);
    #[listener]
    impl<E: OwnedEvent + Cancellable> Deny<E> {
        #[event_handler(ignore_cancelled)]
        fn deny(&mut self, event: &mut E) {
            event.cancel();
        }
    }
    let bus = EventBus::new();
    bus.register(Deny::<Child>(std::marker::PhantomData)).unwrap();
    bus.on::<Ping>().handle(sign("ping")).unwrap();
    assert!(bus.fire(&mut Child::default()).is_cancelled());
    assert!(!bus.fire(&mut Ping::default()).is_cancelled());
}
