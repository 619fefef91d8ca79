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
    for (index, reason) in link.send(&batch).await {
        outbox.refuse(first + index as u64, reason);
    }
    outbox.confirm(first + batch.len() as u64 - 1).await
}
