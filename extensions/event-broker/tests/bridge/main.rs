//! The behaviour of `event-broker`. The ignored tests need the real brokers of `scripts/brokers`.

mod cloudevents;
mod contract;
mod faults;
mod memory;
mod operators;
mod quorum;
mod real;
mod restarts;
mod routing;
mod state;

use std::time::Duration;

use event_broker::{Bridge, BridgeBuilder, EventTypes, Options, Transport};
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Event, Cancellable, Serialize, Deserialize, Default)]
#[event(name = "test:number")]
struct Number {
    value: u64,
    #[serde(default)]
    padding: String,
    #[serde(skip)]
    cancelled: bool,
}

fn number(value: u64) -> Number {
    Number { value, ..Number::default() }
}

fn numbers() -> EventTypes {
    EventTypes::new().with::<Number>()
}

/// A topic that no other test or run has.
fn options() -> Options {
    let mut options = Options::default();
    options.topic = format!("test-{}", fastrand::u64(..));
    options
}

/// A bus with a bridge that forwards numbers, keyed by their last digit.
struct Node {
    bus: EventBus,
    bridge: Bridge,
    /// The numbers that came from a broker.
    heard: UnboundedReceiver<u64>,
    reports: UnboundedReceiver<String>,
}

impl Node {
    fn with(name: &str, options: &Options, set_up: impl FnOnce(BridgeBuilder) -> BridgeBuilder) -> Self {
        let (bus, (hear, heard), (report, reports)) = (EventBus::new(), unbounded_channel(), unbounded_channel());
        bus.set_error_handler(move |failure| _ = report.send(failure.to_string()));
        let listen = move |number: &Number, cx: &Context| match cx.tag() {
            Some(event_broker::Delivery::Remote(_)) if number.value == 666 => Err("cursed"),
            Some(event_broker::Delivery::Remote(_)) => hear.send(number.value).map_err(|_| "the test is over"),
            _ => Ok(()),
        };
        bus.on::<Number>().observe_with(listen).unwrap();
        let bridge = set_up(Bridge::builder(&bus, name).options(options.clone())).start().unwrap();
        bridge.forward::<Number>(|number| Some((number.value % 10).to_string())).unwrap();
        Self { bus, bridge, heard, reports }
    }

    /// A node that receives every number, once it is subscribed.
    async fn new(name: &str, options: &Options, transport: impl Transport) -> Self {
        let node = Self::with(name, options, |bridge| bridge.broker("main", transport).receive(numbers()));
        soon(node.bridge.ready()).await;
        node
    }

    fn fire(&self, values: impl IntoIterator<Item = u64>) {
        values.into_iter().for_each(|value| assert_eq!(self.bus.fire(&mut number(value)).failures(), 0));
    }

    async fn hear(&mut self, count: usize) -> Vec<u64> {
        let mut heard = Vec::new();
        while heard.len() < count {
            let limit = count - heard.len();
            if tokio::time::timeout(PATIENCE, self.heard.recv_many(&mut heard, limit)).await.is_err() {
                panic!(
                    "heard {} of {count}; reports: {:?}",
                    heard.len(),
                    std::iter::from_fn(|| self.reports.try_recv().ok()).collect::<Vec<_>>()
                );
            }
        }
        heard
    }

    /// Waits for a report with this text in it.
    async fn report(&mut self, text: &str) -> String {
        loop {
            let report = soon(self.reports.recv()).await.unwrap();
            if report.contains(text) {
                return report;
            }
        }
    }
}

/// Fails the test instead of hanging it.
async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it happens in time")
}
