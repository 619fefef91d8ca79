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
