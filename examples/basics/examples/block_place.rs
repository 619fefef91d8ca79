//! A protection listener cancels, a sign listener overrules it, and a monitor logs the result.

use event_registry::RegisterError;
use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct BlockPlace {
    player: &'static str,
    y: i32,
    cancelled: bool,
}

/// Placing a sign is placing a block, so handlers of `BlockPlace` get this too.
#[derive(Event, Cancellable)]
struct SignPlace {
    #[event(parent)]
    block: BlockPlace,
    text: &'static str,
}

struct Protection {
    min_y: i32,
}

#[listener]
impl Protection {
    #[event_handler(priority = Lowest)]
    fn guard(&self, event: &mut BlockPlace) {
        if event.y < self.min_y {
            println!("  Lowest   protection: y = {} is protected, cancelling", event.y);
            event.cancel();
        }
    }
}

#[derive(Default)]
struct Signs {
    overruled: u32,
}

#[listener(auto)]
impl Signs {
    #[event_handler]
    fn allow_warnings(&mut self, event: &mut SignPlace) {
        if event.is_cancelled() && event.text.starts_with("Danger") {
            self.overruled += 1;
            println!("  Normal   signs: warnings may go anywhere, un-cancelling ({} so far)", self.overruled);
            event.set_cancelled(false);
        }
    }
}

#[event_handler(priority = Monitor)]
fn log(event: &BlockPlace) {
    let verdict = if event.is_cancelled() { "denied" } else { "placed" };
    println!("  Monitor  log: {verdict} for {} at y = {}", event.player, event.y);
}

fn main() -> Result<(), RegisterError> {
    let bus = EventBus::linked()?; // finds `Signs` and `log`
    bus.register(Protection { min_y: 0 })?;
    let block = |y: i32| BlockPlace { player: "player_1", y, cancelled: false };

    println!("a block on the surface");
    bus.fire(&mut block(64));

    println!("a block in the protected depths");
    if let Some(handler) = bus.fire(&mut block(-20)).cancelled_by() {
        println!("  cancelled by {handler}");
    }

    println!("a warning sign in the protected depths");
    bus.fire(&mut SignPlace { block: block(-20), text: "Danger: lava" });
    Ok(())
}
