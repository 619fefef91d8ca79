//! Wraps a core module as a component of the plugin world, as `wasm-tools component embed` and `new` do.

use wit_component::{ComponentEncoder, StringEncoding, embed_component_metadata};

const WIT_0_1: &str = include_str!("../../../extensions/event-wasm/wit/plugin.wit");
const WIT_0_2: &str = include_str!("../../../extensions/event-wasm/wit-0.2/plugin.wit");
const OLD_IMPORT: &[u8] = b"event-registry:plugin/host@0.1.0";

/// The component for a module that follows the canonical ABI, with UTF-8 strings, in the version that it imports.
///
/// # Errors
///
/// If the module's imports and exports are not those of the world.
pub fn componentize(mut module: Vec<u8>) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut resolve = wit_parser::Resolve::new();
    let is_old: bool = module.windows(OLD_IMPORT.len()).any(|bytes| bytes == OLD_IMPORT);
    let package = resolve.push_str("plugin.wit", if is_old { WIT_0_1 } else { WIT_0_2 })?;
    embed_component_metadata(&mut module, &resolve, resolve.select_world(&[package], None)?, StringEncoding::UTF8)?;
    Ok(ComponentEncoder::default().validate(true).module(&module)?.encode()?)
}
