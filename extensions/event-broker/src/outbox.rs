//! The events that one broker has not confirmed yet, numbered in order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use event_envelope::Envelope;
#[cfg(feature = "journal")]
use event_journal::{Journal, JournalError, Query, Retention};
use tokio::sync::watch;

use crate::{BrokerError, Message, Options, lock};

/// How many messages are in flight at once.
const BATCH: usize = 500;
const BATCH_BYTES: usize = 4 << 20;
/// How many refusals are remembered for the publishers that wait.
const REFUSALS: usize = 2 * BATCH;

#[cfg(feature = "journal")]
const CURSOR: &str = "event-broker";

pub(crate) enum Store {
    Memory,
    #[cfg(feature = "journal")]
    Journal(Journal),
}

#[derive(Default)]
struct State {
    /// The messages after `confirmed`, unless a journal has them.
    waiting: VecDeque<Message>,
    bytes: usize,
    last: u64,
    confirmed: u64,
    refusals: BTreeMap<u64, String>,
    closed: bool,
    /// Why nothing more will be sent: the bridge has ended, or the journal has failed.
    ended: Option<BrokerError>,
}

pub(crate) struct Outbox {
    pub broker: String,
    store: Store,
    options: Arc<Options>,
    state: Mutex<State>,
    /// Touched when an event comes in.
    arrived: tokio::sync::Notify,
    /// Touched when events are confirmed, or the outbox closes.
    progressed: watch::Sender<()>,
}

impl Outbox {
    pub fn new(broker: String, store: Store, options: Arc<Options>) -> Result<Self, BrokerError> {
        let state = match &store {
            Store::Memory => State::default(),
            #[cfg(feature = "journal")]
            Store::Journal(journal) => {
                let failed = |error: JournalError| BrokerError::Outbox(broker.clone(), error.to_string());
                let confirmed = journal.cursors().map_err(failed)?.get(CURSOR).copied();
                // It is pruned as it is sent, which must not happen to a journal that holds anything else.
                if confirmed.is_none() && journal.last_sequence() > 0 {
                    return Err(BrokerError::Outbox(
                        broker,
                        "the journal holds other events; an outbox needs one of its own".into(),
                    ));
                }
                journal.set_cursor(CURSOR, confirmed.unwrap_or(0)).map_err(failed)?;
                State { last: journal.last_sequence(), confirmed: confirmed.unwrap_or(0), ..State::default() }
            }
        };
        Ok(Self {
            broker,
            store,
            options,
            state: Mutex::new(state),
            arrived: tokio::sync::Notify::new(),
            progressed: watch::Sender::new(()),
        })
    }

    /// Takes an event in, as `message`, without waiting, and returns its number.
    #[cfg_attr(not(feature = "journal"), expect(unused_variables))]
    pub fn push(&self, envelope: &Envelope, message: &Message) -> Result<u64, BrokerError> {
        let (mut state, full) = (lock(&self.state), || BrokerError::Full(self.broker.clone()));
        state.ended.clone().map_or(Ok(()), Err)?;
        if state.closed {
            return Err(BrokerError::Closed);
        } else if state.last - state.confirmed >= self.options.outbox_events {
            return Err(full());
        }
        match &self.store {
            Store::Memory if state.bytes > 0 && state.bytes + message.body.len() > self.options.outbox_bytes => {
                return Err(full());
            }
            Store::Memory => {
                state.bytes += message.body.len();
                state.waiting.push_back(message.clone());
                state.last += 1;
            }
            #[cfg(feature = "journal")]
            Store::Journal(journal) => {
                state.last = journal.push_written(envelope, &message.body).map_err(|error| match error {
                    JournalError::BufferFull => full(),
                    error => BrokerError::Outbox(self.broker.clone(), error.to_string()),
                })?;
            }
        }
        self.arrived.notify_one();
        Ok(state.last)
    }

    /// Waits until `test` gives an answer, trying it again after each step forward.
    async fn until<T>(&self, mut test: impl FnMut() -> Option<T>) -> T {
        let mut progress = self.progressed.subscribe();
        loop {
            if let Some(answer) = test() {
                return answer;
            }
            progress.changed().await.expect("the outbox holds the sender");
        }
    }

    /// [`push`](Self::push), waiting for room.
    pub async fn push_waiting(&self, envelope: &Envelope, message: &Message) -> Result<u64, BrokerError> {
        self.until(|| Some(self.push(envelope, message)).filter(|result| !matches!(result, Err(BrokerError::Full(_)))))
            .await
    }

    pub fn last(&self) -> u64 {
        lock(&self.state).last
    }

    /// Waits until the broker has answered for the event with this number, and so for all before it.
    pub async fn answered(&self, number: u64) -> Result<(), BrokerError> {
        self.until(|| {
            let state = lock(&self.state);
            match state.refusals.get(&number) {
                Some(reason) => Some(Err(BrokerError::Rejected(self.broker.clone(), reason.clone()))),
                None if state.confirmed >= number => Some(Ok(())),
                None => state.ended.clone().map(Err),
            }
        })
        .await
    }

    /// Waits for unconfirmed messages, and returns the oldest with the number of the first. They stay until confirmed.
    pub async fn oldest(&self) -> Result<(u64, Vec<Message>), String> {
        let (first, mut bytes) = (lock(&self.state).confirmed + 1, 0);
        while self.last() < first {
            self.arrived.notified().await;
        }
        let mut fits = move |message: &Message| {
            bytes += message.body.len();
            bytes == message.body.len() || bytes <= BATCH_BYTES
        };
        let batch = match &self.store {
            Store::Memory => {
                lock(&self.state).waiting.iter().take(BATCH).take_while(|message| fits(message)).cloned().collect()
            }
            #[cfg(feature = "journal")]
            Store::Journal(journal) => {
                let read = move |journal: &Journal| {
                    // Each event that was left out has had its own error.
                    journal
                        .flush()
                        .or_else(|error| if let JournalError::LeftOut(_) = error { Ok(0) } else { Err(error) })?;
                    let mut records = journal.read(Query::all().sequences(first..));
                    let message = |(_, json): (u64, Vec<u8>)| Message {
                        key: event_envelope::peek_key(&json),
                        ..Message::new(json)
                    };
                    let messages = std::iter::from_fn(|| Some(records.next_json()?.map(message)));
                    messages.take(BATCH).take_while(|message| message.as_ref().map_or(true, &mut fits)).collect()
                };
                blocking(journal, read).await?
            }
        };
        Ok((first, batch))
    }

    pub fn refuse(&self, number: u64, reason: String) {
        let refusals = &mut lock(&self.state).refusals;
        refusals.insert(number, reason);
        if refusals.len() > REFUSALS {
            refusals.pop_first();
        }
    }

    /// Lets go of the messages up to `number`.
    pub async fn confirm(&self, number: u64) -> Result<(), String> {
        #[cfg(feature = "journal")]
        if let Store::Journal(journal) = &self.store {
            blocking(journal, move |journal| {
                journal.set_cursor(CURSOR, number).and_then(|()| journal.prune(Retention::Last(0)))
            })
            .await?;
        }
        let state = &mut *lock(&self.state);
        let count = state.waiting.len().min((number - state.confirmed) as usize);
        state.bytes -= state.waiting.drain(..count).map(|message| message.body.len()).sum::<usize>();
        state.confirmed = number;
        self.progressed.send_replace(());
        Ok(())
    }

    /// Fails all that wait, and all that come.
    pub fn fail(&self, failure: BrokerError) {
        lock(&self.state).ended = Some(failure);
        self.progressed.send_replace(());
    }

    /// Takes no more events.
    pub fn close(&self) {
        lock(&self.state).closed = true;
        self.progressed.send_replace(());
    }

    /// Gives up on sending, and returns what only this outbox had.
    pub fn end(&self) -> Vec<Envelope> {
        let mut state = lock(&self.state);
        state.ended.get_or_insert(BrokerError::Closed);
        state.bytes = 0;
        self.progressed.send_replace(());
        state.waiting.drain(..).filter_map(|message| Envelope::from_json(&message.body).ok()).collect()
    }
}

#[cfg(feature = "journal")]
async fn blocking<T: Send + 'static>(
    journal: &Journal,
    work: impl FnOnce(&Journal) -> Result<T, JournalError> + Send + 'static,
) -> Result<T, String> {
    let journal = journal.clone();
    tokio::task::spawn_blocking(move || work(&journal))
        .await
        .map_err(|error| error.to_string())?
        .map_err(|error| error.to_string())
}
