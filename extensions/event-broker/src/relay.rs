//! Firing what was received through a queue.

use std::sync::Arc;

use event_envelope::Delivery;
use event_queue::{EventQueue, Receipt, Relayed};

use crate::Message;
use crate::link::{Backoff, Link};
use crate::route::{Route, always_failed};

/// A message that has not been dealt with.
struct Pending {
    message: Message,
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
    messages: Vec<Message>,
) -> Result<(), QueueEnded> {
    let mut window = route.window.lock().await;
    let mut pending: Vec<Pending> = Vec::new();
    for message in messages {
        match route.open(link, &message) {
            Ok(None) => {}
            Ok(Some(envelope)) => {
                let key: [u64; 2] = window.key(&envelope);
                if !window.has(key) && pending.iter().all(|earlier| earlier.key != key) {
                    pending.push(Pending { message, key, delivery: Arc::new(Delivery::Remote(envelope)) });
                }
            }
            Err(reason) => route.dead_letter(link, message, &reason).await,
        }
    }
    let mut backoff = Backoff::for_handlers(&link.options);
    for attempt in 1..=link.options.attempts {
        if pending.is_empty() {
            break;
        } else if attempt > 1 {
            backoff.pause().await;
        }
        let mut posted: Vec<(Pending, Receipt<()>)> = Vec::new();
        for item in std::mem::take(&mut pending) {
            match route.types.unpack(item.delivery.envelope()) {
                Ok(event) => {
                    let relayed = Relayed(event, Arc::<Delivery>::clone(&item.delivery));
                    posted.push((item, queue.post(relayed).await.map_err(|_| QueueEnded)?));
                }
                Err(error) => route.dead_letter(link, item.message, &error.to_string()).await,
            }
        }
        for (item, receipt) in posted {
            match receipt.await.map_err(|_| QueueEnded)?.1.failures() {
                0 => window.remember(item.key, link.options.duplicate_window),
                _ => pending.push(item),
            }
        }
    }
    for item in pending {
        route.dead_letter(link, item.message, &always_failed(&item.delivery, link.options.attempts)).await;
    }
    Ok(())
}
