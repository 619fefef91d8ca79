//! Drives the server through real sockets.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use chat::Server;

const PATIENCE: Duration = Duration::from_secs(60);
const SMILEYS: &str = include_str!("../plugins/smileys.lua");

struct Client(BufReader<TcpStream>);

impl Client {
    fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn join(address: SocketAddr, name: &str) -> Self {
        let mut client = Self::connect(address);
        assert_eq!(client.line(), "What is your name?");
        assert_eq!(client.ask(name), format!("Welcome, {name}. Type /help."));
        client
    }

    /// Empty when the server has hung up.
    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.strip_suffix('\n').unwrap_or_default().to_owned()
    }

    fn ask(&mut self, line: impl AsRef<[u8]>) -> String {
        self.0.get_mut().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
        self.line()
    }

    /// An answer of any length: an unknown command marks its end.
    fn ask_all(&mut self, line: &str) -> String {
        let first = self.ask(format!("{line}\n/end-of-answer"));
        let lines = std::iter::once(first).chain(std::iter::repeat_with(|| self.line()));
        lines.take_while(|line| !line.contains("end-of-answer")).collect::<Vec<_>>().join("\n")
    }

    /// An answer's lines as cells, which two or more spaces separate.
    fn ask_table(&mut self, line: &str) -> Vec<Vec<String>> {
        let cells =
            |line: &str| line.split("  ").map(|cell| cell.trim().to_owned()).filter(|cell| !cell.is_empty()).collect();
        self.ask_all(line).lines().map(cells).collect()
    }

    fn ask_until(&mut self, line: &str, expected: &str) {
        let started = Instant::now();
        while !self.ask_all(line).contains(expected) {
            assert!(started.elapsed() < PATIENCE, "{line} never gave {expected}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

fn start(folder: &Path) -> (SocketAddr, JoinHandle<()>) {
    std::fs::create_dir_all(folder.join("plugins")).unwrap();
    std::fs::write(folder.join("plugins/smileys.lua"), SMILEYS).unwrap();
    let server = Server::open(0, &folder.join("plugins"), &folder.join("data")).unwrap();
    (server.address(), std::thread::spawn(|| server.run().unwrap()))
}

#[test]
fn users_chat_under_moderation_and_the_history_survives_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (address, server) = start(folder.path());
    let (mut one, mut two) = (Client::join(address, "one"), Client::join(address, "two"));
    assert_eq!(one.line(), "* two has joined");

    assert_eq!([one.ask("hello :)\r"), two.line()], ["<one> hello ☺"; 2]);
    assert_eq!(two.ask("buy SPAM"), "! `spam` is a banned word");
    assert_eq!(one.ask("/mute two"), "two is muted");
    assert_eq!(two.ask("hello?"), "! you are muted");
    assert_eq!(one.ask("/disable moderation"), "moderation: disabled");
    assert_eq!([two.ask("free"), one.line()], ["<two> free"; 2]);
    assert_eq!([two.ask("/quit"), one.line()], ["", "* two has left"]);
    assert_eq!(one.ask("/stop"), "");
    server.join().unwrap();

    let (address, _server) = start(folder.path());
    assert_eq!(Client::join(address, "one").ask_all("/history"), "earlier <one> hello ☺\nearlier <two> free");
}

#[test]
fn an_edited_plugin_is_reloaded_and_a_broken_edit_leaves_it_running() {
    let folder = tempfile::tempdir().unwrap();
    let (mut client, script) = (Client::join(start(folder.path()).0, "one"), folder.path().join("plugins/smileys.lua"));
    std::fs::write(&script, SMILEYS.replace('☺', "(smiles)").replace("1.0.0", "1.1.0")).unwrap();
    client.ask_until("/plugins", "smileys     1.1.0");
    assert_eq!(client.ask(":)"), "<one> (smiles)");

    std::fs::write(&script, "return {").unwrap();
    let error = client.ask("/reload smileys");
    assert!(error.starts_with('!') && error.contains("smileys.lua:1"), "{error}");
    assert_eq!(client.ask(":)"), "<one> (smiles)");
}

#[test]
fn the_admin_commands_show_plugins_order_and_costs() {
    let folder = tempfile::tempdir().unwrap();
    let mut client = Client::join(start(folder.path()).0, "one");
    assert!(client.ask_all("/help").contains("\n/roll: throws a die"));
    assert!(client.ask("/roll").starts_with("you rolled "));

    let explained = client.ask_all("/explain");
    let places = ["smile", "check_message", "deliver"].map(|handler| explained.find(handler).unwrap());
    assert!(places.is_sorted(), "{explained}");

    assert_eq!([client.ask("a"), client.ask("b")], ["<one> a", "<one> b"]);
    assert_eq!(client.ask("/reload smileys"), "smileys: loaded");
    let timings = client.ask_table("/timings");
    for row in [
        ["smileys", "commands", "1", "0"],
        ["smileys", "handlers", "2", "0"],
        ["Rules::check_message", "chat:message", "2", "0"],
    ] {
        assert!(timings.iter().any(|shown| shown.starts_with(&row.map(String::from))), "{row:?} in {timings:?}");
    }

    let seconds = |cell: &str| {
        let (number, unit) = cell.split_at(cell.find(char::is_alphabetic).unwrap());
        number.parse::<f64>().unwrap()
            / 1000_f64.powi(["s", "ms", "µs", "ns"].iter().position(|it| *it == unit).unwrap() as i32)
    };
    let plugins = client.ask_table("/plugins");
    assert_eq!(plugins[0], ["PLUGIN", "VERSION", "TIME", "FAILURES", "MEMORY", "STORAGE", "STATE"]);
    assert!(seconds(&plugins[1][2]) >= seconds(&plugins[2][2]), "{plugins:?}");
    let smileys = plugins.iter().find(|row| row[0] == "smileys").unwrap();
    assert!(smileys[4].ends_with(" KiB of 64 MiB") && smileys[5..] == ["0 B of 16 MiB", "loaded"], "{smileys:?}");
}

#[test]
fn bad_input_is_refused_with_the_cause_and_text_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let (address, _server) = start(folder.path());
    let (mut one, mut other) = (Client::join(address, "one"), Client::connect(address));
    for (name, cause) in [("one", "is taken"), ("Server", "is reserved"), ("a b", "letters, digits and `_`")] {
        assert_eq!(other.line(), "What is your name?");
        assert!(other.ask(name).ends_with(cause), "{name}");
    }
    assert_eq!(one.ask("x".repeat(1_001)), "! a line may have 1000 bytes");
    assert_eq!(one.ask("x".repeat(1_000)).len(), 1_006);
    assert_eq!(one.ask(b"\xff"), "! that line is not UTF-8");
    assert_eq!(one.ask("a\x1b[2J\rb"), "<one> a\\u{1b}[2J\\rb");
    assert_eq!(one.ask("/nope"), "! unknown command `nope`; try /help");
    assert_eq!([one.ask("/reload"), one.ask("/mute")], ["! usage: /reload PLUGIN", "usage: /mute USER"]);

    let _crowd: Vec<Client> = (2..100).map(|_| Client::connect(address)).collect();
    assert_eq!(Client::connect(address).line(), "! the server is full, with 100 connections");
}
