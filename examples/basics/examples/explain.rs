//! Three listeners disagree about one chat message. The bus shows who runs when, and who had the last word.

use event_registry::RegisterError;
use event_registry::prelude::*;

static MODERATION: Channel = Channel::new("moderation", &[]);
static DELIVERY: Channel = Channel::new("delivery", &[&MODERATION]);

#[derive(Event, Cancellable)]
struct Chat {
    from_staff: bool,
    text: &'static str,
    cancelled: bool,
}

struct LinkFilter;

#[listener]
impl LinkFilter {
    #[event_handler(name = "links", channel = MODERATION, cancel_on_failure)]
    fn block_links(&self, chat: &mut Chat, cx: &Context) {
        if chat.text.contains("www.") {
            chat.cancel();
            cx.set_cancel_reason("links are not allowed");
        }
    }
}

struct StaffPass;

#[listener]
impl StaffPass {
    fn is_staff(chat: &Chat) -> bool {
        chat.from_staff
    }

    #[event_handler(name = "staff", channel = MODERATION, after = ["links", "spam"], filter = Self::is_staff)]
    fn allow(&self, chat: &mut Chat) {
        chat.set_cancelled(false);
    }
}

struct QuietHours;

#[listener]
impl QuietHours {
    #[event_handler(channel = MODERATION, priority = High, ignore_cancelled)]
    fn no_shouting(&self, chat: &mut Chat, cx: &Context) {
        if chat.text.ends_with('!') {
            chat.cancel();
            cx.set_cancel_reason("no shouting at night");
        }
    }
}

#[event_handler(channel = DELIVERY, ignore_cancelled)]
fn deliver(chat: &Chat) {
    println!("<chat> {}", chat.text);
}

fn main() -> Result<(), RegisterError> {
    let bus = EventBus::linked()?;
    let (ranks, moderation) = (bus.batch().owner("ranks"), bus.batch().owner("moderation"));
    ranks.register(StaffPass)?;
    moderation.register(LinkFilter)?;
    moderation.register(QuietHours)?;
    ranks.commit()?;
    moderation.commit()?;

    println!("{}", bus.explain::<Chat>());
    println!("{}", bus.fire_traced(&mut Chat { from_staff: true, text: "see www.example.org!", cancelled: false }));
    for mistake in bus.check() {
        println!("note: {mistake}");
    }
    Ok(())
}
