//! Emptying a queue on a tokio runtime.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use tokio::task::JoinHandle;

use crate::queue::{Shared, has_no_state};
use crate::{EventQueue, Leftover, lock};

/// The date can be set at any moment, and a custom clock can jump, so a waiting schedule is looked at this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

/// The tasks that empty a queue; see [`EventQueue::spawn_workers`]. If dropped, they go on until the queue is closed.
#[derive(Debug)]
pub struct Workers {
    queue: EventQueue,
    tasks: Vec<JoinHandle<()>>,
}

impl EventQueue {
    /// Starts `count` tasks that fire this queue's events with `fire_async`, and one that watches its schedules.
    /// Events that have state wait for [`drain_with`](Self::drain_with).
    ///
    /// # Panics
    ///
    /// If `count` is zero, or outside a tokio runtime. Schedules need the runtime's timer.
    pub fn spawn_workers(&self, count: usize) -> Workers {
        assert!(count > 0, "a queue needs at least one worker");
        let mut tasks: Vec<JoinHandle<()>> = (0..count).map(|_| tokio::spawn(work(Arc::clone(&self.shared)))).collect();
        tasks.push(tokio::spawn(watch_schedules(Arc::clone(&self.shared))));
        Workers { queue: self.clone(), tasks }
    }
}

impl Workers {
    /// Closes the queue and waits until every posted event has been fired. Returns the delayed events not yet due.
    pub async fn finish(self) -> Vec<Leftover> {
        self.queue.close();
        for task in self.tasks {
            if let Err(error) = task.await {
                self.queue.bus().report(None, format_args!("a queue's worker ended early: {error}"));
            }
        }
        self.queue.shutdown()
    }

    /// Closes the queue, waits only for the fires under way, and returns all other events.
    pub async fn stop(self) -> Vec<Leftover> {
        let mut left = self.queue.shutdown();
        left.extend(self.finish().await);
        left
    }
}

async fn work(shared: Arc<Shared>) {
    let mut listener = None;
    loop {
        // Read first: once it is set, nothing more can arrive, and a key's holder fires what waits behind it.
        let closed = shared.closed.load(SeqCst);
        if let Some((job, turn)) = shared.next(has_no_state) {
            listener = None;
            let mut firing = Some(job.task.fire_async(&shared));
            poll_fn(|cx| {
                let poll = || {
                    let progress = firing.as_mut().map_or(Poll::Ready(()), |firing| firing.as_mut().poll(cx));
                    progress.map(|()| firing = None)
                };
                let progress = shared.guarded(poll).unwrap_or(Poll::Ready(()));
                if progress.is_pending() {
                    shared.offer_room();
                }
                progress
            })
            .await;
            drop(turn);
            tokio::task::coop::consume_budget().await;
        } else if closed {
            return;
        } else if let Some(listener) = listener.take() {
            listener.await;
        } else {
            shared.offer_room();
            listener = Some(shared.work.listen());
        }
    }
}

async fn watch_schedules(shared: Arc<Shared>) {
    loop {
        let changed = shared.timers_changed.listen();
        if shared.closed.load(SeqCst) {
            return;
        }
        shared.queue_due_schedules();
        let wait = lock(&shared.timers).time_to_next(&*shared.clock);
        match wait {
            Some(wait) => drop(tokio::time::timeout(wait.min(LONGEST_SLEEP), changed).await),
            None => changed.await,
        }
    }
}
