use event_registry::prelude::*;

#[derive(Event)]
struct Pair<'a, 'b>(&'a str, &'b mut &'b str);

fn fire<'a, 'b>(bus: &EventBus, pair: &mut Pair<'a, 'b>)
where
    'b: 'a,
{
    bus.fire(pair);
}

fn main() {
    let bus = EventBus::new();
    bus.on::<Pair>().handle(|pair| *pair.1 = pair.0).unwrap();
    fire(&bus, &mut Pair("short", &mut "long"));
}
