//! A bridge's settings.

use std::time::Duration;

/// A bridge's settings. Start from `Options::default()` and change the fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The one topic that all events share, so that a key keeps its order across types: `events`. Dead letters go to
    /// this name with `.dead` added.
    pub topic: String,
    /// The largest message that is sent or fired: 900 KiB.
    pub message_bytes: usize,
    /// How many unconfirmed events each broker's outbox holds: 100,000.
    pub outbox_events: u64,
    /// How many bytes an outbox holds in memory: 64 MiB. A journal has no such limit.
    pub outbox_bytes: usize,
    /// An event is dropped as a duplicate if it is among this many of the latest: 100,000. They are kept in memory.
    pub duplicate_window: usize,
    /// How often an event is fired while one of its handlers fails, before it is a dead letter: 3.
    pub attempts: u32,
    /// The pause after its first attempt: 100 ms. Each further one is twice as long, and chance takes off up to half.
    pub first_pause: Duration,
    /// The longest that such a pause gets: 10 s.
    pub longest_pause: Duration,
    /// How often the process may end while it fires one event, before that is a dead letter: 5. Keep it below the
    /// broker's delivery limit. Only RabbitMQ's quorum queues count this.
    pub crashes: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            topic: "events".into(),
            message_bytes: 900 << 10,
            outbox_events: 100_000,
            outbox_bytes: 64 << 20,
            duplicate_window: 100_000,
            attempts: 3,
            first_pause: Duration::from_millis(100),
            longest_pause: Duration::from_secs(10),
            crashes: 5,
        }
    }
}
