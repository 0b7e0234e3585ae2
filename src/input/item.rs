//! The tree of values in a TOML document, each with its location.

use std::{cell::RefCell, path::Path, sync::Arc};

use super::{InputError, Place, Scalar, did_you_mean};

#[derive(Debug)]
pub(super) struct Item {
    pub(super) value: Value,
    pub(super) place: Place,
    /// The folder that a relative path in this item is resolved against, if it is an override.
    pub(super) folder: Option<Arc<Path>>,
    /// The path to write when the document is saved, if this item names a data file.
    pub(super) saved_as: RefCell<Option<String>>,
}

#[derive(Debug)]
pub(super) enum Value {
    Scalar(Scalar),
    Array(Vec<Item>),
    Table(Table),
}

#[derive(Debug, Default)]
pub(super) struct Table {
    pub(super) entries: indexmap::IndexMap<String, Item>,
    /// Every key that a reader asked for, present or not.
    pub(super) asked: RefCell<indexmap::IndexSet<String>>,
}

impl Item {
    pub(super) fn new(value: Value, place: Place, folder: Option<Arc<Path>>) -> Self {
        Self { value, place, folder, saved_as: RefCell::default() }
    }

    pub(super) fn to_toml(&self) -> toml::Value {
        if let Some(path) = self.saved_as.borrow().clone() {
            return path.into();
        }
        match &self.value {
            Value::Scalar(Scalar::Text(text)) => text.clone().into(),
            Value::Scalar(Scalar::Integer(number)) => (*number).into(),
            Value::Scalar(Scalar::Float(number)) => (*number).into(),
            Value::Scalar(Scalar::Boolean(flag)) => (*flag).into(),
            Value::Array(items) => toml::Value::Array(items.iter().map(Self::to_toml).collect()),
            Value::Table(table) => {
                let entries = table.entries.iter();
                toml::Value::Table(entries.map(|(k, v)| (k.clone(), v.to_toml())).collect())
            }
        }
    }

    /// Makes every key under this item valid.
    pub(super) fn accept_all(&self) {
        match &self.value {
            Value::Scalar(_) => {}
            Value::Array(items) => items.iter().for_each(Self::accept_all),
            Value::Table(table) => {
                table.asked.borrow_mut().extend(table.entries.keys().cloned());
                table.entries.values().for_each(Self::accept_all);
            }
        }
    }

    /// Returns an error for the first key under this item that no reader asked for and for which
    /// `suspect` returns true.
    pub(super) fn find_unread(
        &self,
        path: &str,
        suspect: &impl Fn(&Table, &str) -> bool,
    ) -> Option<InputError> {
        let table = match &self.value {
            Value::Scalar(_) => return None,
            Value::Array(items) => return items.iter().find_map(|i| i.find_unread(path, suspect)),
            Value::Table(table) => table,
        };
        let asked = table.asked.borrow();
        table.entries.iter().find_map(|(key, item)| {
            let path = join(path, key);
            if asked.contains(key) {
                return item.find_unread(&path, suspect);
            }
            suspect(table, key).then(|| {
                let hint = did_you_mean(key, asked.iter().map(String::as_str));
                item.place.error(format!("unknown key `{path}`{hint}"))
            })
        })
    }

    /// Returns the entry `key` of a table, creating it if it is missing. For an array, `key` is the
    /// position of an element, counted from 1.
    pub(super) fn child(&mut self, key: &str, place: &Place) -> Result<&mut Item, InputError> {
        match &mut self.value {
            Value::Table(table) => Ok(table
                .entries
                .entry(key.to_owned())
                .or_insert_with(|| Item::new(Value::Table(Table::default()), place.clone(), None))),
            Value::Array(items) => {
                let index = element(key, items.len(), place)?;
                Ok(&mut items[index])
            }
            Value::Scalar(_) => {
                Err(place
                    .error(format!("what comes before `{key}` is a plain value and has no keys")))
            }
        }
    }

    pub(super) fn remove(&mut self, key: &str, place: &Place) -> Result<(), InputError> {
        let removed = match &mut self.value {
            Value::Table(table) => table.entries.shift_remove(key),
            Value::Array(items) => Some(items.remove(element(key, items.len(), place)?)),
            Value::Scalar(_) => None,
        };
        removed.map(drop).ok_or_else(|| {
            place.error(format!("an empty value removes a key, but `{key}` is not set"))
        })
    }
}

fn element(key: &str, length: usize, place: &Place) -> Result<usize, InputError> {
    match key.parse() {
        Ok(number) if (1..=length).contains(&number) => Ok(number - 1),
        _ => {
            Err(place
                .error(format!("`{key}` is no position in a list of {length}; the first is 1")))
        }
    }
}

pub(super) fn join(path: &str, key: &str) -> String {
    match path {
        "" => key.to_owned(),
        _ => format!("{path}.{key}"),
    }
}
