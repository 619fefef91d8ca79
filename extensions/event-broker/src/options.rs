//! A bridge's settings.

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
        }
    }
}
