//! Which messages a subscription is for, and which it has dealt with.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use event_envelope::{Delivery, Envelope, EventTypes};
use tokio::sync::Mutex;

use crate::link::Link;
use crate::message::OWNER;
use crate::{BrokerError, Message};

/// On an event that is the parent part of another: the names under which that was sent too.
pub(crate) const ALSO_SENT_AS: &str = "alsosentas";

/// The latest events that were dealt with, as 128-bit hashes of their origins and ids.
#[derive(Default)]
pub(crate) struct Window {
    keys: [RandomState; 2],
    seen: HashSet<[u64; 2]>,
    order: VecDeque<[u64; 2]>,
}

impl Window {
    pub fn key(&self, envelope: &Envelope) -> [u64; 2] {
        self.keys.each_ref().map(|key| key.hash_one((&envelope.origin, &envelope.id)))
    }

    pub fn has(&self, key: [u64; 2]) -> bool {
        self.seen.contains(&key)
    }

    pub fn remember(&mut self, key: [u64; 2], size: usize) {
        self.seen.insert(key);
        self.order.push_back(key);
        if self.order.len() > size {
            self.order.pop_front().inspect(|oldest| _ = self.seen.remove(oldest));
        }
    }
}

/// One call of `receive` or `receive_in_group`, which all brokers share.
pub(crate) struct Route {
    pub group: Option<String>,
    pub types: EventTypes,
    /// Held while an event is fired, so that its copy from another broker waits, and then finds it here.
    pub window: Mutex<Window>,
}

impl Route {
    /// The name under which a broker knows its subscription.
    pub fn name(&self, link: &Link) -> String {
        self.group.as_ref().map_or_else(|| format!("node.{}", link.node), |group| format!("group.{group}"))
    }

    pub async fn dead_letter(&self, link: &Link, mut message: Message, reason: &str) {
        message.set_header(OWNER, Some(&self.name(link)));
        link.dead_letters(vec![message], reason).await;
    }

    /// The message's envelope, if it is for this route. Fails with the reason why the message is a dead letter.
    pub fn open(&self, link: &Link, message: &Message) -> Result<Option<Envelope>, String> {
        if message.header(OWNER).is_some_and(|owner| owner != self.name(link).as_bytes()) {
            return Ok(None);
        }
        let (size, limit): (usize, usize) = (message.body.len(), link.options.message_bytes);
        let opened = if size > limit {
            Err(BrokerError::TooLarge(size, limit))
        } else {
            message.envelope().map_err(BrokerError::from)
        };
        let envelope: Envelope = match opened {
            Err(_) if message.event_name().is_some_and(|name| !self.types.contains(&name)) => return Ok(None),
            opened => opened.map_err(|error| error.to_string())?,
        };
        // A group's event that this node published without firing it is still nobody's, so this node has to take it.
        let is_echo: bool = envelope.origin == link.node && (self.group.is_none() || envelope.verdict.is_some());
        let comes_whole: bool = envelope
            .attribute(ALSO_SENT_AS)
            .is_some_and(|names| names.split(' ').any(|name| self.types.contains(name)));
        if is_echo || comes_whole || !self.types.contains(&envelope.name) {
            return Ok(None);
        } else if message.redeliveries >= link.options.crashes {
            let count: u32 = message.redeliveries;
            return Err(format!(
                "`{}` was received {count} times and never acknowledged, so it may end the process",
                envelope.name
            ));
        }
        Ok(Some(envelope))
    }
}

/// The reason for a dead letter.
pub(crate) fn always_failed(delivery: &Delivery, attempts: u32) -> String {
    format!("a handler of `{}` failed in each of {attempts} attempts", delivery.envelope().name)
}
