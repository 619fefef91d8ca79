//! A native plugin. Its `Plugin` and `#[listener]` code is the same as in one that is compiled in.

use event_plugin::{Level, Plugin, PluginContext, PluginResult};
use event_registry::prelude::*;
use game_api::Purchase;

struct Prices;

#[listener]
impl Prices {
    #[event_handler(priority = Low)]
    fn set_price(&self, purchase: &mut Purchase<'_>) {
        purchase.price = if purchase.item == "sword" { 60 } else { 5 };
    }
}

#[derive(Default)]
struct Shop;

impl Plugin for Shop {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        cx.register(Prices)?;
        cx.log(Level::Info, "open for business");
        Ok(())
    }

    fn unload(&mut self, cx: &PluginContext) -> PluginResult {
        cx.log(Level::Info, "closed");
        Ok(())
    }
}

event_plugin::export_plugin!(Shop);
