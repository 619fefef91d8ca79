//! Any Lua value as one line of text, for `print` and for errors.

use std::ffi::c_void;

use mlua::{Table, Value as LuaValue};

const MAX_DEPTH: usize = 8;
const MAX_ENTRIES: usize = 100;

pub(crate) fn type_of(value: &LuaValue) -> &'static str {
    match value {
        LuaValue::Integer(_) => "number",
        LuaValue::LightUserData(_) => "an event",
        LuaValue::UserData(_) => "an object",
        other => other.type_name(),
    }
}

/// A string as it is, and any other value as a script would write it. It stops after about `bytes`.
pub(crate) fn show(value: &LuaValue, bytes: usize) -> String {
    let mut shower: Shower = Shower { room: bytes, around: Vec::new() };
    if let LuaValue::String(text) = value { shower.cut(&text.as_bytes()) } else { shower.value(value) }
}

struct Shower {
    /// How many more bytes may be shown.
    room: usize,
    /// The tables that the current value is a part of.
    around: Vec<*const c_void>,
}

fn has_own_text(table: &Table) -> bool {
    table.metatable().is_some_and(|meta| meta.raw_get("__tostring").is_ok_and(|own: LuaValue| !own.is_nil()))
}

fn is_name(key: &[u8]) -> bool {
    let is_word: bool = key.len() <= 64 && key.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    is_word && key.first().is_some_and(|first| !first.is_ascii_digit())
}

impl Shower {
    fn cut(&mut self, text: &[u8]) -> String {
        let shown: &[u8] = &text[..text.len().min(self.room)];
        self.room -= shown.len();
        String::from_utf8_lossy(shown).into_owned()
    }

    fn value(&mut self, value: &LuaValue) -> String {
        match value {
            LuaValue::String(text) => format!("{:?}", self.cut(&text.as_bytes())),
            LuaValue::Table(table) if !has_own_text(table) => self.table(table),
            LuaValue::Function(_) | LuaValue::Thread(_) | LuaValue::Buffer(_) => type_of(value).into(),
            _ => match (value.to_string(), value) {
                (Ok(text), _) => self.cut(text.as_bytes()),
                (Err(_), LuaValue::Table(table)) => self.table(table),
                (Err(_), _) => type_of(value).into(),
            },
        }
    }

    fn table(&mut self, table: &Table) -> String {
        if self.around.len() == MAX_DEPTH || self.around.contains(&table.to_pointer()) {
            return "{ .. }".into();
        }
        self.around.push(table.to_pointer());
        let (mut items, mut entries, mut more): (Vec<String>, Vec<String>, Option<String>) = Default::default();
        for (key, value) in table.pairs::<LuaValue, LuaValue>().flatten() {
            if self.room == 0 || items.len() + entries.len() == MAX_ENTRIES {
                more = Some("..".into());
                break;
            }
            self.room = self.room.saturating_sub(", ".len());
            if key.as_usize() == Some(items.len() + 1) {
                items.push(self.value(&value));
                continue;
            }
            let key: String = match &key {
                LuaValue::String(name) if is_name(&name.as_bytes()) => self.cut(&name.as_bytes()),
                other => format!("[{}]", self.value(other)),
            };
            entries.push(format!("{key} = {}", self.value(&value)));
        }
        self.around.pop();
        entries.sort();
        items.extend(entries.into_iter().chain(more));
        if items.is_empty() { "{}".into() } else { format!("{{ {} }}", items.join(", ")) }
    }
}
