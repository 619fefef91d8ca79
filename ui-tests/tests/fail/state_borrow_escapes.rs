use event_registry::prelude::*;

struct View<'a>(&'a str);

#[derive(Event)]
#[event(state = View<'_>)]
struct Look;

#[event_handler]
fn keep(_: &Look, view: &View<'static>) {
    std::thread::spawn({
        let text = view.0;
        move || text.len()
    });
}

fn main() {}
