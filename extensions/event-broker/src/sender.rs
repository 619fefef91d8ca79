//! The task that empties one outbox into its broker.

use std::sync::Arc;

use crate::link::{Backoff, Link};
use crate::outbox::Outbox;

pub(crate) async fn run(link: Arc<Link>, outbox: Arc<Outbox>) {
    let mut backoff = Backoff::default();
    loop {
        match send_batch(&link, &outbox).await {
            Ok(()) => backoff = Backoff::default(),
            Err(problem) => {
                link.report(format_args!("its outbox failed: {problem}"));
                backoff.pause().await;
            }
        }
    }
}

/// A batch that fails is sent again whole, and receivers drop what they then get twice.
async fn send_batch(link: &Link, outbox: &Outbox) -> Result<(), String> {
    let (first, batch) = outbox.oldest().await?;
    if batch.is_empty() {
        return Err(format!("event {first} is missing from it"));
    }
    if link.publish(&link.options.topic, &batch).await.is_err() {
        for (number, message) in (first..).zip(&batch) {
            if let Err(reason) = link.publish(&link.options.topic, std::slice::from_ref(message)).await {
                link.dead_letter(message.body.clone(), &format!("the broker refuses it: {reason}")).await;
                outbox.refuse(number, reason);
            }
        }
    }
    outbox.confirm(first + batch.len() as u64 - 1).await
}
