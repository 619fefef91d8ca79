//! WASI, with next to no access.
//!
//! wasmtime-wasi's blocking functions panic inside an async runtime, where hooks and many handlers run, and would let a
//! guest sleep past its time. So a component that imports WASI is called as a future, which [`finish`] drives.

use std::cell::RefCell;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::{Arc, LazyLock, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use bytes::Bytes;
use event_plugin::Level;
use event_plugin::guest::Limits;
use event_plugin::guest::runtime::{Guest, is_out_of_time, overrun};
use tokio::runtime::{Builder, EnterGuard, Runtime};
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};
use wasmtime_wasi::{FsPerms, ResourceTable, WasiCtx, WasiCtxBuilder, WasiCtxView};

use crate::quota::Quota;

/// The permission with which a plugin has its data folder as its root and its working folder.
const FILES: &str = "files";
/// Open files, streams and timers.
const MAX_RESOURCES: usize = 256;
const MAX_RANDOM_BYTES: u64 = 1 << 20;
const MAX_LINE: usize = 8 << 10;

/// Runs the guests' sleeps and file operations. The caller's runtime, if any, may be the thread that waits for them.
static RUNTIME: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).thread_name("guest-wasi").enable_time().build());

thread_local! {
    /// It is set from a call of WASI until the host's own code runs again, which has to find the caller's runtime.
    static ENTERED: RefCell<Option<EnterGuard<'static>>> = const { RefCell::new(None) };
}

fn enter_runtime() {
    if let Ok(runtime) = &*RUNTIME {
        ENTERED.with_borrow_mut(|entered| _ = entered.get_or_insert_with(|| runtime.enter()));
    }
}

/// Gives this thread back the runtime, if any, in which it has called the guest.
#[inline]
pub(crate) fn leave_runtime() {
    let _ = ENTERED.try_with(RefCell::take);
}

struct LeavesRuntime;

impl Drop for LeavesRuntime {
    fn drop(&mut self) {
        leave_runtime();
    }
}

pub(crate) struct Wasi {
    context: WasiCtx,
    table: ResourceTable,
    pub quota: Option<Arc<Mutex<Quota>>>,
}

impl Wasi {
    pub fn new(guest: &Arc<Guest>, limits: &Limits) -> wasmtime::Result<Self> {
        let mut builder: WasiCtxBuilder = WasiCtx::builder();
        builder.stdout(Output::new(guest, Level::Info)).stderr(Output::new(guest, Level::Warn));
        builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).max_random_size(MAX_RANDOM_BYTES);
        let mut quota: Option<Arc<Mutex<Quota>>> = None;
        if guest.context().has_permission(FILES) {
            let folder: PathBuf = guest.context().data_folder()?;
            builder.preopened_dir(&folder, "/", FsPerms::ReadWrite)?;
            quota = Some(Arc::new(Mutex::new(Quota::new(guest, folder, limits.files))));
        }
        let mut table: ResourceTable = ResourceTable::new();
        table.set_max_capacity(MAX_RESOURCES);
        Ok(Self { context: builder.build(), table, quota })
    }

    /// Each call of WASI begins with this.
    pub fn view(&mut self) -> WasiCtxView<'_> {
        enter_runtime();
        WasiCtxView { ctx: &mut self.context, table: &mut self.table }
    }
}

struct Signal(mpsc::SyncSender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let _ = self.0.try_send(());
    }
}

/// Waits for a call into a guest, until the guest's time is up.
pub(crate) fn finish<R>(call: impl Future<Output = wasmtime::Result<R>>) -> wasmtime::Result<R> {
    RUNTIME.as_ref().map_err(|error| wasmtime::format_err!("WASI cannot start: {error}"))?;
    let _afterwards: LeavesRuntime = LeavesRuntime;
    let mut call = pin!(tokio::task::unconstrained(call));
    if let Poll::Ready(result) = call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        return result;
    }
    let (sender, woken) = mpsc::sync_channel::<()>(1);
    let waker: Waker = Arc::new(Signal(sender)).into();
    while !is_out_of_time() {
        match call.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => _ = woken.recv_timeout(Duration::from_millis(5)),
        }
    }
    wasmtime::bail!(overrun())
}

/// Standard output or error. Each line becomes a message.
struct Output {
    guest: Arc<Guest>,
    level: Level,
    line: Vec<u8>,
}

impl Output {
    fn new(guest: &Arc<Guest>, level: Level) -> Self {
        Self { guest: Arc::clone(guest), level, line: Vec::new() }
    }

    fn end_line(&mut self) {
        if !self.line.trim_ascii().is_empty() {
            leave_runtime();
            self.guest.log(self.level, &String::from_utf8_lossy(self.line.trim_ascii_end()));
        }
        self.line.clear();
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.end_line();
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Output {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(Self::new(&self.guest, self.level))
    }

    /// Only WASI 0.3 uses it, which is not offered.
    fn async_stream(&self) -> Box<dyn tokio::io::AsyncWrite + Send + Sync> {
        Box::new(tokio::io::sink())
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {}
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        for part in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.line.extend_from_slice(part);
            if part.ends_with(b"\n") || self.line.len() >= MAX_LINE {
                self.end_line();
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(MAX_LINE)
    }
}
