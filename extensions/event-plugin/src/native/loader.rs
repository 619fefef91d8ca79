//! The host's side.

use std::alloc::{GlobalAlloc, Layout};
use std::collections::btree_map::{BTreeMap, Entry};
use std::ffi::c_void;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use event_registry::__private::native::Host;
use event_registry::named_events;

use super::abi::{Allocator, COMPILER, FRAMEWORK, Handshake, LAYOUT, SYMBOL, Text};
use super::copies::Copies;
use super::inspect::inspect;
use super::types::Types;
use crate::base::error::PluginError;
use crate::base::lock;
use crate::base::metadata::{Cargo, Metadata};
use crate::plugin::package::{Loader, Package};

/// A file's length and hash.
type Content = (usize, u64);

const MAX_BYTES: u64 = 1 << 30;

/// Loads the dynamic libraries that [`export_plugin!`](crate::export_plugin) makes.
///
/// A library is never unmapped, because a waker, a name or a thread of its own may point into it at any later time.
/// So each new version costs its size in address space and in the scratch folder, and a process can load only so many;
/// reloading an unchanged file costs nothing.
#[derive(Debug)]
pub struct NativeLoader {
    scratch: PathBuf,
    copies: Mutex<Option<Copies>>,
    keys: RandomState,
    /// What came of each file content that was mapped.
    opened: Mutex<BTreeMap<Content, Result<Package, String>>>,
}

impl NativeLoader {
    /// A loader that maps private copies of the libraries, so that the files can be replaced while it runs.
    ///
    /// # Safety
    ///
    /// A native plugin is trusted code: it can do all that the host can. The handshake catches honest mistakes only,
    /// and it cannot see inside the types of an event's fields. Those have to be the same in the host and the plugin.
    ///
    /// The same goes for a named event that the host does not have: it is shared by all libraries that agree on its
    /// name, version and fields, and by the old and the new version of one library during a reload. So a change
    /// inside the type of one of its fields needs a new `version` in `#[event(..)]`.
    ///
    /// A plugin must not give the host memory that its library's constructors allocated, to grow or to free.
    ///
    /// Panics in handlers, filters, hooks, tasks, schedules and commands are contained. A panic aborts the process if
    /// it is raised on one side of the library's boundary in other code that the other side calls directly: a
    /// hand-written `Cancellable` impl, or a closure, trait object or destructor that an event's field carries across.
    pub unsafe fn new() -> Self {
        Self {
            scratch: std::env::temp_dir(),
            copies: Mutex::default(),
            keys: RandomState::new(),
            opened: Mutex::default(),
        }
    }

    /// Where the private folder for the copies is made, for systems whose temporary folder does not allow code to run.
    pub fn scratch_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { scratch: folder.into(), ..self }
    }

    fn copy(&self, bytes: &[u8]) -> Result<PathBuf, String> {
        let mut copies = lock(&self.copies);
        let failed =
            |error: std::io::Error| format!("cannot make a folder for its copy in {}: {error}", self.scratch.display());
        let intact: Copies =
            copies.take().filter(Copies::is_intact).map_or_else(|| Copies::new(&self.scratch), Ok).map_err(failed)?;
        copies.insert(intact).add(bytes)
    }

    fn map(&self, bytes: &[u8]) -> Result<&'static Handshake, String> {
        let copy: PathBuf = self.copy(bytes)?;
        // SAFETY: whoever made the loader trusts the library's constructors.
        let library = unsafe { libloading::Library::new(&copy) }.inspect_err(|_| Copies::discard(&copy));
        let library =
            Box::leak(Box::new(library.map_err(|error| format!("the system cannot load it: {}", describe(&error)))?));
        // SAFETY: the symbol's name stands for this signature.
        let handshake = unsafe { library.get::<extern "C" fn() -> &'static Handshake>(SYMBOL) };
        Ok(handshake.map_err(|error| describe(&error))?())
    }
}

fn describe(error: &dyn std::error::Error) -> String {
    error.source().unwrap_or(error).to_string()
}

static ALLOCATOR: Allocator = Allocator::of::<Global>();

#[derive(Default)]
struct Global;

// SAFETY: every call goes to the program's global allocator unchanged.
unsafe impl GlobalAlloc for Global {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on, here and below.
        unsafe { std::alloc::alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe { std::alloc::alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe { std::alloc::dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above.
        unsafe { std::alloc::realloc(pointer, layout, size) }
    }
}

/// The stable names and layouts of a library's events.
fn events(handshake: &Handshake) -> Vec<(&'static str, u64)> {
    unsafe extern "C" fn visit(events: *mut c_void, name: Text, layout: u64) {
        // SAFETY: `events` is the vector below, and the library stays loaded.
        unsafe { (*events.cast::<Vec<(&'static str, u64)>>()).push((name.get(), layout)) };
    }
    let mut events = Vec::new();
    // SAFETY: `visit` takes this pointer.
    unsafe { (handshake.visit_events)((&raw mut events).cast(), visit) };
    events
}

fn shake_hands(handshake: &'static Handshake) -> Result<Package, String> {
    // SAFETY: the library stays loaded.
    let text = |text: Text| unsafe { text.get() };
    let (compiler, framework) = (text(handshake.compiler), text(handshake.framework));
    if compiler != COMPILER {
        return Err(format!("it was built by {compiler}; rebuild it with the host's {COMPILER}"));
    } else if framework != FRAMEWORK || handshake.layout != LAYOUT {
        return Err(format!(
            "it was built with {framework}, from other sources than the host; rebuild it with the host's {FRAMEWORK}"
        ));
    } else if !handshake.unwinds {
        return Err("it was built with `panic = \"abort\"`, so its panic would end the host; rebuild it without".into());
    } else if handshake.has_timer && !Host::HAS_TIMER {
        return Err(
            "it may use `timeout`; rebuild the host with event-registry's `tokio` feature, or the plugin without"
                .into(),
        );
    }
    if !(handshake.use_allocator)(&ALLOCATOR) {
        return Err("its constructors allocate more than 64 KiB before it can have the host's allocator".into());
    }
    let host = named_events().map_err(|error| error.to_string())?;
    let mut events = events(handshake);
    events.sort_unstable();
    if let Some(pair) = events.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("two of its events are named `{}`; rename one", pair[0].0));
    }
    if let Some((name, _)) =
        events.iter().find(|(name, layout)| host.get(name).is_some_and(|ours| ours.layout() != *layout))
    {
        return Err(format!(
            "its event `{name}` has other fields than the host's `{}`; rebuild it against the host's events",
            host[name]
        ));
    }
    let [name, version, description, manifest] = handshake.cargo.map(text);
    let metadata =
        Metadata::from_cargo(&Cargo { name, version, description, manifest }).map_err(|error| error.to_string())?;

    let named: Vec<&event_registry::EventType> = host.values().copied().collect();
    let (types, crate_name) = (Types::new(host), text(handshake.crate_name));
    let joined: &'static Host = Box::leak(Box::new(Host::new(
        Box::new(move |event| {
            if event.stable_name().is_none() && !event.name().starts_with(&format!("{crate_name}::")) {
                let warning = "has no stable name, so this library shares it with nobody; add `#[event(name = ..)]`";
                let _ = writeln!(std::io::stderr(), "[{name}] warning: `{event}` {warning}");
            }
            types.translate(event)
        }),
        &named,
    )));
    // This runs only once the manager has checked the API version too.
    let create = move || {
        // SAFETY: the checks above are those that `join` asks for, and no plugin code has run yet.
        unsafe { (handshake.join)(joined) };
        (handshake.create)(crate_name)
    };
    Ok(Package { metadata: Arc::new(metadata), create: Arc::new(create) })
}

impl Loader for NativeLoader {
    fn extensions(&self) -> &[&str] {
        &[std::env::consts::DLL_EXTENSION]
    }

    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError> {
        let wrong = |problem: String| PluginError::file(file, None, problem);
        if file.metadata().is_ok_and(|file| file.len() > MAX_BYTES) {
            return Err(wrong("the file is larger than 1 GiB".into()));
        }
        let bytes = std::fs::read(file).map_err(|error| wrong(error.to_string()))?;
        inspect(&bytes).map_err(wrong)?;
        let (key, mut opened) = ((bytes.len(), self.keys.hash_one(&bytes)), lock(&self.opened));
        let result = match opened.entry(key) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(shake_hands(self.map(&bytes).map_err(wrong)?)).clone(),
        };
        let package = result.map_err(wrong)?;
        Ok(Package { metadata: manifest.map_or(package.metadata, Arc::new), create: package.create })
    }
}
