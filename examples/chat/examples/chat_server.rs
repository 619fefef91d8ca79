//! A chat server with plugins and a journal. Connect with `nc 127.0.0.1 7878`, and type `/stop` to end it.
//!
//! Its arguments, all optional, are the port, the folder of Lua plugins and the folder for its data.

use std::path::Path;
use std::process::ExitCode;

use chat::Server;
use event_plugin::PluginResult;

fn run() -> PluginResult {
    let argument = |index: usize, default: &str| std::env::args().nth(index).unwrap_or_else(|| default.to_owned());
    let port: String = argument(1, "7878");
    let port: u16 =
        port.parse().map_err(|_| format!("`{port}` is no port; the arguments are [PORT] [PLUGINS] [DATA]"))?;
    let plugins: String = argument(2, concat!(env!("CARGO_MANIFEST_DIR"), "/plugins"));
    let server: Server = Server::open(port, Path::new(&plugins), Path::new(&argument(3, "chat-data")))?;
    println!("Connect with `nc 127.0.0.1 {}`. Edit the plugins in {plugins} while it runs.", server.address().port());
    server.run()
}

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("chat_server: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
