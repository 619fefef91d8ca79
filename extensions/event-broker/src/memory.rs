//! A broker in memory, for tests.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use tokio::sync::watch;

use crate::transport::bodies;
use crate::{Message, Subscription, Transport, TransportError, lock};

const MAX_MESSAGES: usize = 100_000;
const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// The group that keeps a topic's dead letters.
const KEEPER: &str = "redrive";

#[derive(Debug, Default)]
struct Group {
    waiting: VecDeque<Message>,
    /// Whether a member has the first messages. The others then wait, which keeps the order.
    lent: bool,
}

#[derive(Debug, Default)]
struct State {
    groups: BTreeMap<(String, String), Group>,
    offline: bool,
}

impl State {
    fn online(&mut self) -> Result<&mut Self, TransportError> {
        if self.offline { Err(TransportError::Unavailable("the broker is offline".into())) } else { Ok(self) }
    }
}

/// A broker inside the process, for tests. A clone is another connection to the same broker.
///
/// A group gets what is published once it has first subscribed. Each holds 100,000 messages of up to 1 MiB, and the
/// broker as many dead letters.
#[derive(Clone, Debug, Default)]
pub struct MemoryBroker {
    state: Arc<Mutex<State>>,
    changed: watch::Sender<()>,
}

impl MemoryBroker {
    /// An empty broker.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every call fail, or work again. It keeps its messages meanwhile.
    pub fn set_offline(&self, offline: bool) {
        self.change(|state| state.offline = offline);
    }

    /// Takes the dead letters out.
    pub fn take_dead_letters(&self) -> Vec<Message> {
        let mut state = lock(&self.state);
        state
            .groups
            .iter_mut()
            .filter(|((_, name), _)| name == KEEPER)
            .flat_map(|(_, group)| group.waiting.drain(..))
            .collect()
    }

    fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let result = change(&mut lock(&self.state));
        self.changed.send_replace(());
        result
    }
}

impl Transport for MemoryBroker {
    fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>> {
        let publish = move |state: &mut State| {
            let State { groups, .. } = state.online()?;
            if messages.iter().any(|message| message.reason.is_some()) {
                groups.entry((topic.to_owned(), KEEPER.to_owned())).or_default();
            }
            let mut groups: Vec<&mut Group> =
                groups.iter_mut().filter(|((name, _), _)| name == topic).map(|(_, group)| group).collect();
            if messages.iter().any(|message| message.body.len() > MAX_MESSAGE_BYTES) {
                return Err(TransportError::Rejected("the message is larger than 1 MiB".into()));
            } else if groups.iter().any(|group| group.waiting.len() + messages.len() > MAX_MESSAGES) {
                return Err(TransportError::Unavailable("the broker is full".into()));
            }
            groups.iter_mut().for_each(|group| group.waiting.extend(messages.iter().cloned()));
            Ok(())
        };
        Box::pin(async move { self.change(publish) })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(async move {
            let group = (topic.to_owned(), group.to_owned());
            lock(&self.state).online()?.groups.entry(group.clone()).or_default();
            Ok(Box::new(Member { broker: self.clone(), group, borrowed: 0 }) as _)
        })
    }
}

struct Member {
    broker: MemoryBroker,
    group: (String, String),
    borrowed: usize,
}

impl Member {
    fn try_receive(&mut self, limit: usize) -> Result<Vec<Message>, TransportError> {
        let mut state = lock(&self.broker.state);
        let group = state.online()?.groups.entry(self.group.clone()).or_default();
        let limit = if group.lent && self.borrowed == 0 { 0 } else { limit };
        let messages: Vec<Message> = group.waiting.iter().skip(self.borrowed).take(limit).cloned().collect();
        self.borrowed += messages.len();
        group.lent |= self.borrowed > 0;
        Ok(messages)
    }

    fn give_back(&mut self, done: bool) {
        let borrowed = std::mem::take(&mut self.borrowed);
        self.broker.change(|state| {
            let group = state.groups.entry(self.group.clone()).or_default();
            group.waiting.drain(..if done { borrowed.min(group.waiting.len()) } else { 0 });
            group.lent &= borrowed == 0;
        });
    }
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        bodies(self, limit)
    }

    fn receive_messages(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Message>, TransportError>> {
        Box::pin(async move {
            let mut changes = self.broker.changed.subscribe();
            loop {
                match self.try_receive(limit)? {
                    none if none.is_empty() => changes.changed().await.expect("this member holds a sender"),
                    messages => return Ok(messages),
                }
            }
        })
    }

    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>> {
        Box::pin(async move {
            lock(&self.broker.state).online()?;
            self.give_back(true);
            Ok(())
        })
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.give_back(false);
    }
}
