//! A guest's handlers: adding them, and running them in the version that a fire belongs to.

use std::sync::{Arc, OnceLock, Weak};

use event_registry::{Context, ListenerId, Priority};

use super::gate::TurnedAway;
use super::guest::{Guest, Strikes};
use super::state;
use super::subscription::Subscription;
use super::subscriptions::{Family, Topic};
use crate::base::lock;
use crate::guest::events::declared;
use crate::guest::events::draft::Draft;
use crate::guest::events::expose::{Call, Exposed, GuestHandler, HandlerOptions};
use crate::guest::events::lookup::Known;
use crate::guest::values::error::GuestError;

type Body = Box<dyn Fn(&Draft<'_>) -> Result<(), GuestError> + Send + Sync>;

/// It leaves its guest's list when the bus drops it, whoever has removed it there.
pub(super) struct Handler {
    guest: Arc<Guest>,
    number: OnceLock<u32>,
    family: Family,
    ignores_cancelled: bool,
    is_guard: bool,
    strikes: Strikes,
    body: Body,
}

impl Drop for Handler {
    fn drop(&mut self) {
        if let Some(&number) = self.number.get() {
            lock(&self.guest.subscriptions).remove(number);
        }
    }
}

impl Handler {
    fn guards(&self, draft: &Draft<'_>) -> bool {
        self.is_guard || (draft.can_cancel() && self.guest.cx.bus().__cancels_on_failure())
    }

    /// If this fails, `draft` is left without changes.
    #[inline]
    fn run(&self, draft: &mut Draft<'_>, fire: &Context) -> Result<(), String> {
        let was_cancelled: bool = draft.is_cancelled();
        draft.set_guarded(self.guards(draft));
        let Err(error) = (self.body)(draft) else {
            self.strikes.clear();
            if let Some(reason) = draft.take_reason() {
                fire.set_cancel_reason(String::from(reason));
            }
            return Ok(());
        };
        draft.reset(was_cancelled);
        // Stopping a guard's plugin would turn one bad input into an outage.
        if !draft.is_guarded() {
            self.guest.strike(&self.strikes, "a handler", &error);
        }
        Err(self.guest.report(error))
    }

    /// A fire has reached this handler.
    #[inline]
    fn serve(&self, draft: &mut Draft<'_>, fire: &Context) -> Result<(), String> {
        let served = self.guest.in_current_version(Some((fire, self.family.has_several())), |version| {
            if Arc::ptr_eq(version, &self.guest) { self.run(draft, fire) } else { self.pass_on(version, draft, fire) }
        });
        match served {
            Ok(result) => result,
            Err(TurnedAway::Ended { has_failed: true }) if self.guards(draft) => {
                Err("not run: the plugin has failed".into())
            }
            Err(_) => Ok(()),
        }
    }

    /// The handlers of a newer version that take this one's turn. Of those with the same topic, the first stands for the
    /// first, and so on. The last turn goes to all that are left. `None` if that version has no such topic.
    fn heirs(&self, version: &Guest) -> Option<Vec<Weak<Self>>> {
        let (number, own) = (*self.number.get()?, lock(&self.guest.subscriptions));
        let topic: Topic = own.topic(number)?;
        let peers: Vec<(u32, Weak<Self>)> = own.of_topic(&topic);
        drop(own);
        let place: usize = peers.iter().position(|(peer, _)| *peer == number)?;
        let count: usize = if place + 1 == peers.len() { usize::MAX } else { 1 };
        let all: Vec<(u32, Weak<Self>)> = lock(&version.subscriptions).of_topic(&topic);
        (!all.is_empty()).then(|| all.into_iter().skip(place).take(count).map(|(_, heir)| heir).collect())
    }

    /// For a fire that took its list of handlers before a reload, and gets to this plugin after it.
    #[cold]
    fn pass_on(&self, version: &Guest, draft: &mut Draft<'_>, fire: &Context) -> Result<(), String> {
        // The new version may guard the same action in another way, which this fire knows nothing of.
        let Some(heirs) = self.heirs(version) else { return self.run(draft, fire) };
        let mut result: Result<(), String> = Ok(());
        for heir in heirs.iter().filter_map(Weak::upgrade) {
            if heir.ignores_cancelled && draft.is_cancelled() {
                continue;
            }
            let mut inner: Draft<'_> = draft.inner();
            if let Err(problem) = heir.run(&mut inner, fire) {
                inner.reset(inner.is_cancelled() || inner.is_guarded());
                result = result.and(Err(problem));
            }
            let changes = inner.finish();
            draft.take_over(changes);
        }
        result
    }
}

impl Guest {
    /// Adds a handler, and returns its number. If `body` succeeds, what it has set reaches the event.
    pub fn subscribe(
        self: &Arc<Self>,
        event: &str,
        subscription: Subscription,
        body: impl Fn(&Draft<'_>) -> Result<(), GuestError> + Send + Sync + 'static,
    ) -> Result<u32, GuestError> {
        let Known { schema, exposed } = self.event_to_listen_to(event)?;
        let options: HandlerOptions = subscription.check(&schema)?;
        let family: Family = lock(&self.subscriptions).family(exposed.map_or("", Exposed::first_ancestor));
        let handler: Arc<Handler> = Arc::new(Handler {
            guest: Arc::clone(self),
            number: OnceLock::new(),
            family,
            ignores_cancelled: options.ignore_cancelled,
            is_guard: options.cancel_on_failure,
            strikes: Strikes::default(),
            body: Box::new(body),
        });
        let is_monitor: bool = options.priority == Priority::Monitor;
        let topic: Topic = Topic { event: event.to_owned(), target: options.target.clone(), is_monitor };
        let number: u32 = lock(&self.subscriptions).add(topic, options.priority, Arc::downgrade(&handler))?;
        handler.number.get_or_init(|| number);

        let call: Call = Box::new(move |draft, lent, fire| state::lend(lent, || handler.serve(draft, fire)));
        let subscribe = exposed.map_or(declared::subscribe as _, |exposed| exposed.subscribe);
        let id: ListenerId = subscribe(&self.cx, options, GuestHandler { schema, is_monitor, call })?;
        lock(&self.subscriptions).set_id(number, id);
        Ok(number)
    }

    /// Whether the handler with this number is still there. The host may have removed it, with its target.
    pub fn is_subscribed(&self, number: u32) -> bool {
        lock(&self.subscriptions).contains(number)
    }

    /// Removes a handler by its number, and says whether it was there.
    pub fn unsubscribe(&self, number: u32) -> bool {
        let id: Option<ListenerId> = lock(&self.subscriptions).remove(number);
        id.is_some_and(|id| self.cx.batch().unregister(id))
    }
}
