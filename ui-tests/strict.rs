//! Every form that the macros accept.

use event_registry::{Cancellable, Channel, Context, Event, Flow, Priority, event_handler, listener};

static STAGE: Channel = Channel::new("stage", &[]);

/// Small and `Copy`, which clippy would have passed by value.
#[derive(Event, Cancellable, Clone, Copy)]
pub struct Small {
    cancelled: bool,
}

/// A tuple struct with a parent.
#[derive(Event, Cancellable)]
#[event(name = "strict:child", version = 2)]
pub struct Child(#[event(parent)] Small);

/// Generic, with two lifetimes and a flag of its own.
#[derive(Event, Cancellable)]
pub struct Mixed<'a, 'b, T: ?Sized, const N: usize>
where
    T: Sync,
{
    /// Borrowed.
    pub value: (&'a T, &'b mut [u8; N]),
    #[event(parent)]
    unit: Unit,
    #[cancelled]
    r#try: bool,
}

/// No fields.
#[derive(Event)]
pub struct Unit;

/// An enum.
#[derive(Event, Cancellable)]
pub enum Choice {
    /// Named.
    A {
        /// The flag.
        cancelled: bool,
    },
    /// Unnamed.
    B(#[cancelled] bool),
}

/// Has every kind of handler.
#[derive(Default)]
pub struct All(u32);

fn wanted(event: &Mixed<'_, '_, str, 1>) -> bool {
    event.value.0.is_empty()
}

#[listener(auto)]
impl All {
    /// Documented.
    #[inline]
    #[event_handler(priority = Priority::High, ignore_cancelled = true, cancel_on_failure, channel = STAGE)]
    fn exclusive(&mut self, event: &mut Child, cx: &Context) -> Result<Flow, std::num::TryFromIntError> {
        self.0 += u32::from(u8::try_from(cx.bus().fire(&mut Unit).failures())?);
        event.cancel();
        Ok(Flow::Stop)
    }

    #[event_handler(priority = MONITOR, detached)]
    fn shared(&self, _: &Small) {}

    #[event_handler(filter = wanted, name = "r", before = "a", after = ["b", "c"])]
    fn r#loop(event: &mut Mixed<'_, '_, str, 1>) {
        event.value.1[0] += 1;
    }

    #[event_handler(concurrent)]
    async fn waits(&self, _: &Choice, cx: &Context) {
        let _outcome = cx.bus().fire_async(&mut Unit).await;
    }

    #[deprecated]
    #[event_handler]
    fn old(_: &Unit) {}
}

/// A generic listener.
pub struct Keeper<T>(Option<T>);

#[listener]
impl<T: Default> Keeper<T> {
    #[event_handler]
    fn keep(&mut self, _: &Unit) {
        self.0 = Some(T::default());
    }
}

/// A free handler.
#[event_handler(priority = Lowest)]
pub fn free(event: &mut Choice) {
    event.cancel();
}

#[event_handler]
async fn free_async(event: &mut Small) {
    event.cancelled = std::future::ready(true).await;
}

/// What a host lends.
pub struct World(pub u32);

/// What several events share.
pub trait Actor: Sync {}

/// An event with state, a target and a trait.
#[derive(Event, Cancellable)]
#[event(state = World, implements = dyn Actor)]
pub struct Dig(#[event(target)] u32, #[event(parent)] Small);

impl Actor for Dig {}

/// An event whose state is a trait.
#[derive(Event)]
#[event(state = dyn Actor)]
pub struct Act(pub String);

#[event_handler(exact)]
const fn dig(event: &Dig, world: &mut World, _: &Context) {
    world.0 = event.0;
}

#[event_handler(ignore_cancelled)]
const fn act(_: &dyn Actor) {}
