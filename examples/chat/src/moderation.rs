//! A plugin that is compiled in. Its metadata is in `Cargo.toml`.

use std::collections::HashSet;

use event_plugin::{Plugin, PluginContext, PluginResult};
use event_registry::ListenerId;
use event_registry::prelude::*;
use serde::Deserialize;

use crate::events::{Join, Leave, Message};

const MAX_MUTED: usize = 1_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rules {
    reserved_names: Vec<String>,
    banned_words: Vec<String>,
    #[serde(skip)]
    muted: HashSet<String>,
}

#[listener]
impl Rules {
    #[event_handler(priority = Priority::Low)]
    fn check_name(&self, join: &mut Join, cx: &Context) {
        if self.reserved_names.iter().any(|name| name.eq_ignore_ascii_case(join.user)) {
            join.cancel();
            cx.set_cancel_reason("that name is reserved");
        }
    }

    /// It runs late, to see what the other plugins have made of the text.
    #[event_handler(priority = Priority::Highest, ignore_cancelled)]
    fn check_message(&self, message: &mut Message, cx: &Context) {
        let text: String = message.text.to_lowercase();
        if self.muted.contains(&message.user) {
            message.cancel();
            cx.set_cancel_reason("you are muted");
        } else if let Some(word) = self.banned_words.iter().find(|word| text.contains(&word.to_lowercase())) {
            message.cancel();
            cx.set_cancel_reason(format!("`{word}` is a banned word"));
        }
    }

    #[event_handler(priority = Priority::Monitor)]
    fn forget(&mut self, leave: &Leave) {
        self.muted.remove(leave.user);
    }
}

impl Rules {
    fn toggle_mute(&mut self, user: String) -> String {
        if user.is_empty() {
            "usage: /mute USER".to_owned()
        } else if self.muted.remove(&user) {
            format!("{user} may speak again")
        } else if self.muted.len() == MAX_MUTED {
            format!("{MAX_MUTED} users are muted already")
        } else {
            self.muted.insert(user.clone());
            format!("{user} is muted")
        }
    }
}

#[derive(Default)]
struct Moderation;

impl Plugin for Moderation {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        cx.save_default_config("reserved_names = [\"server\"]\nbanned_words = [\"spam\"]\n")?;
        let (bus, rules): (EventBus, ListenerId) = (cx.bus().clone(), cx.register(cx.config::<Rules>()?)?);
        cx.command(
            "mute",
            "mutes the USER named after it until they leave, or lets them speak again",
            move |user: String| Ok(bus.with_listener_mut(rules, |rules: &mut Rules| rules.toggle_mute(user))?),
        )?;
        Ok(())
    }
}

event_plugin::link_plugin!(Moderation);
