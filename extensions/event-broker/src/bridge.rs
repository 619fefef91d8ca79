//! A running bridge: sending, and ending.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use event_envelope::{Capture, Delivery, Envelope, EnvelopeError, check_attributes};
use event_registry::{EventBus, NamedEvent, Outcome, RegisterError};
use futures_util::future::join_all;
use serde::Serialize;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::link::Link;
use crate::outbox::Outbox;
use crate::route::ALSO_SENT_AS;
use crate::{BrokerError, Message, Options, redrive};

/// Joins one bus to its brokers. Delivery is at least once, and in order within a key.
///
/// Dropping it stops it at once and reports what was not sent; [`close`](Self::close) ends it in good order.
pub struct Bridge {
    capture: Capture,
    bus: EventBus,
    node: String,
    options: Arc<Options>,
    pub(crate) links: Vec<Arc<Link>>,
    pub(crate) outboxes: Vec<Arc<Outbox>>,
    pub(crate) senders: JoinSet<()>,
    pub(crate) receivers: JoinSet<()>,
    pub(crate) subscribed: Vec<watch::Receiver<bool>>,
    pub(crate) stopping: watch::Sender<bool>,
}

fn pack(envelope: &Envelope, options: &Options) -> Result<Message, BrokerError> {
    check_attributes(envelope)?;
    let message: Message = Message { key: envelope.key.clone(), ..Message::new(envelope.to_json()) };
    if message.body.len() > options.message_bytes {
        Err(BrokerError::TooLarge(message.body.len(), options.message_bytes))
    } else {
        Ok(message)
    }
}

impl Bridge {
    pub(crate) fn idle(capture: Capture, bus: &EventBus, node: &str, options: Arc<Options>) -> Self {
        let (senders, receivers, stopping) = (JoinSet::new(), JoinSet::new(), watch::Sender::new(false));
        Self {
            capture,
            bus: bus.clone(),
            node: node.to_owned(),
            options,
            links: Vec::new(),
            outboxes: Vec::new(),
            senders,
            receivers,
            subscribed: Vec::new(),
            stopping,
        }
    }

    /// Waits until every subscription stands, so that nothing sent from now on is missed.
    pub async fn ready(&self) {
        for subscribed in &self.subscribed {
            let _ = subscribed.clone().wait_for(|subscribed| *subscribed).await;
        }
    }

    /// Sends each fire of `E` that ends up not cancelled to every broker. `key` names what its order matters within,
    /// such as the player.
    ///
    /// The fire only packs the event and puts it in the outboxes; a full one is reported as a handler's failure. Events
    /// that came from a broker or a replay are never sent on. A descendant is sent as an `E`, and also as itself if that
    /// is forwarded too; a node that receives both fires only the descendant.
    ///
    /// # Errors
    ///
    /// If `E` has too many handlers.
    #[track_caller]
    pub fn forward<E: NamedEvent>(
        &self,
        key: impl for<'e> Fn(&E::At<'e>) -> Option<String> + Send + Sync + 'static,
    ) -> Result<(), RegisterError>
    where
        for<'e> E::At<'e>: NamedEvent + Serialize,
    {
        self.forward_if::<E>(|outcome| !outcome.is_cancelled(), key)
    }

    /// Like [`forward`](Self::forward), for the fires whose outcome `wanted` accepts.
    #[track_caller]
    pub fn forward_if<E: NamedEvent>(
        &self,
        wanted: impl Fn(&Outcome) -> bool + Send + Sync + 'static,
        key: impl for<'e> Fn(&E::At<'e>) -> Option<String> + Send + Sync + 'static,
    ) -> Result<(), RegisterError>
    where
        for<'e> E::At<'e>: NamedEvent + Serialize,
    {
        self.forward_with::<E>(wanted, move |event, envelope| {
            envelope.key = key(event);
            Ok(())
        })
    }

    /// Like [`forward_if`](Self::forward_if), where `finish` sets the envelope's key and any
    /// [attributes](Envelope::set_attribute). Its error is reported, and the event is not sent.
    #[track_caller]
    pub fn forward_with<E: NamedEvent>(
        &self,
        wanted: impl Fn(&Outcome) -> bool + Send + Sync + 'static,
        finish: impl for<'e> Fn(&E::At<'e>, &mut Envelope) -> Result<(), EnvelopeError> + Send + Sync + 'static,
    ) -> Result<(), RegisterError>
    where
        for<'e> E::At<'e>: NamedEvent + Serialize,
    {
        let (outboxes, options, node) = (self.outboxes.clone(), Arc::clone(&self.options), self.node.clone());
        self.capture.add::<E>(
            move |outcome, cx| cx.tag::<Delivery>().is_none() && wanted(outcome),
            move |event, outcome, nearer, _| {
                let packed = Envelope::new(&node, event).and_then(|mut envelope| {
                    envelope.verdict = Some(outcome.into());
                    if !nearer.is_empty() {
                        envelope.set_attribute(ALSO_SENT_AS, nearer.join(" "))?;
                    }
                    finish(event, &mut envelope).map(|()| envelope)
                });
                let envelope: Envelope = packed.map_err(|error| error.to_string())?;
                let message = pack(&envelope, &options).map_err(|error| error.to_string())?;
                let problems: Vec<String> = outboxes
                    .iter()
                    .filter_map(|outbox| Some(outbox.push(&envelope, &message).err()?.to_string()))
                    .collect();
                if problems.is_empty() { Ok(()) } else { Err(problems.join("; ")) }
            },
        )
    }

    /// Sends an event to every broker without firing it here, and returns once all have confirmed it. It waits for
    /// room, and for a broker that is away.
    ///
    /// # Errors
    ///
    /// If it cannot be packed, is too large, a broker refuses it, or an outbox has failed.
    pub fn publish<E: NamedEvent + Serialize>(
        &self,
        event: &E,
        key: Option<&str>,
    ) -> impl Future<Output = Result<(), BrokerError>> + Send + use<'_, E> {
        self.send(Ok(&self.outboxes), self.keyed(event, key))
    }

    /// Like [`publish`](Self::publish), to one broker.
    pub fn publish_to<E: NamedEvent + Serialize>(
        &self,
        broker: &str,
        event: &E,
        key: Option<&str>,
    ) -> impl Future<Output = Result<(), BrokerError>> + Send + use<'_, E> {
        let outbox = self
            .outboxes
            .iter()
            .find(|outbox| outbox.broker == broker)
            .ok_or_else(|| BrokerError::UnknownBroker(broker.to_owned()));
        self.send(outbox.map(std::slice::from_ref), self.keyed(event, key))
    }

    /// Like [`publish`](Self::publish), for an envelope that you have given attributes, or read from a journal. Make it
    /// with this node's name as its origin, or this node gets it too.
    pub async fn publish_envelope(&self, envelope: Envelope) -> Result<(), BrokerError> {
        self.send(Ok(&self.outboxes), Ok(envelope)).await
    }

    fn keyed<E: NamedEvent + Serialize>(&self, event: &E, key: Option<&str>) -> Result<Envelope, EnvelopeError> {
        let mut envelope: Envelope = Envelope::new(&self.node, event)?;
        envelope.key = key.map(String::from);
        Ok(envelope)
    }

    /// Sends the dead letters of every broker again, each to the node or group that set it aside, and says how many.
    /// One that fails again is a dead letter again. It ends when a broker has had none for three seconds.
    ///
    /// # Errors
    ///
    /// If a broker's dead letters cannot be read. Those that were not sent stay.
    pub async fn redrive(&self) -> Result<u64, BrokerError> {
        let mut sent: u64 = 0;
        for link in &self.links {
            sent += redrive::run(link)
                .await
                .map_err(|error| BrokerError::Unavailable(link.name.clone(), error.to_string()))?;
        }
        Ok(sent)
    }

    async fn send(
        &self,
        outboxes: Result<&[Arc<Outbox>], BrokerError>,
        envelope: Result<Envelope, EnvelopeError>,
    ) -> Result<(), BrokerError> {
        let (envelope, options): (Envelope, &Options) = (envelope?, &self.options);
        let (envelope, message) = (&envelope, &pack(&envelope, options)?);
        let sends = outboxes?
            .iter()
            .map(|outbox| async move { outbox.answered(outbox.push_waiting(envelope, message).await?).await });
        join_all(sends).await.into_iter().collect()
    }

    /// Waits until the brokers have answered for every event that was forwarded before this call. One that a broker
    /// refuses has then been reported, and put among the dead letters.
    ///
    /// # Errors
    ///
    /// If a journal that serves as an outbox has failed.
    pub async fn flush(&self) -> Result<(), BrokerError> {
        let answers: Vec<Result<(), BrokerError>> =
            join_all(self.outboxes.iter().map(|outbox| outbox.answered(outbox.last()))).await;
        answers.into_iter().filter(|answer| !matches!(answer, Err(BrokerError::Rejected(..)))).collect()
    }

    /// Finishes the events that are being received, and then sends what waits, all within `patience`.
    ///
    /// Returns the events that a broker has not confirmed by then, with its name. Those in a journal stay there.
    #[must_use = "these events may not have been sent"]
    pub async fn close(mut self, patience: Duration) -> Vec<(String, Envelope)> {
        self.stopping.send_replace(true);
        let orderly = async {
            while self.receivers.join_next().await.is_some() {}
            self.outboxes.iter().for_each(|outbox| outbox.close());
            // A failed outbox has been reported.
            let _ = self.flush().await;
        };
        let _ = tokio::time::timeout(patience, orderly).await;
        self.receivers.shutdown().await;
        self.senders.shutdown().await;
        self.unsent()
    }

    fn unsent(&self) -> Vec<(String, Envelope)> {
        self.outboxes
            .iter()
            .flat_map(|outbox| outbox.end().into_iter().map(|envelope| (outbox.broker.clone(), envelope)))
            .collect()
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        let unsent = self.unsent().len();
        if unsent > 0 {
            self.bus.report(
                None,
                format_args!("a bridge was dropped with {unsent} unconfirmed events; `close` sends or returns them"),
            );
        }
    }
}

impl fmt::Debug for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bridge").field("node", &self.node).finish_non_exhaustive()
    }
}
