//! The program that `scripts/packages` builds outside the checkout: one event through a queue, a plugin, a journal
//! and a broker.

use std::time::Duration;

use event_broker::{Bridge, MemoryBroker};
use event_journal::{EventTypes, Journal};
use event_plugin::{Plugin, PluginContext, PluginManager, PluginResult};
use event_queue::{Budget, EventQueue};
use event_registry::prelude::*;

#[derive(Event, Cancellable, serde::Serialize, serde::Deserialize)]
#[event(name = "new:score")]
struct Score {
    points: u32,
    cancelled: bool,
}

#[event_handler(priority = Low, ignore_cancelled)]
fn add_one(score: &mut Score) {
    score.points += 1;
}

#[derive(Default)]
struct Doubler;

impl Plugin for Doubler {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        cx.on::<Score>().handle(|score| score.points *= 2)?;
        Ok(())
    }
}

event_plugin::link_plugin!(Doubler);

#[tokio::main(flavor = "current_thread")]
async fn main() -> PluginResult {
    let (here, there, broker) = (EventBus::linked()?, EventBus::new(), MemoryBroker::new());
    let plugins = PluginManager::builder(&here).linked().build()?;
    plugins.load_all().await?;
    let journal = Journal::open("scores.journal")?;
    let _recording = journal.recording(&here).with::<Score>()?;

    let sender = Bridge::builder(&here, "here").broker("main", broker.clone()).start()?;
    sender.forward::<Score>(|_| None)?;
    let types = EventTypes::new().with::<Score>();
    let receiver = Bridge::builder(&there, "there").broker("main", broker).receive(types).start()?;
    receiver.ready().await;
    let (tell, heard) = tokio::sync::oneshot::channel();
    there.on::<Score>().observe_once(move |score| _ = tell.send(score.points))?;

    let queue = EventQueue::new(&here, 8);
    queue.post(Score { points: 20, cancelled: false }).await.map_err(|error| error.to_string())?;
    queue.drain(Budget::all());

    assert_eq!(tokio::time::timeout(Duration::from_secs(60), heard).await??, 42);
    assert_eq!(journal.flush()?, 1);
    plugins.shutdown().await;
    Ok(())
}
