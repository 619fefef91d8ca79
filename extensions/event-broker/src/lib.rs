//! Events across machines, through Kafka, RabbitMQ or a transport of your own.
//!
//! ```
//! use event_broker::{Bridge, EventTypes, MemoryBroker};
//! use event_registry::prelude::*;
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Event, Serialize, Deserialize)]
//! #[event(name = "game:chat")]
//! struct Chat { player: String, text: String }
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (broker, here, there) = (MemoryBroker::new(), EventBus::new(), EventBus::new());
//! let sender = Bridge::builder(&here, "lobby").broker("main", broker.clone()).start()?;
//! let receiver = Bridge::builder(&there, "arena").broker("main", broker).receive(EventTypes::new().with::<Chat>()).start()?;
//! sender.forward::<Chat>(|chat| Some(chat.player.clone()))?;
//! receiver.ready().await;
//!
//! let (heard, wait) = tokio::sync::oneshot::channel();
//! there.on::<Chat>().observe_once(|chat| heard.send(chat.text.clone()))?;
//! here.fire(&mut Chat { player: "player_1".into(), text: "hello".into() });
//! assert_eq!(wait.await?, "hello");
//! # Ok(()) }
//! ```
//!
//! The features `kafka` and `rabbitmq` add those transports, `journal` adds an outbox that survives a restart, and
//! `queue` lets received events go through a queue.

#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod bridge;
mod builder;
mod error;
#[cfg(feature = "kafka")]
mod kafka;
mod link;
mod memory;
mod message;
mod options;
mod outbox;
#[cfg(feature = "rabbitmq")]
mod rabbitmq;
mod receiver;
mod redrive;
#[cfg(feature = "queue")]
mod relay;
mod route;
mod sender;
mod transport;

pub use bridge::Bridge;
pub use builder::BridgeBuilder;
pub use error::BrokerError;
pub use event_envelope::{Delivery, Envelope, EnvelopeError, EventTypes};
#[cfg(feature = "kafka")]
pub use kafka::Kafka;
pub use memory::MemoryBroker;
pub use message::Message;
pub use options::Options;
#[cfg(feature = "rabbitmq")]
pub use rabbitmq::RabbitMq;
pub use transport::{Subscription, Transport, TransportError};

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
