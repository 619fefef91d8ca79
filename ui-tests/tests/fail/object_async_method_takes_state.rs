struct World;
struct Bank;

#[event_plugin::object]
impl Bank {
    #[expose]
    async fn balance(&self, #[expose(state)] _world: &World) -> u32 {
        0
    }
}

fn main() {}
