//! Adding the new keys of a default config to the owner's, whose layout and comments stay.

use toml::de::DeTable;
use toml_edit::{DocumentMut, Item, Key, Table, TableLike, TomlError};

use super::text::nearest;

/// The text of `config`, with the keys of `defaults` that neither it nor `offered` has. `None` if there are none.
pub(super) fn with_new_keys(config: &str, defaults: &str, offered: &DeTable<'_>) -> Result<Option<String>, TomlError> {
    let (mut config, defaults): (DocumentMut, DocumentMut) = (config.parse()?, defaults.parse()?);
    if add_new_keys(config.as_item_mut(), defaults.as_table(), Some(offered)) == 0 {
        return Ok(None);
    }
    let text: String = config.to_string();
    // The owner's file is replaced only with one that can be read.
    text.parse::<DocumentMut>().map(|_| Some(text))
}

/// Says how many it has added to the table `given`, and to those inside it.
fn add_new_keys(given: &mut Item, defaults: &dyn TableLike, offered: Option<&DeTable<'_>>) -> usize {
    let Some(table) = given.as_table_like() else { return 0 };
    let unset: Vec<&str> = defaults.iter().map(|(name, _)| name).filter(|name| !table.contains_key(name)).collect();
    // Writing these would end the warning about them, and leave the owner's value unread.
    let unknown = table.iter().map(|(name, _)| name).filter(|name| !defaults.contains_key(name));
    let misspelt: Vec<&str> = unknown.filter_map(|name| nearest(name, unset.iter().copied())).collect();

    let mut added: usize = 0;
    for (key, default) in defaults.iter().filter_map(|(name, _)| defaults.get_key_value(name)) {
        let offered = offered.and_then(|offered| offered.get(key.get()));
        if let Some(inner) = given.as_table_like_mut().and_then(|table| table.get_mut(key.get())) {
            let offered: Option<&DeTable<'_>> = offered.and_then(|offered| offered.get_ref().as_table());
            added += default.as_table_like().map_or(0, |defaults| add_new_keys(inner, defaults, offered));
        } else if offered.is_none() && !misspelt.contains(&key.get()) {
            insert(given, key, default.clone());
            added += 1;
        }
    }
    added
}

fn insert(table: &mut Item, key: &Key, mut item: Item) {
    if let Some(table) = table.as_table_mut() {
        forget_places(&mut item);
        table.insert_formatted(key, item);
    } else if let (Some(inline), Ok(mut value)) = (table.as_inline_table_mut(), item.into_value()) {
        // One line has no room for comments.
        value.decor_mut().clear();
        inline.insert(key.get(), value);
        inline.fmt();
    }
}

/// A table without a place in the file is written after its last sibling.
fn forget_places(item: &mut Item) {
    let tables: Vec<&mut Table> = match item {
        Item::Table(table) => vec![table],
        Item::ArrayOfTables(tables) => tables.iter_mut().collect(),
        _ => Vec::new(),
    };
    for table in tables {
        table.set_position(None);
        table.iter_mut().for_each(|(_, inner)| forget_places(inner));
    }
}
