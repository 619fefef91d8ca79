//! Firing what was received through a queue.

use std::sync::Arc;

use event_envelope::Delivery;
use event_queue::{EventQueue, Receipt, Relayed};

use crate::link::{Backoff, Link};
use crate::route::{Route, always_failed};

/// A message that has not been dealt with.
struct Pending {
    body: Vec<u8>,
    key: [u64; 2],
    delivery: Arc<Delivery>,
}

/// The queue was closed before it had fired every event.
pub(crate) struct QueueEnded;

/// Posts the whole batch before it waits, so that one drain can fire it.
pub(crate) async fn deliver(
    link: &Link,
    route: &Route,
    queue: &EventQueue,
    bodies: Vec<Vec<u8>>,
) -> Result<(), QueueEnded> {
    let mut window = route.window.lock().await;
    let mut pending: Vec<Pending> = Vec::new();
    for body in bodies {
        match route.open(link, &body) {
            Ok(None) => {}
            Ok(Some(envelope)) => {
                let key: [u64; 2] = window.key(&envelope);
                if !window.has(key) && pending.iter().all(|earlier| earlier.key != key) {
                    pending.push(Pending { body, key, delivery: Arc::new(Delivery::Remote(envelope)) });
                }
            }
            Err(reason) => link.dead_letter(body, &reason).await,
        }
    }
    let mut backoff = Backoff::default();
    for attempt in 1..=link.options.attempts {
        if pending.is_empty() {
            break;
        } else if attempt > 1 {
            backoff.pause().await;
        }
        let mut posted: Vec<(Pending, Receipt<()>)> = Vec::new();
        for message in std::mem::take(&mut pending) {
            match route.types.unpack(message.delivery.envelope()) {
                Ok(event) => {
                    let relayed = Relayed(event, Arc::<Delivery>::clone(&message.delivery));
                    posted.push((message, queue.post(relayed).await.map_err(|_| QueueEnded)?));
                }
                Err(error) => link.dead_letter(message.body, &error.to_string()).await,
            }
        }
        for (message, receipt) in posted {
            match receipt.await.map_err(|_| QueueEnded)?.1.failures() {
                0 => window.remember(message.key, link.options.duplicate_window),
                _ => pending.push(message),
            }
        }
    }
    for message in pending {
        link.dead_letter(message.body, &always_failed(&message.delivery, link.options.attempts)).await;
    }
    Ok(())
}
