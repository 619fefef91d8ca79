//! Helpers for the workspace's tests and benchmarks.

#[allow(unsafe_code)]
mod allocator;

use std::process::{Command, Output};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

pub use allocator::{Counting, allocations, live_bytes, peak_bytes};
use event_registry::{EventBus, Failure};

/// A list that handlers add to and tests read.
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Log<T> {
    /// Adds an item.
    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    /// Takes all items out.
    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Collects the bus's failures.
pub fn failures(bus: &EventBus) -> Log<Failure> {
    let log = Log::default();
    let sink = log.clone();
    bus.set_error_handler(move |failure| sink.push(failure.clone()));
    log
}

/// Counts the drops of its tokens.
#[derive(Clone, Default)]
pub struct Drops(Arc<AtomicUsize>);

/// Adds one to its [`Drops`] when dropped.
pub struct Token(Drops);

impl Drops {
    /// A new token.
    pub fn token(&self) -> Token {
        Token(self.clone())
    }

    /// How many tokens were dropped.
    pub fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Token {
    /// Lets a closure capture the token.
    pub fn hold(&self) {}
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, SeqCst);
    }
}

/// Panics without a message on standard error or a backtrace.
pub fn quiet_panic(message: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(message))
}

const CHILD: &str = "EVENT_TESTS_CHILD";

/// A command that runs the calling test again, alone in a process, where [`child_argument`] gives `argument`.
pub fn child_command(argument: &str) -> Command {
    let test = std::thread::current().name().expect("tests run on named threads").to_owned();
    // Under an emulator, the system cannot start this program by itself.
    let mut words = std::env::var_os("EVENT_TESTS_RUNNER").into_iter().chain([std::env::current_exe().unwrap().into()]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command.args([&test, "--exact", "--nocapture", "--include-ignored"]).env(CHILD, argument);
    command
}

/// What the parent passed to [`child_command`], if this process is such a child.
pub fn child_argument() -> Option<String> {
    std::env::var(CHILD).ok()
}

/// Runs `body` in a process of its own, and returns its standard error once it has passed.
pub fn in_own_process(body: impl FnOnce()) -> String {
    const DONE: &str = "the child ran its body";
    if child_argument().is_some() {
        body();
        println!("{DONE}");
        std::process::exit(0);
    }
    let Output { status, stdout, stderr } = child_command("").output().unwrap();
    let stderr = String::from_utf8_lossy(&stderr).into_owned();
    assert!(status.success() && String::from_utf8_lossy(&stdout).contains(DONE), "{status}\n{stderr}");
    stderr
}

/// Takes over the signals of faulty code, as a crash reporter does, so that each ends the process. Call it
/// [`in_own_process`].
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn die_of_faults() {
    for signal in [libc::SIGSEGV, libc::SIGILL, libc::SIGFPE, libc::SIGBUS] {
        // SAFETY: the call takes plain values.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

/// Makes writes beyond this offset of any file fail, as on a full disk. Call it [`in_own_process`].
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn limit_files(bytes: Option<libc::rlim_t>) {
    let limit = libc::rlimit { rlim_cur: bytes.unwrap_or(libc::RLIM_INFINITY), rlim_max: libc::RLIM_INFINITY };
    // SAFETY: both calls take plain values, and `limit` outlives the second.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &limit), 0);
    }
}

/// Makes `membarrier` fail on this thread and on those it starts, as a sandbox would.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub fn forbid_membarrier() {
    let step = |code: u32, jf: u8, k: u32| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, libc::SYS_membarrier as u32),
        step(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32),
        step(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: 4, filter: steps.as_mut_ptr() };
    // SAFETY: `program` describes `steps`, and both outlive the calls.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program), 0);
        assert_eq!(libc::syscall(libc::SYS_membarrier, 0, 0, 0), -1);
    }
}

/// Builds a `cdylib` of the workspace by itself, in a target folder of its own, and returns the library.
///
/// So it has other features, and other `TypeId`s, than the caller. `arguments` go to `cargo rustc`.
pub fn build_library(package: &str, arguments: &[&str]) -> Vec<u8> {
    // Under Wine there is no cargo, so `scripts/platforms` builds them beforehand.
    if let Some(folder) = std::env::var_os("EVENT_TESTS_LIBRARIES") {
        let name: String = [package, &arguments.concat()].concat().replace('/', "-");
        return std::fs::read(std::path::Path::new(&folder).join(name)).unwrap();
    }
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap();
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let target = root.join("target/native-fixtures");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(root).args(["rustc", "-q", "--config=.ci/unoptimized.toml", "--config=profile.dev.strip=true"]);
    cargo.args(["-p", package, "--target-dir"]);
    assert!(cargo.arg(&target).args(arguments).status().unwrap().success());
    let name = format!("{}{}{}", std::env::consts::DLL_PREFIX, package.replace('-', "_"), std::env::consts::DLL_SUFFIX);
    std::fs::read(target.join(if arguments.contains(&"--release") { "release" } else { "debug" }).join(name)).unwrap()
}
