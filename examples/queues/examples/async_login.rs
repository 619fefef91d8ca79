//! A login that awaits a ban check, gives up on a slow service, and tells two monitors at once.

use std::time::{Duration, Instant};

use event_registry::RegisterError;
use event_registry::prelude::*;
use tokio::time::sleep;

#[derive(Event, Cancellable)]
struct Login<'a> {
    player: &'a str,
    cancelled: bool,
}

struct Bans(Vec<&'static str>);

#[listener]
impl Bans {
    #[event_handler(priority = Low, timeout = "250ms", cancel_on_failure)]
    async fn check(&self, login: &mut Login<'_>, cx: &Context) {
        sleep(Duration::from_millis(20)).await; // stands for a database
        if self.0.contains(&login.player) {
            login.cancel();
            cx.set_cancel_reason("banned");
        }
    }
}

/// The skin service is down for one player. The login goes ahead without it.
#[event_handler(ignore_cancelled, timeout = "250ms")]
async fn fetch_skin(login: &Login<'_>) {
    sleep(Duration::from_millis(if login.player == "unlucky" { 60_000 } else { 10 })).await;
    println!("  skin loaded");
}

#[event_handler(priority = Monitor, concurrent)]
async fn audit(login: &Login<'_>) {
    sleep(Duration::from_millis(100)).await;
    println!("  audit written in 100 ms: cancelled = {}", login.cancelled);
}

#[event_handler(priority = Monitor, concurrent)]
async fn statistics(_: &Login<'_>) {
    sleep(Duration::from_millis(100)).await;
    println!("  statistics sent in the same 100 ms");
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), RegisterError> {
    let bus = EventBus::linked()?;
    bus.register(Bans(vec!["griefer"]))?;
    bus.set_error_handler(|failure| println!("  {failure}"));
    for player in ["builder", "griefer", "unlucky"] {
        println!("{player} logs in");
        let started = Instant::now();
        let outcome = bus.fire_async(&mut Login { player, cancelled: false }).await;
        let verdict = if outcome.is_cancelled() { outcome.cancel_reason().unwrap_or("refused") } else { "welcome" };
        println!("  {verdict}, after {} ms", started.elapsed().as_millis());
    }
    Ok(())
}
