//! The folder that `--out` names.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use super::Outcome;
use crate::{
    input::{InputError, Place},
    topology::Scenario,
};

/// The summary is written last, so a folder that has one is whole.
const FILES: [&str; 3] = ["topology.toml", "timeline.csv", "summary.json"];

/// A folder that has been found fit to take a run's results.
#[derive(Debug)]
pub(crate) struct Folder {
    path: PathBuf,
    /// Keeps other runs out until the results are saved.
    _lock: File,
}

fn refusal(path: &Path) -> InputError {
    Place::named(path.display().to_string()).error("it exists already; add --force to overwrite it")
}

fn cannot_write(path: &Path, error: &io::Error) -> InputError {
    Place::named(path.display().to_string()).error(format!("cannot write it: {error}"))
}

/// Creates a file, and overwrites one only if forced.
pub(crate) fn create_file(path: &Path, force: bool) -> Result<File, InputError> {
    let created = if force { File::create(path) } else { File::create_new(path) };
    created.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => refusal(path),
        _ => cannot_write(path, &error),
    })
}

impl Folder {
    /// Makes the folder before the run, so that no result is computed and then lost.
    pub(crate) fn prepare(
        path: &Path,
        scenario: &Scenario,
        force: bool,
    ) -> Result<Self, InputError> {
        for name in FILES.into_iter().rev() {
            let file = path.join(name);
            if file.is_dir() {
                return Err(cannot_write(&file, &io::ErrorKind::IsADirectory.into()));
            }
            if file.exists() && !force {
                return Err(refusal(&file));
            }
        }
        for (name, bytes) in scenario.files.iter().filter(|_| !force) {
            if fs::read(path.join(name)).is_ok_and(|other| other != *bytes) {
                return Err(refusal(&path.join(name)));
            }
        }
        let probe = path.join(".writing");
        let writable = fs::create_dir_all(path)
            .and_then(|()| fs::write(&probe, ""))
            .and_then(|()| fs::remove_file(&probe));
        writable.map_err(|error| cannot_write(path, &error))?;
        let lock = File::open(path).map_err(|error| cannot_write(path, &error))?;
        // A file system that has no locks gives another error, and is used without.
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Place::named(path.display().to_string())
                .error("another cachemu is running in this folder"));
        }
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether saving will write to this file.
    pub(crate) fn will_write(&self, file: &Path) -> bool {
        let folder = file.parent().map(|parent| Path::new(".").join(parent).canonicalize().ok());
        folder == Some(self.path.canonicalize().ok())
            && FILES.iter().chain(&["run.json"]).any(|name| file.ends_with(name))
    }

    /// A name like `name` in the data folder that none of the scenario's files has, and its path.
    pub(crate) fn data_file(
        &self,
        name: &str,
        scenario: &Scenario,
    ) -> Result<(String, PathBuf), InputError> {
        let folder = self.path.join("data");
        fs::create_dir_all(&folder).map_err(|error| cannot_write(&folder, &error))?;
        let mut names = [format!("data/{name}")]
            .into_iter()
            .chain((2..).map(|copy| format!("data/{copy}-{name}")));
        let name =
            names.find(|name| !scenario.files.contains_key(name)).expect("the names never end");
        Ok((name.clone(), self.path.join(name)))
    }

    pub(crate) fn save(&self, outcome: &Outcome) -> Result<(), InputError> {
        for (name, bytes) in &outcome.replay.files {
            self.write(name, bytes)?;
        }
        let contents = [
            outcome.replay.text.clone().into(),
            outcome.timeline.to_csv(),
            outcome.summary.to_json().into(),
        ];
        FILES.iter().zip(contents).try_for_each(|(name, bytes)| self.write(name, &bytes))
    }

    /// Writes beside the file and renames, so that a reader never sees half of one.
    fn write(&self, name: &str, bytes: &[u8]) -> Result<(), InputError> {
        let (path, draft) = (self.path.join(name), self.path.join(".writing"));
        let written = fs::create_dir_all(path.parent().unwrap_or(&self.path))
            .and_then(|()| fs::write(&draft, bytes))
            .and_then(|()| fs::rename(&draft, &path));
        written.map_err(|error| cannot_write(&path, &error))
    }
}
