//! The task that fires what one subscription receives.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use event_envelope::Delivery;
use futures_util::future::{Either, select};
use tokio::sync::watch;
use tokio::time::Instant;

use crate::link::{Backoff, Link};
use crate::route::{Route, always_failed};
use crate::{Message, Subscription, TransportError};

/// How many messages, at most, are fired before they are acknowledged together.
pub(crate) const BATCH: usize = 256;
/// A batch that takes longer makes the next smaller: Kafka expels a member that stays away for long.
const BATCH_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Receiver {
    pub link: Arc<Link>,
    pub route: Arc<Route>,
    pub subscribed: watch::Sender<bool>,
    pub stopping: watch::Receiver<bool>,
    #[cfg(feature = "queue")]
    pub queue: Option<event_queue::EventQueue>,
}

impl Receiver {
    pub async fn run(mut self) {
        let link = Arc::clone(&self.link);
        let (group, mut backoff): (String, Backoff) = (self.route.name(&link), Backoff::for_broker());
        loop {
            let subscribe = link.watched(link.transport.subscribe(&link.options.topic, &group));
            let result = match self.finish_soon(subscribe).await {
                Some(Ok(subscription)) => self.serve(subscription, &mut backoff).await,
                Some(Err(error)) => Err(error),
                None => Ok(()),
            };
            let Err(error) = result else { return };
            self.subscribed.send_replace(false);
            link.report(format_args!("cannot receive, and will try again: {error}"));
            if self.unless_stopping(backoff.pause()).await.is_none() {
                return;
            }
        }
    }

    async fn unless_stopping<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let stopped = async { drop(self.stopping.wait_for(|stopping| *stopping).await) };
        if let Either::Right((result, _)) = select(pin!(stopped), pin!(work)).await { Some(result) } else { None }
    }

    /// For work that holds messages, and would hand them back if it were dropped. It may never end, as when the host has
    /// stopped draining, so a bridge that stops does not wait for long.
    async fn finish_soon<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        match self.unless_stopping(&mut work).await {
            None => tokio::time::timeout(BATCH_TIME, work).await.ok(),
            result => result,
        }
    }

    /// Returns `Ok` when the bridge stops, or its queue has ended.
    async fn serve(
        &mut self,
        mut subscription: Box<dyn Subscription>,
        backoff: &mut Backoff,
    ) -> Result<(), TransportError> {
        self.subscribed.send_replace(true);
        let mut limit: usize = 1;
        loop {
            let messages: Vec<Message> = match self.unless_stopping(subscription.receive_messages(limit)).await {
                Some(Err(TransportError::Interrupted(problem))) => {
                    self.link.report_interruption(&problem);
                    continue;
                }
                Some(messages) => messages?,
                None => match subscription.leave().await {
                    none if none.is_empty() => break,
                    last => last,
                },
            };
            let started: Instant = Instant::now();
            let count: usize = messages.len();
            if !self.deliver_all(messages).await {
                break;
            }
            let in_time: f64 = count as f64 * BATCH_TIME.div_duration_f64(started.elapsed());
            limit = (in_time as usize).clamp(1, BATCH.min(2 * limit));
            self.link.watched(subscription.acknowledge()).await?;
            *backoff = Backoff::for_broker();
        }
        Ok(())
    }

    /// `false` if they are not to be acknowledged, and no more are to be received.
    async fn deliver_all(&mut self, messages: Vec<Message>) -> bool {
        #[cfg(feature = "queue")]
        if let Some(queue) = self.queue.clone() {
            let (link, route) = (Arc::clone(&self.link), Arc::clone(&self.route));
            let result = self.finish_soon(crate::relay::deliver(&link, &route, &queue, messages)).await;
            if let Some(Err(_)) = result {
                link.report(format_args!("its queue has ended, so it receives no more; the broker keeps the events"));
            }
            return matches!(result, Some(Ok(())));
        }
        for message in messages {
            if let Err(reason) = self.deliver(&message).await {
                self.route.dead_letter(&self.link, message, &reason).await;
            }
        }
        true
    }

    /// Fails with the reason why the message is a dead letter.
    async fn deliver(&self, message: &Message) -> Result<(), String> {
        let (link, route, options) = (&*self.link, &*self.route, &*self.link.options);
        let Some(envelope) = route.open(link, message)? else { return Ok(()) };
        let mut window = route.window.lock().await;
        let key = window.key(&envelope);
        if window.has(key) {
            return Ok(());
        }
        let (delivery, mut backoff) = (Delivery::Remote(envelope), Backoff::for_handlers(options));
        for attempt in 1..=options.attempts {
            if attempt > 1 {
                backoff.pause().await;
            }
            if route.types.fire_async(&link.bus, &delivery).await.map_err(|error| error.to_string())?.failures() == 0 {
                window.remember(key, options.duplicate_window);
                return Ok(());
            }
        }
        // It is not remembered, so that it can be sent again once the handler is mended.
        Err(always_failed(&delivery, options.attempts))
    }
}
