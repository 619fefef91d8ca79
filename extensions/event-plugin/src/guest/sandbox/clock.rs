//! The time of a call into a guest, and who has spent it.
//!
//! A call is charged only for the guest's own work. So that it is bounded all the same, it may cause nothing more once
//! twice its limit has passed since the outermost call began. Time is counted in ticks, which are cheaper to read than
//! the clock, and stand still while the whole process does.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::base::error::PluginError;
use crate::base::lock;
use crate::guest::values::error::GuestError;

const TICK: Duration = Duration::from_millis(5);
/// A call that runs out of time for others' work is to blame only if it has asked for this much.
const MANY_REQUESTS: u32 = 10;

type OnTick = dyn Fn() + Send + Sync;

static TICKS: AtomicU64 = AtomicU64::new(0);
/// The ticking thread runs while this is not empty.
static TICKERS: Mutex<Vec<Weak<OnTick>>> = Mutex::new(Vec::new());

/// Keeps the ticks coming.
#[derive(Clone)]
pub struct Ticker {
    _on_tick: Arc<OnTick>,
}

impl Ticker {
    /// Also has `on_tick` called at each, for as long as this or a clone lives.
    pub fn start(on_tick: impl Fn() + Send + Sync + 'static) -> Result<Self, PluginError> {
        let (on_tick, mut tickers): (Arc<OnTick>, _) = (Arc::new(on_tick), lock(&TICKERS));
        if tickers.is_empty() {
            let thread = std::thread::Builder::new().name("guest-ticker".into());
            thread.spawn(tick).map_err(|error| PluginError::Host(error.to_string()))?;
        }
        tickers.push(Arc::downgrade(&on_tick));
        Ok(Self { _on_tick: on_tick })
    }
}

fn tick() {
    loop {
        std::thread::sleep(TICK);
        TICKS.fetch_add(1, Relaxed);
        let mut tickers = lock(&TICKERS);
        tickers.retain(|on_tick| on_tick.upgrade().map(|on_tick| on_tick()).is_some());
        if tickers.is_empty() {
            return;
        }
    }
}

/// The innermost call on this thread.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub depth: usize,
    limit: Duration,
    /// The tick at which its own time is up, and that from which it may cause nothing more.
    deadline: u64,
    closing: u64,
    requests: u32,
    /// Whether something that it asked for has failed through no fault of its own.
    is_excused: bool,
}

thread_local! {
    static CALL: Cell<Call> = const {
        Cell::new(Call { depth: 0, limit: Duration::ZERO, deadline: u64::MAX, closing: u64::MAX, requests: 0, is_excused: false })
    };
}

fn update(change: impl FnOnce(&mut Call)) {
    let mut call: Call = CALL.get();
    change(&mut call);
    CALL.set(call);
}

/// A call under way. Dropping it goes back to the outer one.
pub(super) struct Metered(pub Call);

impl Metered {
    #[inline]
    pub fn start(limit: Duration) -> Result<Self, GuestError> {
        let (outer, now): (Call, u64) = (CALL.get(), TICKS.load(Relaxed));
        if now >= outer.closing {
            return Err(GuestError::blameless("not run, as the plugin's call that led here has used up its time"));
        }
        // The first tick may be about to come, so it does not count.
        let ticks: u64 = u64::from(u32::try_from(limit.as_millis()).unwrap_or(u32::MAX)) / TICK.as_millis() as u64 + 2;
        let closing: u64 = outer.closing.min(now + 2 * ticks);
        CALL.set(Call {
            depth: outer.depth + 1,
            limit,
            deadline: now + ticks,
            closing,
            requests: 0,
            is_excused: false,
        });
        Ok(Self(outer))
    }

    /// Whether a failure of the call would be another's doing.
    pub fn is_excused(&self) -> bool {
        CALL.get().is_excused && !is_out_of_time()
    }
}

impl Drop for Metered {
    #[inline]
    fn drop(&mut self) {
        CALL.set(self.0);
    }
}

/// Whether the running guest has used up its own time.
#[inline]
pub fn is_out_of_time() -> bool {
    TICKS.load(Relaxed) >= CALL.get().deadline
}

/// How long the running guest can wait, and still have time for what it waits for. Outside a guest there is no limit.
pub(super) fn time_to_spare() -> Duration {
    let call: Call = CALL.get();
    let ticks: u64 = call.closing.saturating_sub(TICKS.load(Relaxed));
    if call.depth == 0 { Duration::MAX } else { TICK * u32::try_from(ticks / 2).unwrap_or(u32::MAX) }
}

/// What to tell it then.
pub fn overrun() -> String {
    format!("the call took longer than {:?}", CALL.get().limit)
}

/// Does the host's own work for the running guest, free of charge until the call is closed.
pub fn uncharged<R>(work: impl FnOnce() -> R) -> R {
    let (began, result): (u64, R) = (TICKS.load(Relaxed), work());
    let ended: u64 = TICKS.load(Relaxed);
    update(|call| call.deadline = call.deadline.saturating_add(if began < call.closing { ended - began } else { 0 }));
    result
}

/// Does what the running guest asks of the host or of other plugins, unless it is too late for that.
pub(super) fn request<R>(work: impl FnOnce() -> Result<R, GuestError>) -> Result<R, GuestError> {
    update(|call| call.requests = call.requests.saturating_add(1));
    if TICKS.load(Relaxed) < CALL.get().closing {
        return uncharged(work).inspect_err(|error| update(|call| call.is_excused |= !error.counts));
    }
    update(|call| call.is_excused = call.requests <= MANY_REQUESTS);
    Err("this call and all that it caused have used up their time".to_owned().into())
}
