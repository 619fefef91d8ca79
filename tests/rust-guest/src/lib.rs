//! A plugin that uses all of event-guest, for event-wasm's tests.

mod files;
#[rustfmt::skip]
mod host;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use event_guest::prelude::*;
use host::{Cause, Mode, Player, Position, TestMove, TestPing, TestProbe};

thread_local!(static TALLY: Cell<u32> = const { Cell::new(0) });

#[derive(serde::Deserialize)]
struct Config {
    speed: f64,
}

struct Moves {
    config: Config,
    steps: HashMap<Player, i32>,
}

#[listener]
impl Moves {
    #[event_handler(priority = High, ignore_cancelled)]
    fn walk(&mut self, event: &mut TestMove, cx: &PluginContext) -> PluginResult {
        match event.order.as_str() {
            "edit" => {
                (event.to.y, event.mode, event.speed) = (64, Mode::Creative, self.config.speed);
                event.slots[1] = Some("axe".into());
                event.scores.entry("deaths".into()).or_default().push(1);
                event.cause = Cause::Pushed(Box::new(Cause::Thrown(None)));
                event.player.send_message(&format!("hi {}", event.player.name()?))?;
            }
            "count" => {
                event.to.x = *self.steps.entry(event.player.clone()).and_modify(|steps| *steps += 1).or_insert(1)
            }
            "forget" => self.steps.clear(),
            "sethome" => cx.storage().set(&event.player.name()?, &event.to)?,
            "home" => {
                _ = event.player.teleport(&cx.storage().get::<Position>(&event.player.name()?)?.ok_or("no home")?)?
            }
            "follow" => _ = cx.register_for(&event.player, Follower)?,
            "join" => _ = cx.register_for(&event.player, Session { _player: event.player.clone() })?,
            "back" => event.to = event.from.clone(),
            "push" => event.cause = Cause::Pushed(Box::new(event.cause.clone())),
            "teleport" => _ = event.player.teleport(&event.to)?,
            "mode" => {
                event.address = if let Mode::Unknown(mode) = &event.mode { mode.name().into() } else { "known".into() }
            }
            "timers" => {
                let (cx, often) = (*cx, cx.run_every(Duration::from_secs(1), || host::server()?.broadcast("often"))?);
                cx.run_after(Duration::from_millis(1500), move || often.cancel())?;
            }
            "mute" => {
                cx.cancel(event, &format!("{:?}", self.steps.keys().map(|it| cx.exists(it)).collect::<Vec<_>>()))?
            }
            "order" => _ = cx.register(Ordered)?,
            "task" => _ = cx.spawn(count_down(*cx, event.player.clone())),
            "cancelled task" => {
                let task = cx.spawn(count_down(*cx, event.player.clone()));
                cx.run_after(Duration::from_millis(500), move || task.cancel())?;
            }
            _ => {}
        }
        Ok(())
    }

    #[event_handler(priority = Monitor, filter = was_thrown)]
    fn watch(&self, event: &TestMove) {
        println!("thrown: {:?}", event.cause);
    }
}

async fn count_down(cx: PluginContext, player: Player) -> PluginResult {
    player.send_message("wait")?;
    cx.wait(Duration::from_secs(1)).await?;
    let home: Position = host::server()?.look_up(&player.name()?, 0.0).await?;
    Ok(player.send_message(&format!("home {}", home.x))?)
}

fn was_thrown(event: &TestMove) -> bool {
    matches!(event.cause, Cause::Pushed(_))
}

struct Follower;

#[listener]
impl Follower {
    #[event_handler]
    fn follow(&self, event: &mut TestMove) {
        event.speed = 9.0;
    }
}

struct Ordered;

#[listener]
impl Ordered {
    #[event_handler(after = "middle")]
    fn last(&self, event: &mut TestMove) {
        event.to.x = event.to.x * 10 + 4;
    }

    #[event_handler]
    fn middle(&self, event: &mut TestMove) {
        event.to.x = event.to.x * 10 + 3;
    }

    #[event_handler(before = ["middle", "last"])]
    fn first(&self, event: &mut TestMove) {
        event.to.x = event.to.x * 10 + 2;
    }
}

struct Session {
    _player: Player,
}

#[listener]
impl Session {
    #[event_handler]
    fn run(&self, event: &mut TestMove) {
        event.speed = 5.0;
    }
}

#[event_handler(cancel_on_failure)]
fn probe(probe: &mut TestProbe, cx: &PluginContext) -> PluginResult {
    probe.text = match probe.order.as_str() {
        "panic" => panic!("as ordered"),
        "sleep" => format!("{:?}", std::thread::sleep(Duration::from_millis(probe.big))),
        "clock" => format!("{}", Instant::now().elapsed() < Duration::from_secs(60)),
        "write" => format!("{:?}", std::fs::write(&probe.text, "written").is_ok()),
        "files" => files::run(&probe.text).unwrap_or_else(|error| format!("refused: {error}")),
        "runtime" => {
            std::thread::sleep(Duration::from_millis(1));
            println!("slept");
            std::thread::sleep(Duration::from_millis(1));
            cx.call("runtime", &())?
        }
        "tally" => (TALLY.replace(TALLY.get() + 1) + 1).to_string(),
        "env" => std::env::vars().count().to_string(),
        "call" => cx.call::<i64>("double", &21)?.to_string(),
        "fire" => {
            let mut ping: TestPing = TestPing::new(1);
            cx.fire(&mut ping).map(|()| ping.n.to_string())?
        }
        "own" => {
            let mut done: Done = Done { quest: "dig".into(), rewards: vec![1], bonus: None, cancelled: false };
            cx.fire(&mut done).map(|()| format!("{:?} {:?} {}", done.rewards, done.bonus, done.is_cancelled()))?
        }
        _ => return Ok(()),
    };
    Ok(())
}

#[derive(Event)]
#[event(name = "guest:done")]
struct Done {
    quest: String,
    rewards: Vec<u32>,
    bonus: Option<f64>,
    cancelled: bool,
}

#[derive(Default)]
struct Everything;

impl Plugin for Everything {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let moves: Rc<RefCell<Moves>> = Rc::new(RefCell::new(Moves { config: cx.config()?, steps: HashMap::new() }));
        TALLY.set(cx.storage().get("tally")?.unwrap_or(0));
        cx.declare::<Done>()?;
        cx.register_shared(Rc::clone(&moves))?;
        Ok(cx
            .command("players", "Adds the players that it knows", move |n: usize| Ok(n + moves.borrow().steps.len()))?)
    }

    fn save_hook(&mut self, cx: &PluginContext) -> PluginResult {
        Ok(cx.storage().set("tally", &TALLY.get())?)
    }

    fn unload(&mut self, cx: &PluginContext) -> PluginResult {
        cx.log(Level::Info, format_args!("{:?}", cx.unload_reason()));
        Ok(())
    }
}

export_plugin!(Everything);
