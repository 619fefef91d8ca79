//! A host with a compiled-in plugin, `economy`, and a native one that needs it, `shop` (see `examples/native-shop`).

#![allow(unsafe_code)]

use std::env::consts::DLL_SUFFIX;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use event_plugin::{NativeLoader, Plugin, PluginContext, PluginManager, PluginResult};
use event_registry::prelude::*;
use game_api::Purchase;

struct Wallet(AtomicU32);

#[listener]
impl Wallet {
    #[event_handler(priority = High, ignore_cancelled)]
    fn charge(&self, purchase: &mut Purchase<'_>, cx: &Context) {
        if self.0.fetch_update(Relaxed, Relaxed, |coins| coins.checked_sub(purchase.price)).is_err() {
            purchase.cancel();
            cx.set_cancel_reason("not enough coins");
        }
    }
}

#[derive(Default)]
struct Economy;

impl Plugin for Economy {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        let wallet = Arc::new(Wallet(AtomicU32::new(100)));
        cx.batch().register_shared(Arc::clone(&wallet))?;
        cx.command("balance", "Counts the coins", move |(): ()| Ok(wallet.0.load(Relaxed)))?;
        Ok(())
    }
}

event_plugin::link_plugin!(Economy);

/// Does what the shop's author and the server's owner would: builds the library, and drops it into the folder.
fn install_shop(folder: &Path) -> PluginResult {
    println!("building the shop's library, which is slow the first time");
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["build", "-p", "native-shop", "--message-format=json-render-diagnostics"])
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    let messages = String::from_utf8(cargo.stderr(Stdio::inherit()).output()?.stdout)?;
    let artifacts = messages.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
    let shop = artifacts
        .into_iter()
        .find(|message| message["target"]["name"] == "native_shop")
        .ok_or("the shop did not build")?;
    std::fs::copy(
        shop["filenames"][0].as_str().ok_or("cargo named no file")?,
        folder.join(format!("shop{DLL_SUFFIX}")),
    )?;
    Ok(())
}

#[tokio::main]
async fn main() -> PluginResult {
    let (bus, folder) = (EventBus::linked()?, tempfile::tempdir()?);
    install_shop(folder.path())?;
    // SAFETY: the folder holds only the library that was just built.
    let loader = unsafe { NativeLoader::new() };
    let plugins = PluginManager::builder(&bus)
        .linked()
        .folder(folder.path())
        .loader(loader)
        .logger(|record| println!("{record}"))
        .build()?;
    let buy = |item: &str| -> PluginResult {
        plugins.plugins().iter().for_each(|plugin| println!("{plugin}"));
        let mut purchase = Purchase { item, price: 0, cancelled: false };
        let outcome = bus.fire(&mut purchase);
        let balance = plugins.call("balance", &serde_json::Value::Null)?;
        println!(
            "{item} for {}: {}, {balance} coins left\n",
            purchase.price,
            outcome.cancel_reason().unwrap_or("sold")
        );
        Ok(())
    };

    plugins.load_all().await?;
    println!("\n{}", bus.explain::<Purchase>());
    buy("sword")?;

    println!("disabling the shop, so that nobody sets a price");
    plugins.disable("shop").await?;
    buy("sword")?;

    println!("reloading the shop");
    plugins.reload("shop").await?;
    buy("sword")?;

    plugins.shutdown().await;
    Ok(())
}
