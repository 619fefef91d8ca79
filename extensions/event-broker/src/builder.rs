//! Setting a bridge up.

use std::fmt;
use std::sync::Arc;

use event_envelope::{Capture, EventTypes, check_name, check_topic};
use event_registry::EventBus;
use tokio::sync::watch;

use crate::link::Link;
use crate::outbox::{Outbox, Store};
use crate::receiver::Receiver;
use crate::route::Route;
use crate::{Bridge, BrokerError, Options, Transport, sender};

/// Collects a bridge's brokers and what it receives; see [`Bridge::builder`].
#[must_use = "end with `start`"]
pub struct BridgeBuilder {
    bus: EventBus,
    node: String,
    options: Options,
    brokers: Vec<(String, Box<dyn Transport>, Store)>,
    routes: Vec<Route>,
    #[cfg(feature = "queue")]
    queue: Option<event_queue::EventQueue>,
}

impl Bridge {
    /// Starts to set up the bridge of the node named `node`. The name has to be unique among the running nodes, and the
    /// same after a restart, since brokers keep a node's events under it.
    pub fn builder(bus: &EventBus, node: &str) -> BridgeBuilder {
        BridgeBuilder {
            bus: bus.clone(),
            node: node.to_owned(),
            options: Options::default(),
            brokers: Vec::new(),
            routes: Vec::new(),
            #[cfg(feature = "queue")]
            queue: None,
        }
    }
}

impl BridgeBuilder {
    /// Adds a broker, with an outbox in memory.
    pub fn broker(mut self, name: &str, transport: impl Transport) -> Self {
        self.brokers.push((name.to_owned(), Box::new(transport), Store::Memory));
        self
    }

    /// Adds a broker whose outbox is `journal`, which must be used for nothing else. What it holds from an earlier run
    /// is sent first.
    #[cfg(feature = "journal")]
    pub fn broker_with_outbox(
        mut self,
        name: &str,
        transport: impl Transport,
        journal: event_journal::Journal,
    ) -> Self {
        self.brokers.push((name.to_owned(), Box::new(transport), Store::Journal(journal)));
        self
    }

    /// Fires these events here whenever another node sends one.
    pub fn receive(mut self, types: EventTypes) -> Self {
        self.routes.push(Route { group: None, types, window: tokio::sync::Mutex::default() });
        self
    }

    /// Fires each of these events at one node of `group`. All of its nodes have to receive the same types.
    pub fn receive_in_group(mut self, group: &str, types: EventTypes) -> Self {
        self.routes.push(Route { group: Some(group.to_owned()), types, window: tokio::sync::Mutex::default() });
        self
    }

    /// Posts what is received to `queue` instead of firing it, so that a drain can lend it the host's state. An event is
    /// acknowledged once it has been fired. One whose handler fails is tried again behind the rest of its batch.
    #[cfg(feature = "queue")]
    pub fn queue(self, queue: &event_queue::EventQueue) -> Self {
        Self { queue: Some(queue.clone()), ..self }
    }

    fn check_state(&self) -> Result<(), BrokerError> {
        #[cfg(feature = "queue")]
        if self.queue.is_some() {
            return Ok(());
        }
        Ok(self.routes.iter().try_for_each(|route| route.types.check_stateless())?)
    }

    /// Other settings.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    fn check(&self) -> Result<(), BrokerError> {
        let (brokers, groups): (Vec<&String>, Vec<Option<&String>>) = (
            self.brokers.iter().map(|(name, ..)| name).collect(),
            self.routes.iter().map(|route| route.group.as_ref()).collect(),
        );
        check_topic(&self.options.topic)?;
        [&self.node].iter().chain(&brokers).chain(groups.iter().flatten()).try_for_each(|name| check_name(name))?;
        let problems = [
            (brokers.is_empty(), "a bridge needs a broker"),
            (has_duplicates(&brokers), "two brokers have one name"),
            (
                has_duplicates(&groups),
                "`receive`, or `receive_in_group` for one group, was called twice; give all types at once",
            ),
            (
                self.options.attempts == 0 || self.options.outbox_events == 0,
                "`attempts` and `outbox_events` have to be above zero",
            ),
            (self.options.crashes < 2, "`crashes` has to be at least 2, since the first may be another event's"),
            (tokio::runtime::Handle::try_current().is_err(), "a bridge has to be started inside a tokio runtime"),
        ];
        problems
            .into_iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, problem)| Err(BrokerError::Setup(problem.into())))
    }

    /// Starts the bridge's tasks on the current tokio runtime. They connect, and go on trying while a broker is away;
    /// each failure goes to the bus's error handler.
    ///
    /// # Errors
    ///
    /// If a name is wrong or given twice, there is no broker or no runtime, an outbox cannot be used, or an event to
    /// receive has state and there is no queue.
    pub fn start(self) -> Result<Bridge, BrokerError> {
        self.check()?;
        self.check_state()?;
        let (options, routes): (_, Vec<Arc<Route>>) =
            (Arc::new(self.options), self.routes.into_iter().map(Arc::new).collect());
        let mut bridge =
            Bridge::idle(Capture::new(&self.bus, "event-broker"), &self.bus, &self.node, Arc::clone(&options));
        let mut brokers = Vec::new();
        for (name, transport, store) in self.brokers {
            let outbox = Arc::new(Outbox::new(name.clone(), store, Arc::clone(&options))?);
            brokers.push((
                Arc::new(Link {
                    name,
                    node: self.node.clone(),
                    bus: self.bus.clone(),
                    options: Arc::clone(&options),
                    transport,
                }),
                outbox,
            ));
        }
        for (link, outbox) in brokers {
            for route in &routes {
                let (subscribed, watcher) = watch::channel(false);
                let receiver = Receiver {
                    link: Arc::clone(&link),
                    route: Arc::clone(route),
                    subscribed,
                    stopping: bridge.stopping.subscribe(),
                    #[cfg(feature = "queue")]
                    queue: self.queue.clone(),
                };
                bridge.receivers.spawn(receiver.run());
                bridge.subscribed.push(watcher);
            }
            bridge.links.push(Arc::clone(&link));
            bridge.senders.spawn(sender::run(link, Arc::clone(&outbox)));
            bridge.outboxes.push(outbox);
        }
        Ok(bridge)
    }
}

fn has_duplicates<T: PartialEq>(items: &[T]) -> bool {
    (0..items.len()).any(|index| items[..index].contains(&items[index]))
}

impl fmt::Debug for BridgeBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BridgeBuilder").field("node", &self.node).finish_non_exhaustive()
    }
}
