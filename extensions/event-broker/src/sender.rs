//! The task that empties one outbox into its broker.

use std::sync::Arc;

use crate::BrokerError;
use crate::link::Link;
use crate::outbox::Outbox;

/// Ends if the outbox's journal fails, which only opening it again can mend.
pub(crate) async fn run(link: Arc<Link>, outbox: Arc<Outbox>) {
    loop {
        if let Err(problem) = send_batch(&link, &outbox).await {
            link.report(format_args!("its outbox failed, and nothing more is sent: {problem}"));
            return outbox.fail(BrokerError::Outbox(link.name.clone(), problem));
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
                link.dead_letter(message.clone(), None, &format!("the broker refuses it: {reason}")).await;
                outbox.refuse(number, reason);
            }
        }
    }
    outbox.confirm(first + batch.len() as u64 - 1).await
}
