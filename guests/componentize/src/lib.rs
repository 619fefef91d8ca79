//! Wraps a core module as a component of the plugin world, as `wasm-tools component embed` and `new` do.

use wit_component::{ComponentEncoder, StringEncoding, embed_component_metadata};

/// The component for a module that follows the canonical ABI, with UTF-8 strings.
///
/// # Errors
///
/// If the module's imports and exports are not those of the world.
pub fn componentize(mut module: Vec<u8>) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut resolve = wit_parser::Resolve::new();
    let package = resolve.push_str("plugin.wit", include_str!("../../../extensions/event-wasm/wit/plugin.wit"))?;
    embed_component_metadata(&mut module, &resolve, resolve.select_world(&[package], None)?, StringEncoding::UTF8)?;
    Ok(ComponentEncoder::default().validate(true).module(&module)?.encode()?)
}
