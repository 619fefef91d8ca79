//! Prints which link-time handlers arrived, for a Rust or a C `main`.

use event_registry::prelude::*;
use matrix_handlers::Roll;

#[event_handler]
fn host(roll: &mut Roll) {
    roll.0.push("host");
}

#[unsafe(no_mangle)]
pub extern "C" fn print_roll() {
    match EventBus::linked_expecting(&["matrix-handlers"]) {
        Ok(bus) => {
            let mut roll = Roll(Vec::new());
            bus.fire(&mut roll);
            println!("{}", roll.0.join(" "));
        }
        Err(error) => println!("{error}"),
    }
}

/// For a target without output or a clock: how many handlers a traced fire has called, if that was in order.
#[unsafe(no_mangle)]
pub extern "C" fn trace_roll() -> usize {
    // No runtime calls a WebAssembly library's constructors.
    #[cfg(target_family = "wasm")]
    {
        unsafe extern "C" {
            safe fn __wasm_call_ctors();
        }
        __wasm_call_ctors();
    }
    let (bus, mut roll) = (EventBus::linked_expecting(&["matrix-handlers"]).unwrap(), Roll(Vec::new()));
    bus.start_timing(None);
    assert!(bus.fire_traced(&mut roll).to_string().contains("host"));
    assert_eq!(roll.0.join(" "), "a a+ b b+ c c+ host");
    roll.0.len()
}
