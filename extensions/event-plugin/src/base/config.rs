//! A plugin's `config.toml`, and its defaults.

use std::io::{ErrorKind, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::PluginError;
use super::text::{from_table, line_at, nearest, parse_table, read_text};

pub(crate) const CONFIG: &str = "config.toml";
pub(crate) const DEFAULT_CONFIG: &str = "default-config.toml";

/// A config, with the defaults for the keys that it lacks; and a warning for each key that looks misspelt.
pub(crate) fn read<T: DeserializeOwned>(path: &Path, defaults: &str) -> Result<(T, Vec<PluginError>), PluginError> {
    let is_missing: bool = path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound);
    let text: String = if is_missing { String::new() } else { read_text(path)? };
    let mut table: Spanned<DeTable<'_>> = parse_table(path, &text)?;
    let mut merger: Merger<'_> = Merger { path, text: &text, warnings: Vec::new() };
    merger.merge(table.get_mut(), parse_table(Path::new(DEFAULT_CONFIG), defaults)?.into_inner(), "")?;
    Ok((from_table(path, &text, table)?, merger.warnings))
}

/// Writes a config, whole or not at all, unless there is one.
pub(crate) fn create(path: &Path, text: &str) -> Result<(), PluginError> {
    let write = || -> std::io::Result<()> {
        let folder: &Path = path.parent().unwrap_or(path);
        std::fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
        file.write_all(text.as_bytes())?;
        file.persist_noclobber(path).map(drop).map_err(|error| error.error)
    };
    match if path.symlink_metadata().is_ok() { Ok(()) } else { write() } {
        Err(error) if error.kind() != ErrorKind::AlreadyExists || !path.exists() => {
            Err(PluginError::file(path, None, error))
        }
        _ => Ok(()),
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

    fn merge(&mut self, given: &mut DeTable<'a>, defaults: DeTable<'a>, prefix: &str) -> Result<(), PluginError> {
        let unset: Vec<&str> =
            defaults.keys().filter(|key| !given.contains_key(*key)).map(|key| &**key.get_ref()).collect();
        for key in given.keys().filter(|key| !defaults.contains_key(*key)) {
            if let Some(meant) = nearest(key.get_ref(), unset.iter().copied()) {
                let problem: String =
                    format!("`{prefix}{}` is not in the default config; did you mean `{meant}`?", key.get_ref());
                self.warnings.push(self.at(key, problem));
            }
        }
        for (key, default) in defaults {
            let name: String = format!("{prefix}{}", key.get_ref());
            match given.get_mut(&key) {
                Some(value) => self.check(value, default.into_inner(), &name)?,
                None => _ = given.insert(key, default),
            }
        }
        Ok(())
    }

    fn check(&mut self, given: &mut Spanned<DeValue<'a>>, default: DeValue<'a>, name: &str) -> Result<(), PluginError> {
        let (wanted, found): (&str, &str) = (type_of(&default), type_of(given.get_ref()));
        if wanted != found {
            return Err(self.at(given, format!("`{name}` has to be {wanted}, not {found}")));
        }
        match (given.get_mut(), default) {
            (DeValue::Table(given), DeValue::Table(defaults)) => self.merge(given, defaults, &format!("{name}.")),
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
