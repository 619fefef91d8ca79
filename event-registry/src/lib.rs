//! Bukkit's events for Rust programs that other people extend: annotate a method, pick a priority, cancel an event.
//!
//! Your program, the *host*, fires an event before it does something. *Handlers*, which other people may have written, look
//! at the event in the order of their priorities, and may change or cancel it. The host then reads the [`Outcome`] and acts.
//! A fire allocates nothing, any thread may fire, and a handler that is written wrongly does not compile.
//!
//! This page is a tour. The [`manual`] has a tutorial and all the rules.
//!
//! # A first listener
//!
//! An event is a type that derives [`Event`](macro@Event). A [`listener`](macro@listener) is a value whose methods are
//! handlers, and an [`EventBus`] connects the two.
//!
//! ```
//! use event_registry::prelude::*;
//!
//! #[derive(Event, Cancellable)]
//! struct BlockPlace { y: i32, cancelled: bool }
//!
//! struct Protection { min_y: i32 }
//!
//! #[listener]
//! impl Protection {
//!     #[event_handler(priority = Low)]
//!     fn protect(&self, place: &mut BlockPlace) {
//!         if place.y < self.min_y {
//!             place.cancel();
//!         }
//!     }
//! }
//!
//! let bus = EventBus::new();
//! bus.register(Protection { min_y: 0 })?;
//!
//! let outcome = bus.fire(&mut BlockPlace { y: -3, cancelled: false });
//! assert!(outcome.is_cancelled());
//! assert_eq!(outcome.cancelled_by().unwrap().name(), "Protection::protect");
//! # Ok::<(), event_registry::RegisterError>(())
//! ```
//!
//! # A tour
//!
//! ## Functions and priorities
//!
//! A free function can be an [`event_handler`](macro@event_handler) too. Nothing has to register it, because
//! [`EventBus::linked`] finds every such function in the program. Handlers run from [`Priority::Lowest`] to
//! [`Priority::Highest`], so a higher priority has the later word. Monitors run last, and can only read.
//!
//! ```
//! use event_registry::prelude::*;
//!
//! #[derive(Event)]
//! struct Damage(u32);
//!
//! #[event_handler(priority = High)]
//! fn armour(damage: &mut Damage) {
//!     damage.0 /= 2;
//! }
//!
//! #[event_handler(priority = Low)]
//! fn sharpness(damage: &mut Damage) {
//!     damage.0 += 4;
//! }
//!
//! let mut damage = Damage(10);
//! EventBus::linked()?.fire(&mut damage);
//! assert_eq!(damage.0, 7);
//! # Ok::<(), event_registry::RegisterError>(())
//! ```
//!
//! ## Closures
//!
//! [`EventBus::on`] adds a closure while the program runs. It returns an id, with which you can remove the closure again.
//!
//! ```
//! # use event_registry::prelude::*;
//! #[derive(Event)]
//! struct Chat(String);
//!
//! let bus = EventBus::new();
//! let shout = bus.on::<Chat>().handle(|chat| chat.0.make_ascii_uppercase())?;
//!
//! let mut chat = Chat("hello".into());
//! bus.fire(&mut chat);
//! assert_eq!(chat.0, "HELLO");
//! assert!(bus.unregister(shout));
//! # Ok::<(), event_registry::RegisterError>(())
//! ```
//!
//! ## Reaching the world
//!
//! An event can name a *state*, which the host lends to the handlers for the length of the fire. It can also mark a field as
//! a *target*, so that a handler can listen to one player alone. See [state and targets](manual::state_and_targets).
//!
//! ```
//! # use event_registry::prelude::*;
//! struct World { alarms: u32 }
//!
//! #[derive(Event)]
//! #[event(state = World)]
//! struct Enter { #[event(target)] room: &'static str }
//!
//! let (bus, mut world) = (EventBus::new(), World { alarms: 0 });
//! bus.on::<Enter>().target("vault").state_mut().observe(|_, world, _cx| world.alarms += 1)?;
//!
//! bus.fire_with(&mut world, &mut Enter { room: "hall" });
//! bus.fire_with(&mut world, &mut Enter { room: "vault" });
//! assert_eq!(world.alarms, 1);
//! # Ok::<(), event_registry::RegisterError>(())
//! ```
//!
//! ## When a handler fails
//!
//! A panic or an `Err` is reported, and the next handler runs. A handler that protects something should be a *guard*, whose
//! failure cancels the event. See [failures and guards](manual::failures).
//!
//! ```
//! # use event_registry::prelude::*;
//! #[derive(Event, Cancellable)]
//! struct Withdraw { cancelled: bool }
//!
//! #[event_handler(cancel_on_failure)]
//! fn check_balance(_: &mut Withdraw) -> Result<(), &'static str> {
//!     Err("the ledger is down")
//! }
//!
//! let outcome = EventBus::linked()?.fire(&mut Withdraw { cancelled: false });
//! assert!(outcome.is_cancelled() && outcome.failures() == 1);
//! # Ok::<(), event_registry::RegisterError>(())
//! ```
//!
//! ## Async handlers
//!
//! [`EventBus::fire_async`] runs sync and [async handlers](manual::asynchronous) in one order, on any executor.
//!
//! ```
//! # use event_registry::prelude::*;
//! #[derive(Event, Cancellable)]
//! struct Login { player: String, cancelled: bool }
//!
//! #[event_handler]
//! async fn check_ban(login: &mut Login) {
//!     login.cancelled |= login.player == "griefer"; // await your database here
//! }
//!
//! # pollster::block_on(async {
//! let bus = EventBus::linked()?;
//! let outcome = bus.fire_async(&mut Login { player: "griefer".into(), cancelled: false }).await;
//! assert!(outcome.is_cancelled());
//! # Ok::<(), event_registry::RegisterError>(()) }).unwrap();
//! ```
//!
//! ## Seeing what runs
//!
//! [`EventBus::explain`] lists an event's handlers in their order, [`EventBus::fire_traced`] shows what each one did, and
//! [`EventBus::check`] finds likely mistakes. If a handler stays silent, see [troubleshooting](manual::troubleshooting).
//!
//! # Features
//!
//! | feature | what it does |
//! |---|---|
//! | `tokio` | Adds `timeout` for async handlers. |
//! | `tracing` | Opens a debug span around each fire and each handler. |
//! | `linkme` | Collects the whole program's link-time handlers without running code before `main`. |
//! | `inventory-cap` (default) | Holds `inventory` below 0.3.26, which would warn in every crate that has a handler. |
//!
//! # Other crates
//!
//! This crate compiles no async runtime, serde, virtual machine or broker client. Each of these is a crate that you add if
//! you need it.
//!
//! | crate | what it adds |
//! |---|---|
//! | `event-queue` | Posting events from any thread, to be fired in your tick or on a schedule. |
//! | `event-plugin` | Plugins with dependencies, configs and reloading, compiled in or from native libraries. |
//! | `event-lua`, `event-wasm` | Sandboxed plugins in Lua and WebAssembly. |
//! | `event-journal` | A file of events that can be replayed. |
//! | `event-broker` | Events between processes, through RabbitMQ or Kafka. |

#![cfg_attr(docsrs, feature(doc_cfg))]

// The documentation of `EventBus` shows its methods in the order of these modules.
mod bus;
mod link;
mod register;

mod fire;
mod registered;
mod settings;

mod cast;
mod context;
mod declare;
mod error;
mod exclusive;
#[doc(hidden)]
mod expansion;
mod inspect;
#[cfg(all(doc, not(doctest)))]
pub mod manual;
mod registration;
mod registry;

pub use bus::{EventBus, WeakBus};
pub use context::Context;
pub use declare::{Channel, Listener};
pub use error::{AccessError, RegisterError};
pub use event_core::engine::{Escaped, MAX_HANDLERS_PER_EVENT, catch};
pub use event_core::{
    AnyEvent, Cancellable, Event, EventType, Failure, FailureKind, FireFuture, Flow, HandlerInfo, HandlerResult,
    ListenerId, NamedEvent, Outcome, OwnedEvent, Position, Priority, Skip, StatefulEvent, Step, TakesState, Target,
    Timing, Trace, UnknownPriority,
};
pub use exclusive::Exclusive;
pub use fire::Firing;
pub use inspect::{Explanation, Mistake, Recorder};
pub use link::{global, linked_values, named_events};
pub use register::{Batch, HandlerBuilder, ListenerBuilder, Next, StateHandlerBuilder};
pub use registered::ListenerGuard;
pub use settings::Job;

/// What the macros' expansions and the extensions name. Not covered by semantic versioning.
#[doc(hidden)]
pub mod __private {
    /// Differs between builds from different sources of this crate or of the core.
    #[cfg(feature = "native")]
    pub const FINGERPRINT: u64 = event_derive::fingerprint!() ^ native::Host::FINGERPRINT.rotate_left(1);

    #[cfg(feature = "native")]
    pub use event_core::engine::native;
    pub use event_core::engine::{
        AcceptsState, Code, Counters, Flag, HandlerFuture, ObserverResult, Parent, Reply, StateRef, StateType,
        TargetField, TraitView, WidePointer, WithCauses, layout, table,
    };
    pub use event_derive::Quietly;

    pub use crate::declare::{AnyListener, Declaration, HasLock, Locked, NoLock, Shareable, Source, Unlocked};
    pub use crate::expansion::*;
    pub use crate::fire::Fireable;
    pub use crate::link::chosen::*;
    pub use crate::link::{Entry, Implementations, Kind, linked_events};
}

/// Makes a struct or an enum an event.
///
/// A struct may mark one field `#[event(parent)]`: it then reaches that event's handlers too. An event may be generic
/// over types that borrow nothing, and may have lifetime parameters, which count as one lifetime during a fire.
///
/// | `#[event(..)]` | on | effect |
/// |---|---|---|
/// | `state = World` | the type | handlers may take `&World` or `&mut World`; see [`EventBus::fire_with`] |
/// | `shared` | the type, with `state` | handlers take only `&World`; see [`Firing::shared_state`] |
/// | `target` | any fields | handlers may listen to one value; see [`EventBus::register_for`] |
/// | `targets` | an `Option` or a collection | each item is a target |
/// | `target = Player::id`, `targets = Player::id` | the same fields | this function computes the target |
/// | `implements = dyn Trait` | the type, once per trait | it reaches handlers of `&dyn Trait` and `&mut dyn Trait` |
/// | `name = "game:tick", version = 2` | the type | makes it a [`NamedEvent`] |
/// | `crate = path` | the type | a renamed `event-registry` |
///
/// A child has its parent's state, targets and traits.
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event)]
/// struct Tick<'a> { world: &'a mut Vec<u32> }
///
/// #[derive(Event)]
/// struct NightTick<'a> { #[event(parent)] tick: Tick<'a> }
///
/// let bus = EventBus::new();
/// bus.on::<Tick>().handle(|tick| tick.world.push(1))?;
/// let mut world = Vec::new();
/// bus.fire(&mut NightTick { tick: Tick { world: &mut world } });
/// assert_eq!(world, [1]);
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
pub use event_derive::Event;

/// Lets handlers cancel an event.
///
/// The flag is the `bool` field marked `#[cancelled]`, or else the one named `cancelled`, or else the parent's. An
/// enum has one in every variant.
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event, Cancellable)]
/// struct Chat(String, #[cancelled] bool);
///
/// let mut chat = Chat("hello".into(), false);
/// chat.cancel();
/// assert!(chat.is_cancelled());
/// ```
pub use event_derive::Cancellable;

/// Marks a method of a [`macro@listener`], or a free function, as a handler. It stays an ordinary function.
///
/// A handler takes `&self`, `&mut self` or no receiver; then the event, or a `dyn Trait` of events, by `&` or `&mut`;
/// then the event's state and `&Context`, as far as it needs them. It returns a [`HandlerResult`], and may be `async`. [`EventBus::linked`] finds the free functions.
///
/// | option | effect |
/// |---|---|
/// | `priority = High` | when it runs; see [`Priority`] |
/// | `ignore_cancelled` | skip it while the event is cancelled |
/// | `cancel_on_failure` | cancel the event if it fails |
/// | `exact` | skip it for the event's descendants |
/// | `filter = path` | skip it unless this `fn(&E) -> bool` or `fn(&E, &State) -> bool` agrees |
/// | `channel = PATH` | the [`Channel`] it runs in |
/// | `name = "x"` | its name, instead of `Listener::method` or the function's |
/// | `before = "x"`, `after = ["y", "z"]` | its place among handlers of the same channel and priority |
/// | `concurrent` | run this async, read-only handler together with others of its channel |
/// | `detached` | run this read-only handler on [the spawner](EventBus::set_spawner), with a clone of the event |
/// | `timeout = "250ms"` | give up on this async handler; needs the `tokio` feature |
/// | `crate = path` | a renamed `event-registry` |
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event)]
/// struct Motd(String);
///
/// #[event_handler(priority = High)]
/// fn shout(event: &mut Motd) {
///     event.0.push('!');
/// }
///
/// let mut motd = Motd("welcome".into());
/// EventBus::linked()?.fire(&mut motd);
/// assert_eq!(motd.0, "welcome!");
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
pub use event_derive::event_handler;

/// Makes a type a [`Listener`], from the [`macro@event_handler`] methods of one `impl` block.
///
/// With `#[listener(auto)]`, [`EventBus::linked`] builds one with `Default` for each bus. `cancel_on_failure` gives that
/// option to each handler that can have it. `crate = path` names a renamed `event-registry`.
///
/// With `#[listener(local)]`, the type need not be `Send` or `Sync`. It goes to [`EventBus::register_local`].
///
/// A listener that has a `&mut self` handler has a lock, which its `&self` handlers then share. Any other listener
/// has none.
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event)]
/// struct Tick;
///
/// #[derive(Default)]
/// struct Stats { ticks: u64 }
///
/// #[listener(auto)]
/// impl Stats {
///     #[event_handler]
///     fn count(&mut self, _: &Tick) {
///         self.ticks += 1;
///     }
/// }
///
/// let bus = EventBus::linked()?;
/// bus.fire(&mut Tick);
/// let id = bus.find_listener::<Stats>().unwrap();
/// assert_eq!(bus.with_listener(id, |stats: &Stats| stats.ticks)?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub use event_derive::listener;

/// The one import that most programs need.
pub mod prelude {
    pub use crate::{Cancellable, Channel, Context, Event, EventBus, Flow, Priority, event_handler, listener};
}
