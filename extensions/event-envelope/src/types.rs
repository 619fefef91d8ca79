//! From envelopes back to events.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use event_registry::{AnyEvent, EventBus, EventType, NamedEvent, Outcome, catch};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::numbers::LargeNumbers;
use crate::{Delivery, Envelope, EnvelopeError};

/// An event that can be unpacked: it has a stable name, implements `Deserialize`, is `Send` and borrows nothing.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be unpacked from an envelope",
    note = "it needs `#[event(name = \"namespace:name\")]` and `Deserialize`, and has to be `Send` and borrow nothing"
)]
pub trait Portable: NamedEvent + DeserializeOwned + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<E: NamedEvent + DeserializeOwned + Send + 'static> Portable for E {}

type Upgrade = Arc<dyn Fn(u32, &mut Value) -> Result<(), String> + Send + Sync>;
type Unpacked = Result<Box<dyn AnyEvent + Send>, EnvelopeError>;

#[derive(Clone)]
struct Entry {
    upgrade: Option<Upgrade>,
    event: &'static EventType,
    unpack: fn(&EventTypes, &Envelope) -> Unpacked,
}

/// The types that envelopes are unpacked into, by stable name.
#[derive(Clone, Default)]
pub struct EventTypes(BTreeMap<&'static str, Entry>);

impl EventTypes {
    /// No types.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a type, for payloads of its present version.
    ///
    /// # Panics
    ///
    /// If a type with its stable name was added before.
    #[must_use]
    pub fn with<E: Portable>(self) -> Self {
        self.add::<E>(None)
    }

    /// Adds a type whose older payloads go through `upgrade`, one version at a time: it is given a version and a
    /// payload of that version, and changes it into one of the next. It sees a whole number beyond 64 bits as a float,
    /// which keeps all its digits unless it is changed.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// #[derive(Event, serde::Deserialize)]
    /// #[event(name = "game:join", version = 2)]
    /// struct Join { player: String, world: String }
    ///
    /// let types = event_envelope::EventTypes::new().with_upgrade::<Join>(|_from, join| {
    ///     join["world"] = "overworld".into();
    ///     Ok(())
    /// });
    /// ```
    ///
    /// # Panics
    ///
    /// As for [`with`](Self::with).
    #[must_use]
    pub fn with_upgrade<E: Portable>(
        self,
        upgrade: impl Fn(u32, &mut Value) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        self.add::<E>(Some(Arc::new(upgrade)))
    }

    /// Has the envelopes with this earlier name of `E` unpacked as an `E`. Their versions count as `E`'s.
    ///
    /// # Panics
    ///
    /// If `E` has not been added, or a type has this name.
    #[must_use]
    pub fn renamed<E: Portable>(mut self, earlier: &'static str) -> Self {
        let entry: Entry = self.entry(E::NAME).unwrap_or_else(|error| panic!("{error}")).clone();
        assert!(self.0.insert(earlier, entry).is_none(), "a type named `{earlier}` was added twice");
        self
    }

    /// The present and earlier names of the type that has this one.
    #[doc(hidden)]
    pub fn names_of(&self, name: &str) -> impl Iterator<Item = &'static str> {
        self.0.iter().filter(move |(_, entry)| entry.event.stable_name() == Some(name)).map(|(name, _)| *name)
    }

    fn add<E: Portable>(mut self, upgrade: Option<Upgrade>) -> Self {
        let entry = Entry {
            upgrade,
            event: EventType::of::<E>(),
            unpack: |types, envelope| Ok(Box::new(types.decode::<E>(envelope)?)),
        };
        assert!(self.0.insert(E::NAME, entry).is_none(), "a type named `{}` was added twice", E::NAME);
        self
    }

    /// Whether it has a type of this stable name.
    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn entry(&self, name: &str) -> Result<&Entry, EnvelopeError> {
        self.0.get(name).ok_or_else(|| EnvelopeError::UnknownType(name.to_owned()))
    }

    /// Unpacks an envelope, upgrading its payload if need be.
    ///
    /// # Errors
    ///
    /// If it does not hold an `E`, `E` was not added, or its version or payload does not fit.
    pub fn decode<E: Portable>(&self, envelope: &Envelope) -> Result<E, EnvelopeError> {
        let (name, version) = (&envelope.name, envelope.version);
        let unfit = |problem: String| EnvelopeError::Payload(E::NAME.into(), problem);
        let upgrade = self.entry(E::NAME)?.upgrade.as_ref().filter(|_| version < E::VERSION);
        if !self.entry(name).is_ok_and(|entry| entry.event.stable_name() == Some(E::NAME)) {
            return Err(unfit(format!("the envelope holds a `{name}`")));
        } else if version != E::VERSION && upgrade.is_none() {
            return Err(EnvelopeError::Version(name.clone(), version, E::VERSION));
        }
        let decode = || {
            let Some(upgrade) = upgrade else {
                return serde_json::from_str(envelope.payload()).map_err(|error| error.to_string());
            };
            let (mut payload, large): (Value, LargeNumbers<'_>) =
                LargeNumbers::parse(envelope.payload()).map_err(|error| error.to_string())?;
            (version..E::VERSION).try_for_each(|from| {
                upgrade(from, &mut payload).map_err(|problem| format!("upgrading version {from}: {problem}"))
            })?;
            large.write(&payload).and_then(|json| serde_json::from_slice(&json)).map_err(|error| error.to_string())
        };
        // An upgrade that indexes into a payload of the wrong shape panics.
        catch(decode).flatten().map_err(unfit)
    }

    /// [`decode`](Self::decode), into whichever type has the envelope's name.
    #[doc(hidden)]
    pub fn unpack(&self, envelope: &Envelope) -> Unpacked {
        (self.entry(&envelope.name)?.unpack)(self, envelope)
    }

    /// Fails for the first of its types that has state.
    #[doc(hidden)]
    pub fn check_stateless(&self) -> Result<(), EnvelopeError> {
        self.0.keys().try_for_each(|name| self.check_state(name, has_no_state))
    }

    fn check_state(&self, name: &str, fits: fn(&EventType) -> bool) -> Result<(), EnvelopeError> {
        let event: &EventType = self.entry(name)?.event;
        let missing: Option<&str> = event.state_name().filter(|_| !fits(event));
        missing.map_or(Ok(()), |state| Err(EnvelopeError::NeedsState(name.to_owned(), state)))
    }

    /// Unpacks a delivery and fires it, tagged with the delivery.
    ///
    /// # Errors
    ///
    /// As for [`decode`](Self::decode), and if the event has state.
    pub fn fire(&self, bus: &EventBus, delivery: &Delivery) -> Result<Outcome, EnvelopeError> {
        self.check_state(&delivery.envelope().name, has_no_state)?;
        let mut event: Box<dyn AnyEvent + Send> = self.unpack(delivery.envelope())?;
        Ok(delivery.around(|| bus.firing(&mut *event).tag(delivery).run()))
    }

    /// [`fire`](Self::fire), lending `state` to the event if it has state.
    ///
    /// # Errors
    ///
    /// As for [`decode`](Self::decode), and if the event's state is not exactly an `S`.
    pub fn fire_with<S: ?Sized + 'static>(
        &self,
        state: &mut S,
        bus: &EventBus,
        delivery: &Delivery,
    ) -> Result<Outcome, EnvelopeError> {
        self.check_state(&delivery.envelope().name, EventType::fits_state::<S>)?;
        let mut event: Box<dyn AnyEvent + Send> = self.unpack(delivery.envelope())?;
        Ok(delivery.around(|| bus.firing(&mut *event).state(state).tag(delivery).run()))
    }

    /// [`fire`](Self::fire), with `fire_async`.
    pub async fn fire_async(&self, bus: &EventBus, delivery: &Delivery) -> Result<Outcome, EnvelopeError> {
        self.check_state(&delivery.envelope().name, has_no_state)?;
        let mut event: Box<dyn AnyEvent + Send> = self.unpack(delivery.envelope())?;
        let firing = bus.firing(&mut *event).tag(delivery);
        // A bridge fires in a task of its own, which a panic would end.
        let firing = if matches!(delivery, Delivery::Remote(_)) { firing.__contain_panics() } else { firing };
        let mut fire = std::pin::pin!(firing.run_async());
        Ok(std::future::poll_fn(|cx| delivery.around(|| fire.as_mut().poll(cx))).await)
    }
}

fn has_no_state(event: &EventType) -> bool {
    event.state_name().is_none()
}

impl fmt::Debug for EventTypes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
