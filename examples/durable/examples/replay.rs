//! A bank records its transfers. After a restart, replaying them brings its balances back.

use std::collections::BTreeMap;
use std::error::Error;

use event_journal::{EventTypes, Journal, Query};
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Event, Cancellable, Serialize, Deserialize)]
#[event(name = "bank:deposit")]
struct Deposit {
    player: String,
    coins: i64,
    #[serde(skip)]
    cancelled: bool,
}

#[derive(Default, Debug)]
struct Bank(BTreeMap<String, i64>);

#[listener(auto)]
impl Bank {
    #[event_handler]
    fn book(&mut self, deposit: &mut Deposit, cx: &Context) {
        let balance = self.0.entry(deposit.player.clone()).or_default();
        if *balance + deposit.coins < 0 {
            deposit.cancel();
            cx.set_cancel_reason("not enough coins");
        } else {
            *balance += deposit.coins;
        }
    }
}

fn show(when: &str, bus: &EventBus) -> Result<(), Box<dyn Error>> {
    let id = bus.find_listener::<Bank>().ok_or("the bank is not linked")?;
    Ok(bus.with_listener(id, |bank: &Bank| println!("{when}: {bank:?}"))?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank.journal");
    {
        let (bus, journal) = (EventBus::linked()?, Journal::open(&path)?);
        let _recording = journal.recording(&bus).with::<Deposit>()?;
        for (player, coins) in [("miner", 50), ("farmer", 20), ("farmer", -99), ("miner", -5)] {
            bus.fire(&mut Deposit { player: player.into(), coins, cancelled: false });
        }
        println!("{} events are on the disk", journal.flush()?);
        show("before the restart", &bus)?;
    }

    let (bus, journal) = (EventBus::linked()?, Journal::open(&path)?);
    let replayed = journal.replay(Query::all(), &bus, &EventTypes::new().with::<Deposit>())?;
    println!("replayed {}, and passed over {} cancelled", replayed.fired, replayed.cancelled);
    show("after the restart", &bus)?;

    println!("\nthe third record as JSON Lines:");
    journal.export(Query::all().sequences(3..=3), std::io::stdout())?;
    Ok(())
}
