//! A native plugin that does what the tests order.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use event_plugin::{AsyncPlugin, Level, PluginContext, PluginResult};
use event_registry::prelude::*;
use fixture_api::{Actor, Child, Counter, Dig, Group, Hit, Order, Score, Slow, Wait};

/// Tests make new versions by changing these bytes in the built library.
static VERSION: [u8; 19] = *b"fixture-version:000";

fn version() -> u64 {
    std::hint::black_box(&VERSION)[16..].iter().fold(0, |number, digit| number * 10 + u64::from(digit - b'0'))
}

#[derive(Event)]
struct Own(#[event(parent)] Hit, String);

#[event_handler]
fn own(own: &mut Own) {
    own.1.push_str("own event heard");
}

struct Bomb(&'static str);

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("{}", self.0);
    }
}

struct Servant(PluginContext, Vec<Bomb>);

#[listener]
impl Servant {
    fn wanted(order: &Order<'_>) -> bool {
        assert_ne!(order.what, "panic in filter");
        true
    }

    #[event_handler(filter = Self::wanted)]
    fn obey(&mut self, order: &mut Order<'_>, cx: &Context) -> PluginResult {
        let bus = cx.bus();
        let said = match order.what {
            "panic" => panic!("as ordered"),
            "grow" => "grown ".repeat(10_000),
            "zeros" => std::hint::black_box(vec![0_u8; 123_457]).iter().max().unwrap_or(&1).to_string(),
            "fire" => {
                let mut own = Own(Hit::default(), String::new());
                let failures = bus.fire(&mut own).failures();
                self.0.log(Level::Info, "fired");
                format!("{}, {} calls, {failures} failed", own.1, own.0.calls)
            }
            "reenter" => {
                format!("{:?}", bus.with_listener(bus.find_listener::<Self>().ok_or("not found")?, |_: &Self| ()))
            }
            "look" => format!(
                "{} {}",
                bus.has_listeners::<Hit>() && cx.event().is::<Order<'_>>(),
                bus.explain::<Hit>().handlers().count()
            ),
            "leave" => bus.unregister_event::<Order<'_>>().to_string(),
            "arm" => {
                self.1.push(Bomb("in a destructor"));
                String::new()
            }
            "service" => self.0.provide(Arc::new(0)).map_or_else(|error| error.to_string(), |()| String::new()),
            _ => {
                order.cancel();
                cx.set_cancel_reason(format!("no {}", order.what));
                String::new()
            }
        };
        order.said.push_str(&said);
        Ok(())
    }
}

struct Sleeper(PluginContext);

#[listener]
impl Sleeper {
    #[event_handler]
    async fn sleep(&self, slow: &mut Slow, cx: &Context) {
        self.0.sleep(Duration::from_secs(5)).await;
        assert_ne!(slow.0, "panic");
        let mut hit = Hit::default();
        cx.bus().fire_async(&mut hit).await;
        slow.0 = format!("slept, {} calls", hit.calls);
    }
}

/// Panics when it is cloned or when its clone is dropped, as `fails_in` says.
#[derive(Event)]
struct Fragile {
    fails_in: String,
    _bomb: Option<Bomb>,
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        assert!(self.fails_in != "clone", "in clone");
        Self { fails_in: String::new(), _bomb: Some(Bomb("in drop")) }
    }
}

struct ActorLog(PluginContext);

#[listener]
impl ActorLog {
    #[event_handler]
    fn log(&self, actor: &dyn Actor) {
        self.0.log(Level::Info, format!("actor {}", actor.id()));
    }
}

/// Handlers and commands that each pass one kind of value between the library and its host.
fn cross_the_boundary(cx: &PluginContext) -> PluginResult {
    cx.on::<Child>().handle(|child| child.0.first = 7)?;
    cx.on::<Score>().handle(|score| _ = score.0.with(|score| *score += 1))?;
    cx.on::<Fragile>().observe_detached(|_| ())?;
    let log = cx.clone();
    cx.on::<Wait>().observe_with(move |_, fire| log.log(Level::Info, format!("tag {:?}", fire.tag::<u8>())))?;

    let (group, bus) = (cx.on::<Group>().concurrent(true).observe_async(async |_, _| ())?, cx.bus().clone());
    cx.command("leave-group", "", move |(): ()| Ok(bus.unregister(group)))?;
    let bus = cx.bus().clone();
    cx.command("tag", "", move |tag: u8| Ok(bus.fire_tagged(&tag, &mut Wait).failures()))?;
    let bus = cx.bus().clone();
    cx.command("detach", "", move |fails_in| Ok(bus.fire(&mut Fragile { fails_in, _bomb: None }).failures()))?;
    let bus = cx.bus().clone();
    cx.command("abandon", "", move |(): ()| {
        let mut wait = Wait;
        let mut fire = Box::pin(bus.fire_async(&mut wait));
        Ok(fire.as_mut().poll(&mut std::task::Context::from_waker(Waker::noop())).is_pending())
    })?;
    let digging = cx.clone();
    cx.command("watch-digging", "", move |player: u32| {
        digging.on::<Dig>().target(player).state_mut().observe(|dig, world, _| world.push(dig.0))?;
        digging.register(ActorLog(digging.clone()))?;
        let mut world = Vec::new();
        digging.bus().fire_with(&mut world, &mut Dig(player));
        Ok(world)
    })?;
    cx.command("global", "", |(): ()| Ok(event_registry::global().handler_count()))?;
    Ok(())
}

#[derive(Default)]
struct Fixture;

impl AsyncPlugin for Fixture {
    async fn load(&mut self, cx: &PluginContext) -> PluginResult {
        cx.register(Counter(version()))?;
        cx.register(Servant(cx.clone(), Vec::new()))?;
        cx.register(Sleeper(cx.clone()))?;
        cx.command("divide", "Divides", |(a, b): (u32, u32)| Ok(a / b))?;
        let (task, farewell) = (cx.clone(), Farewell(cx.clone()));
        cx.spawn(async move {
            let _farewell = farewell;
            task.sleep(Duration::from_secs(1 << 20)).await;
        })?;
        cross_the_boundary(cx)?;
        assert_ne!(version(), 999, "in the load hook");
        Ok(())
    }

    async fn unload(&mut self, _: &PluginContext) -> PluginResult {
        assert_ne!(version(), 998, "in the unload hook");
        Ok(())
    }
}

struct Farewell(PluginContext);

impl Drop for Farewell {
    fn drop(&mut self) {
        self.0.log(Level::Debug, "task ended");
    }
}

event_plugin::export_plugin!(Fixture);
