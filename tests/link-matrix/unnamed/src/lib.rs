//! A dependency that the host's source never names.

#[event_registry::event_handler]
fn lost(roll: &mut matrix_handlers::Roll) {
    roll.0.push("unnamed");
}
