//! Which messages a subscription is for, and which it has dealt with.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use event_envelope::{Delivery, Envelope, EventTypes};
use tokio::sync::Mutex;

use crate::BrokerError;
use crate::link::Link;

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
    /// The message's envelope, if it is for this route. Fails with the reason why the message is a dead letter.
    pub fn open(&self, link: &Link, body: &[u8]) -> Result<Option<Envelope>, String> {
        if body.len() > link.options.message_bytes {
            return Err(BrokerError::TooLarge(body.len(), link.options.message_bytes).to_string());
        }
        let envelope = Envelope::from_json(body).map_err(|error| error.to_string())?;
        // A group's event that this node published without firing it is still nobody's, so this node has to take it.
        let is_echo: bool = envelope.origin == link.node && (self.group.is_none() || envelope.verdict.is_some());
        Ok((!is_echo && self.types.contains(&envelope.name)).then_some(envelope))
    }
}

/// The reason for a dead letter.
pub(crate) fn always_failed(delivery: &Delivery, attempts: u32) -> String {
    format!("a handler of `{}` failed in each of {attempts} attempts", delivery.envelope().name)
}
