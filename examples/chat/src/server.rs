//! Setting the parts up, accepting connections and shutting down.

use std::io::Write;
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use event_journal::{Journal, Recording};
use event_lua::LuaLoader;
use event_plugin::guest::Limits;
use event_plugin::{PluginManager, PluginResult};
use event_registry::EventBus;

use crate::events::{Join, Leave, Message};
use crate::room::{Room, Screen};

const MAX_CONNECTIONS: usize = 100;

/// A server that has its port and its plugins.
pub struct Server {
    pub(crate) bus: EventBus,
    pub(crate) plugins: PluginManager,
    pub(crate) journal: Journal,
    pub(crate) room: Arc<Room>,
    /// Held while a user joins, so that two cannot get one name.
    pub(crate) door: Mutex<()>,
    listener: TcpListener,
    address: SocketAddr,
    stopping: AtomicBool,
    _recording: Recording,
}

impl Server {
    /// Listens on `port` of 127.0.0.1, or on any free one for 0. The journal and the plugins' configs go into `data`.
    pub fn open(port: u16, plugins: &Path, data: &Path) -> PluginResult<Self> {
        let listener: TcpListener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .map_err(|error| format!("cannot listen on port {port}: {error}"))?;
        std::fs::create_dir_all(data).map_err(|error| format!("cannot create {}: {error}", data.display()))?;

        let (bus, room): (EventBus, Arc<Room>) = (EventBus::new(), Arc::default());
        bus.register_shared(Arc::clone(&room))?;
        bus.start_timing(Some(Duration::from_millis(250)));

        let journal: Journal = Journal::open(data.join("chat.journal"))?;
        let _recording: Recording = journal.recording(&bus).with::<Join>()?.with::<Leave>()?.with::<Message>()?;

        let plugins: PluginManager = PluginManager::builder(&bus)
            .linked()
            .folder(plugins)
            .data_folder(data)
            .loader(LuaLoader::new(Limits::default())?)
            .build()?;
        pollster::block_on(plugins.load_all())?;
        plugins.watch(Duration::from_millis(200));

        let address: SocketAddr = listener.local_addr()?;
        let (door, stopping): (Mutex<()>, AtomicBool) = Default::default();
        Ok(Self { bus, plugins, journal, room, door, listener, address, stopping, _recording })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until a user types `/stop`.
    pub fn run(self) -> PluginResult {
        let server: &Self = &self;
        std::thread::scope(|scope| {
            let mut connections: Vec<Weak<TcpStream>> = Vec::new();
            for stream in server.listener.incoming().take_while(|_| !server.stopping.load(SeqCst)) {
                let Ok(mut stream) = stream.inspect_err(|error| eprintln!("cannot accept: {error}")) else { continue };
                connections.retain(|connection| connection.strong_count() > 0);
                if connections.len() == MAX_CONNECTIONS {
                    let _ = writeln!(stream, "! the server is full, with {MAX_CONNECTIONS} connections");
                    continue;
                }
                let stream: Arc<TcpStream> = Arc::new(stream);
                connections.push(Arc::downgrade(&stream));
                match Screen::open(scope, Arc::clone(&stream)) {
                    Ok(screen) => drop(scope.spawn(move || server.serve(&stream, &screen))),
                    Err(error) => eprintln!("cannot set a connection up: {error}"),
                }
            }
            connections.iter().filter_map(Weak::upgrade).for_each(|stream| drop(stream.shutdown(Shutdown::Read)));
        });
        pollster::block_on(self.plugins.shutdown());
        self.journal.flush()?;
        Ok(())
    }

    pub(crate) fn stop(&self) -> std::io::Result<()> {
        self.stopping.store(true, SeqCst);
        // Only a connection wakes the thread that accepts.
        TcpStream::connect(self.address).map(drop)
    }
}
