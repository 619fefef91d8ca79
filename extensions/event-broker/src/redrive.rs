//! Bringing dead letters back.

use std::time::Duration;

use crate::link::Link;
use crate::{Message, Subscription, TransportError};

/// The header that tells a letter which has come back during this redrive.
const RUN: &str = "redrive-run";
const ROUND: usize = 256;
/// No broker says that it has no more, so a silence of this length does.
const QUIET: Duration = Duration::from_secs(3);

async fn next_round(link: &Link, subscription: &mut dyn Subscription) -> Result<Vec<Message>, TransportError> {
    let mut letters: Vec<Message> = Vec::new();
    while letters.len() < ROUND {
        let Ok(more) = tokio::time::timeout(QUIET, subscription.receive_messages(ROUND - letters.len())).await else {
            break;
        };
        match more {
            Err(TransportError::Interrupted(problem)) => link.report_interruption(&problem),
            more => letters.extend(more?),
        }
    }
    Ok(letters)
}

/// Returns how many were sent. A letter is acknowledged only once the broker has confirmed it elsewhere.
pub(crate) async fn run(link: &Link) -> Result<u64, TransportError> {
    let (dead, run, mut sent): (String, String, u64) = (link.dead_topic(), fastrand::u64(..).to_string(), 0);
    let mut subscription: Box<dyn Subscription> = link.watched(link.transport.dead_letters(&dead)).await?;
    loop {
        let is_back = |letter: &Message| letter.header(RUN) == Some(run.as_bytes());
        let (back, mut letters): (Vec<Message>, Vec<Message>) =
            next_round(link, &mut *subscription).await?.into_iter().partition(is_back);
        if letters.is_empty() {
            return Ok(sent);
        }
        for letter in &mut letters {
            (letter.reason, letter.redeliveries) = (None, 0);
            letter.set_header(RUN, Some(&run));
        }
        sent += (letters.len() - link.send(&letters).await.len()) as u64;
        if !back.is_empty() {
            link.publish(&dead, &back).await?;
        }
        match link.watched(subscription.acknowledge()).await {
            Err(error @ TransportError::Interrupted(_)) => {
                link.report(format_args!("cannot delete the letters that it has sent from `{dead}`: {error}"));
            }
            acknowledged => acknowledged?,
        }
    }
}
