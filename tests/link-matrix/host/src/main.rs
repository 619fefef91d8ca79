use event_registry::EventBus;
use matrix_handlers::Roll;

fn main() {
    match std::env::args().nth(1).as_deref() {
        Some("unnamed") => println!("{}", EventBus::linked_expecting(&["matrix-unnamed"]).unwrap_err()),
        Some("fail") => {
            let bus = EventBus::new();
            bus.on::<Roll>().handle(|_| Err::<(), _>("an error is still reported")).unwrap();
            bus.on::<Roll>().handle(|_| panic!("a panic ends the process")).unwrap();
            bus.fire(&mut Roll(Vec::new()));
        }
        _ => matrix_host::print_roll(),
    }
}
