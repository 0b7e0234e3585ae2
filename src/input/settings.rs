//! The view through which a reader asks a table for its keys.

use std::{fmt, ops::RangeInclusive, path::Path};

use super::{
    DataFile, Files, FromSetting, InputError, Place, Scalar,
    item::{Item, Table, Value, join},
    narrow,
    suggest::is_typo,
    unknown,
};

/// One table of a topology, such as `[nodes.es]`.
///
/// Asking for a key makes it valid, and a key that nobody asks for is reported as unknown. So ask
/// for every key that you support, including those that you end up not using.
#[derive(Debug, Clone)]
pub struct Settings<'a> {
    /// The tables to search, with their paths. A node's own table comes before its group's.
    layers: Vec<(String, &'a Table)>,
    path: String,
    place: Place,
    files: &'a Files,
}

impl<'a> Settings<'a> {
    pub(super) fn root(item: &'a Item, files: &'a Files) -> Self {
        let outer =
            Self { layers: Vec::new(), path: String::new(), place: item.place.clone(), files };
        outer.enter(String::new(), item).expect("the root is a table")
    }

    fn enter(&self, path: String, item: &'a Item) -> Result<Self, InputError> {
        let Value::Table(table) = &item.value else {
            return Err(item.place.error(format!("`{path}` must be a table")));
        };
        Ok(Self {
            layers: vec![(path.clone(), table)],
            path,
            place: item.place.clone(),
            files: self.files,
        })
    }

    /// These settings, falling back on `base` for the keys that they lack.
    pub(crate) fn over(mut self, base: &Self) -> Self {
        self.layers.extend(base.layers.iter().cloned());
        self
    }

    fn find(&self, key: &str) -> Option<(String, &'a Item)> {
        for (_, table) in &self.layers {
            table.asked.borrow_mut().insert(key.to_owned());
        }
        let mut layers = self.layers.iter();
        layers.find_map(|(path, table)| Some((join(path, key), table.entries.get(key)?)))
    }

    /// Whether `key` is set.
    pub fn has(&self, key: &str) -> bool {
        self.find(key).is_some()
    }

    /// The value of `key`, if it is set.
    pub fn get<T: FromSetting>(&self, key: &str) -> Result<Option<T>, InputError> {
        let found = self.find(key);
        found.map(|(path, item)| convert(&path, item)).transpose()
    }

    /// The value of `key`, or `default`.
    pub fn get_or<T: FromSetting>(&self, key: &str, default: T) -> Result<T, InputError> {
        Ok(self.get(key)?.unwrap_or(default))
    }

    /// The value of `key`, which must be set. If it is not, the error suggests `example`.
    pub fn require<T: FromSetting>(&self, key: &str, example: &str) -> Result<T, InputError> {
        self.get(key)?.ok_or_else(|| {
            let path = join(&self.path, key);
            let cause = format!("`{path}` is missing; add a line such as {key} = {example}");
            self.place.error(cause)
        })
    }

    /// The value of `key`, if it is set, which must lie in `range`.
    pub fn within<T>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>, InputError>
    where
        T: FromSetting + PartialOrd + fmt::Display,
    {
        match self.get(key)? {
            Some(value) if !range.contains(&value) => {
                let (least, most) = range.into_inner();
                Err(self.error(key, format!("must be from {least} to {most}, not {value}")))
            }
            value => Ok(value),
        }
    }

    /// Like [`Self::require`], for a value that must lie in `range`.
    pub(crate) fn require_within<T>(
        &self,
        key: &str,
        range: RangeInclusive<T>,
        example: &str,
    ) -> Result<T, InputError>
    where
        T: FromSetting + PartialOrd + fmt::Display,
    {
        self.within(key, range)?.map_or_else(|| self.require(key, example), Ok)
    }

    /// The value of `key`, if it is set, as a unit such as `ms` or an amount such as `100ns`.
    pub(crate) fn unit<T: FromSetting>(&self, key: &str) -> Result<Option<T>, InputError> {
        let parse = |text: String| {
            let one = if text.starts_with(char::is_alphabetic) { "1" } else { "" };
            T::from_setting(&Scalar::Text(format!("{one}{text}")))
        };
        self.get(key)?.map(parse).transpose().map_err(|cause| self.error(key, cause))
    }

    /// The option that `key` names, in any letter case, if it is set.
    pub fn choice<T: Clone>(
        &self,
        key: &str,
        options: &[(&str, T)],
    ) -> Result<Option<T>, InputError> {
        let Some(typed) = self.get::<String>(key)? else {
            return Ok(None);
        };
        let chosen = options.iter().find(|(n, _)| n.eq_ignore_ascii_case(narrow(&typed).trim()));
        let names = options.iter().map(|(name, _)| *name);
        match chosen {
            Some((_, value)) => Ok(Some(value.clone())),
            None => Err(self.error(key, unknown("value", &typed, names))),
        }
    }

    /// The values of `key`, if it is set. A single value counts as a list of one.
    pub fn list<T: FromSetting>(&self, key: &str) -> Result<Option<Vec<T>>, InputError> {
        let values = |(path, item): (String, &Item)| match &item.value {
            Value::Array(items) => items.iter().map(|item| convert(&path, item)).collect(),
            _ => Ok(vec![convert(&path, item)?]),
        };
        self.find(key).map(values).transpose()
    }

    /// The table under `key`, or an empty table if there is none.
    pub fn table(&self, key: &str) -> Result<Self, InputError> {
        match self.find(key) {
            Some((path, item)) => self.enter(path, item),
            None => Ok(Self { layers: Vec::new(), path: join(&self.path, key), ..self.clone() }),
        }
    }

    /// The tables of an array such as `[[faults]]`.
    pub fn tables(&self, key: &str) -> Result<Vec<Self>, InputError> {
        let Some((path, item)) = self.find(key) else {
            return Ok(Vec::new());
        };
        let Value::Array(items) = &item.value else {
            let cause = format!("`{path}` must be a list of tables, each headed [[{path}]]");
            return Err(item.place.error(cause));
        };
        let enter = |item| self.enter(path.clone(), item);
        items.iter().map(enter).collect()
    }

    /// The keys that are set, in the order of the file, for a table whose keys the user chooses.
    pub fn keys(&self) -> Vec<&'a str> {
        let first = self.layers.first().map(|(_, table)| table.entries.keys());
        first.into_iter().flatten().map(String::as_str).collect()
    }

    /// Like [`Self::has`], but without making `key` a valid one.
    pub(crate) fn contains(&self, key: &str) -> bool {
        self.layers.iter().any(|(_, table)| table.entries.contains_key(key))
    }

    /// Whether any reader has asked this very table for `key`, whether or not it is set.
    pub(crate) fn was_asked(&self, key: &str) -> bool {
        self.layers.first().is_some_and(|(_, table)| table.asked.borrow().contains(key))
    }

    /// Whether `key` holds a table. Like [`Self::contains`], this does not make the key valid.
    pub(crate) fn is_table(&self, key: &str) -> bool {
        let item = self.layers.iter().find_map(|(_, table)| table.entries.get(key));
        item.is_some_and(|item| matches!(item.value, Value::Table(_)))
    }

    /// The data file that `key` names, if it is set. The file is saved with the run's results and
    /// sent to its workers.
    pub fn file(&self, key: &str) -> Result<Option<DataFile>, InputError> {
        let Some((path, item)) = self.find(key) else {
            return Ok(None);
        };
        let (file, saved_as) = self
            .files
            .open(&convert::<String>(&path, item)?, item.folder.as_deref())
            .map_err(|cause| self.error(key, cause))?;
        item.saved_as.replace(Some(saved_as));
        Ok(Some(file))
    }

    /// Replaces a key's value in the copy of the document that is saved.
    pub(crate) fn save_as(&self, key: &str, text: String) {
        self.find(key).inspect(|(_, item)| drop(item.saved_as.replace(Some(text))));
    }

    /// Whether the document has come from a controller, which has checked it.
    pub(crate) fn is_bundled(&self) -> bool {
        self.files.is_bundled()
    }

    /// The folder against which a relative path in `key` is resolved. That is the topology's, unless
    /// an override set the key.
    pub(crate) fn folder_of(&self, key: &str) -> &'a Path {
        self.find(key).and_then(|(_, item)| item.folder.as_deref()).unwrap_or(self.files.folder())
    }

    /// Every key that is set, with its value. This does not make the keys valid.
    pub(crate) fn to_toml(&self) -> toml::Table {
        let entries = self.layers.iter().rev().flat_map(|(_, table)| &table.entries);
        entries.map(|(key, item)| (key.clone(), item.to_toml())).collect()
    }

    /// Whether the key is set, and no reader has asked for it so far.
    pub(crate) fn is_unread(&self, key: &str) -> bool {
        let mut tables = self.layers.iter().map(|(_, table)| table);
        tables.any(|table| table.entries.contains_key(key) && !table.asked.borrow().contains(key))
    }

    /// Makes the keys valid that no reader has asked for. Returns a warning for each of them that
    /// looks like a typo for a key that a reader found missing.
    pub(crate) fn accept_rest(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (path, table) in &self.layers {
            for (key, item) in &table.entries {
                if !table.asked.borrow_mut().insert(key.clone()) {
                    continue;
                }
                item.accept_all();
                let asked = table.asked.borrow();
                let mut missing = asked.iter().take(200).filter(|other| !self.contains(other));
                warnings.extend(missing.find(|other| is_typo(key, other)).map(|meant| {
                    let (place, path) = (&item.place, join(path, key));
                    format!("{place}: only the program reads `{path}`; did you mean `{meant}`?")
                }));
            }
        }
        warnings
    }

    /// Creates an error about `key`, located at its line, or at the table's if it is not set.
    pub fn error(&self, key: &str, cause: impl fmt::Display) -> InputError {
        let (path, place) = match self.find(key) {
            Some((path, item)) => (path, &item.place),
            None => (join(&self.path, key), &self.place),
        };
        place.error(format!("`{path}`: {cause}"))
    }

    /// Returns a warning for each of `keys` that is set, saying that it has no effect for `reason`.
    pub(crate) fn unused(&self, keys: &[&str], reason: &str) -> Vec<String> {
        let found = keys.iter().filter_map(|key| self.find(key));
        found
            .map(|(path, item)| format!("{}: `{path}` has no effect, as {reason}", item.place))
            .collect()
    }

    /// The line of `key`, or the table's if it is not set.
    pub(crate) fn place_of(&self, key: &str) -> Place {
        self.find(key).map_or(&self.place, |(_, item)| &item.place).clone()
    }

    /// An error at the top of the file.
    pub(crate) fn first_line_error(&self, cause: impl fmt::Display) -> InputError {
        self.place.at_line(1, "").error(cause)
    }

    /// An error about the table as a whole.
    pub fn table_error(&self, cause: impl fmt::Display) -> InputError {
        match self.path.as_str() {
            "" => self.place.error(cause),
            path => self.place.error(format!("`{path}`: {cause}")),
        }
    }
}

fn convert<T: FromSetting>(path: &str, item: &Item) -> Result<T, InputError> {
    let value = match &item.value {
        Value::Scalar(value) => T::from_setting(value),
        Value::Array(_) => Err("expected one value, not a list".into()),
        Value::Table(_) => Err("expected a value, not a table".into()),
    };
    value.map_err(|cause| item.place.error(format!("`{path}`: {cause}")))
}
