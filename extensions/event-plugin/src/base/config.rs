//! A plugin's `config.toml`, and its defaults.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::config_update::with_new_keys;
use super::data_folder::DataFolder;
use super::error::PluginError;
use super::text::{Encoding, from_table, line_at, nearest, parse_table, read_open_text};

pub(crate) const CONFIG: &str = "config.toml";
pub(crate) const DEFAULT_CONFIG: &str = "default-config.toml";
/// A copy of the default config whose keys the owner's file has been given. If that lacks one of them, the owner took it out.
const OFFERED: &str = ".default-config.toml";
/// What errors call the host's values, in place of a file.
pub(crate) const OVERRIDES: &str = "the host's overrides";

fn text_of(folder: DataFolder<'_>, name: &str) -> Result<Option<(String, Encoding)>, PluginError> {
    let path: PathBuf = folder.path.join(name);
    let file = folder.open(name).map_err(|error| PluginError::file(&path, None, error))?;
    file.map(|file| read_open_text(&path, file)).transpose()
}

/// It is empty if there is none, or it is damaged. Every key then counts as new.
fn offered_text(folder: DataFolder<'_>) -> String {
    text_of(folder, OFFERED).ok().flatten().map(|(text, _)| text).unwrap_or_default()
}

fn offered_table(text: &str) -> DeTable<'_> {
    DeTable::parse(text).map(Spanned::into_inner).unwrap_or_default()
}

/// What a plugin's config is made of, besides the owner's file.
#[derive(Clone, Copy)]
pub(crate) struct Layers<'a> {
    pub defaults: &'a str,
    /// The host's values, which win over the owner's.
    pub overrides: &'a str,
}

/// A config, with the defaults for the values that it lacks; and a warning for each key that looks misspelt.
pub(crate) fn read<T: DeserializeOwned>(
    folder: DataFolder<'_>,
    Layers { defaults, overrides }: Layers<'_>,
) -> Result<(T, Vec<PluginError>), PluginError> {
    let (text, offered): (String, String) = match text_of(folder, CONFIG)? {
        Some((text, _)) => (text, offered_text(folder)),
        None => Default::default(),
    };
    let path: &Path = &folder.path.join(CONFIG);
    let mut table: Spanned<DeTable<'_>> = parse_table(path, &text)?;
    let mut merger: Merger<'_> = Merger { path, text: &text, warnings: Vec::new() };
    let defaults: DeTable<'_> = parse_table(Path::new(DEFAULT_CONFIG), defaults)?.into_inner();
    merger.merge(table.get_mut(), defaults.clone(), Some(&offered_table(&offered)), "")?;
    if overrides.is_empty() {
        return Ok((from_table(path, &text, table)?, merger.warnings));
    }

    // Their places lie beyond the end of the owner's text, so that no error about them gets one of its lines.
    let overrides: String = " ".repeat(text.len() + 1) + overrides;
    let values: DeTable<'_> = parse_table(Path::new(OVERRIDES), &overrides)?.into_inner();
    let mut merger: Merger<'_> = Merger { path: Path::new(OVERRIDES), text: &overrides, ..merger };
    merger.merge(&mut values.clone(), defaults, None, "")?;
    overlay(table.get_mut(), values);
    let config: T = from_table(path, &text, table).map_err(|error| match error {
        PluginError::File { path, line: None, problem } => {
            PluginError::file(&path, None, format_args!("{problem}; see also {OVERRIDES}"))
        }
        other => other,
    })?;
    Ok((config, merger.warnings))
}

/// Puts `values` into `table`. Tables are joined, and any other value is replaced.
fn overlay<'a>(table: &mut DeTable<'a>, values: DeTable<'a>) {
    for (key, value) in values {
        let place = value.span();
        match (table.get_mut(&key).map(Spanned::get_mut), value.into_inner()) {
            (Some(DeValue::Table(table)), DeValue::Table(values)) => overlay(table, values),
            (_, value) => _ = table.insert(key, Spanned::new(place, value)),
        }
    }
}

/// Writes a config, whole or not at all, unless there is one. Says whether it did.
pub(crate) fn create(folder: DataFolder<'_>, text: &str) -> Result<bool, PluginError> {
    folder.create(CONFIG, text.as_bytes()).map_err(|error| PluginError::file(&folder.path.join(CONFIG), None, error))
}

/// Writes into the owner's config the keys of `defaults` that it has not been given before.
pub(crate) fn update(folder: DataFolder<'_>, defaults: &str) -> Result<(), PluginError> {
    let offered: String = offered_text(folder);
    if offered == defaults {
        return Ok(());
    }
    let Some((text, encoding)) = text_of(folder, CONFIG)? else { return Ok(()) };
    let failed = |problem: &dyn Display| {
        PluginError::file(
            &folder.path.join(CONFIG),
            None,
            format_args!("the default config's new keys cannot be added: {problem}"),
        )
    };
    if let Some(updated) =
        with_new_keys(&text, defaults, &offered_table(&offered)).map_err(|error| failed(&error.message()))?
    {
        folder.replace(CONFIG, &encoding.encode(&updated)).map_err(|error| failed(&error))?;
    }
    folder.replace(OFFERED, defaults.as_bytes()).map_err(|error| {
        let problem =
            format_args!("without this copy, tables that are deleted from the config get their defaults: {error}");
        PluginError::file(&folder.path.join(OFFERED), None, problem)
    })
}

/// What the plugin reads in place of a key that the owner has deleted. Tables stay deleted, but a collection of them is
/// still there, and empty.
fn after_deletion(default: DeValue<'_>) -> Option<DeValue<'_>> {
    let is_table = |value: &Spanned<DeValue<'_>>| matches!(value.get_ref(), DeValue::Table(_));
    match default {
        DeValue::Table(table) => table.values().all(is_table).then(|| DeValue::Table(DeTable::default())),
        DeValue::Array(items) if items.iter().all(is_table) => Some(DeValue::Array(Default::default())),
        plain => Some(plain),
    }
}

fn type_of(value: &DeValue<'_>) -> &'static str {
    match value {
        DeValue::String(_) => "text in quotes",
        DeValue::Integer(_) | DeValue::Float(_) => "a number",
        DeValue::Boolean(_) => "true or false",
        DeValue::Datetime(_) => "a date or a time",
        DeValue::Array(_) => "a list",
        DeValue::Table(_) => "a table",
    }
}

struct Merger<'a> {
    path: &'a Path,
    text: &'a str,
    warnings: Vec<PluginError>,
}

impl<'a> Merger<'a> {
    fn at<T>(&self, place: &Spanned<T>, problem: String) -> PluginError {
        PluginError::file(self.path, Some(line_at(self.text.as_bytes(), place.span().start)), problem)
    }

    /// `offered` is the same table in the default config that the owner has seen.
    fn merge(
        &mut self,
        given: &mut DeTable<'a>,
        defaults: DeTable<'a>,
        offered: Option<&DeTable<'_>>,
        prefix: &str,
    ) -> Result<(), PluginError> {
        let unset: Vec<&str> =
            defaults.keys().filter(|key| !given.contains_key(*key)).map(|key| &**key.get_ref()).collect();
        let mut misspelt: Vec<String> = Vec::new();
        for key in given.keys().filter(|key| !defaults.contains_key(*key)) {
            if let Some(meant) = nearest(key.get_ref(), unset.iter().copied()) {
                let problem: String =
                    format!("`{prefix}{}` is not in the default config; did you mean `{meant}`?", key.get_ref());
                self.warnings.push(self.at(key, problem));
                misspelt.push(meant.to_owned());
            }
        }
        for (key, default) in defaults {
            let (word, place): (&str, _) = (key.get_ref(), default.span());
            let offered: Option<&DeValue<'_>> = offered.and_then(|offered| offered.get(word)).map(Spanned::get_ref);
            if let Some(value) = given.get_mut(&key) {
                self.check(value, default.into_inner(), offered, &format!("{prefix}{word}"))?;
            } else if offered.is_none() || misspelt.iter().any(|meant| meant == word) {
                given.insert(key, default);
            } else if let Some(value) = after_deletion(default.into_inner()) {
                given.insert(key, Spanned::new(place, value));
            }
        }
        Ok(())
    }

    fn check(
        &mut self,
        given: &mut Spanned<DeValue<'a>>,
        default: DeValue<'a>,
        offered: Option<&DeValue<'_>>,
        name: &str,
    ) -> Result<(), PluginError> {
        let (wanted, found): (&str, &str) = (type_of(&default), type_of(given.get_ref()));
        if wanted != found {
            return Err(self.at(given, format!("`{name}` has to be {wanted}, not {found}")));
        }
        match (given.get_mut(), default) {
            (DeValue::Table(given), DeValue::Table(defaults)) => {
                self.merge(given, defaults, offered.and_then(DeValue::as_table), &format!("{name}."))
            }
            (DeValue::Array(items), DeValue::Array(defaults)) => {
                let allowed: Vec<&str> = defaults.iter().map(|item| type_of(item.get_ref())).collect();
                let wrong =
                    items.iter().find(|item| !allowed.is_empty() && !allowed.contains(&type_of(item.get_ref())));
                wrong.map_or(Ok(()), |item| {
                    Err(self.at(
                        item,
                        format!("each item of `{name}` has to be {}, not {}", allowed[0], type_of(item.get_ref())),
                    ))
                })
            }
            _ => Ok(()),
        }
    }
}
