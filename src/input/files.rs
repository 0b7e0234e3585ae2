//! The data files that a topology names, from disk or from a bundle.

use std::{
    cell::RefCell,
    collections::{BTreeMap, TryReserveError},
    fs::File,
    io::{self, IsTerminal, Read},
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
};

use bytes::Bytes;

use super::{InputError, Place, decode_text};
use crate::units::ByteSize;

pub(crate) const MAX_DATA_FILE: ByteSize = ByteSize(1 << 30);

/// A file that a setting named, read whole.
#[derive(Debug, Clone)]
pub struct DataFile {
    /// The file's location, for error messages.
    pub place: Place,
    /// The file's content.
    pub bytes: Bytes,
}

impl DataFile {
    /// Wraps content that is already in memory. Error messages call it `name`.
    pub(crate) fn new(name: &str, bytes: impl Into<Bytes>) -> Self {
        Self { place: Place::named(name), bytes: bytes.into() }
    }

    /// Reads a file that the command line names.
    pub(crate) fn open(path: &Path) -> Result<Self, InputError> {
        Self::open_within(path, MAX_DATA_FILE)
    }

    pub(crate) fn open_within(path: &Path, limit: ByteSize) -> Result<Self, InputError> {
        let place = Place::named(path.display().to_string());
        let bytes = read_file(path, limit)
            .map_err(|cause| place.error(format!("cannot read it: {cause}")))?;
        Ok(Self { place, bytes })
    }

    /// The content as text, from any of the usual encodings, with `\n` ending each line.
    pub fn text(&self) -> Result<String, InputError> {
        decode_text(&self.bytes, &self.place)
    }
}

fn path_hint(written: &str) -> &'static str {
    if written.starts_with('~') {
        "; only a shell expands ~, so write the folder out"
    } else if written.contains(|c: char| c == '\\' || c.is_control()) {
        "; write a path with /, not with backslashes"
    } else {
        ""
    }
}

/// The reason that a file or a pipe could not be read.
#[derive(Debug, thiserror::Error)]
pub(super) enum ReadError {
    #[error("it is larger than the limit of {0}")]
    TooLarge(ByteSize),
    #[error("it is a device, not a file or a pipe")]
    Device,
    #[error(transparent)]
    OutOfMemory(#[from] TryReserveError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The reason that a data file named by a setting could not be opened.
#[derive(Debug, thiserror::Error)]
pub(super) enum OpenError {
    #[error("`{0}` did not come with the topology")]
    NotBundled(String),
    #[error("cannot read `{}`: {cause}{hint}", .path.display())]
    Unreadable { path: PathBuf, cause: ReadError, hint: &'static str },
}

/// Finds data files and keeps those it found, so that they can be saved or sent to a worker.
#[derive(Debug, Default)]
pub(crate) struct Files {
    /// The folder of the topology, or `None` if every file is in `kept` already.
    folder: Option<PathBuf>,
    /// The content of each file, keyed by the relative path under which it is saved.
    kept: RefCell<BTreeMap<String, Bytes>>,
    /// The hash of each file that was read from disk, keyed by its path as the user wrote it.
    hashes: RefCell<BTreeMap<String, String>>,
}

impl Files {
    pub(crate) fn in_folder(folder: &Path) -> Self {
        Self { folder: Some(folder.to_owned()), ..Self::default() }
    }

    pub(crate) fn bundled(files: BTreeMap<String, Bytes>) -> Self {
        Self { kept: files.into(), ..Self::default() }
    }

    /// Returns the file and the path under which it is saved. A relative path is resolved against
    /// `start`, or against the topology's folder if that is `None`.
    pub(super) fn open(
        &self,
        path: &str,
        start: Option<&Path>,
    ) -> Result<(DataFile, String), OpenError> {
        let Some(folder) = &self.folder else {
            let bytes = self.kept.borrow().get(path).cloned();
            let bytes = bytes.ok_or_else(|| OpenError::NotBundled(path.to_owned()))?;
            let place = Place::named(path);
            return Ok((DataFile { place, bytes }, path.to_owned()));
        };
        let (written, path) = (path, start.unwrap_or(folder).join(path));
        let bytes = read_file(&path, MAX_DATA_FILE).map_err(|cause| OpenError::Unreadable {
            path: path.clone(),
            cause,
            hint: path_hint(written),
        })?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (bytes, saved) = self.keep(written, &name, bytes);
        Ok((DataFile { place: Place::named(path.display().to_string()), bytes }, saved))
    }

    /// Keeps the content of what the user has called `written`, under a path that is based on `name`.
    /// Returns the copy that is kept, and that path.
    pub(crate) fn keep(&self, written: &str, name: &str, bytes: Bytes) -> (Bytes, String) {
        let hash = format!("{:032x}", xxhash_rust::xxh3::xxh3_128(&bytes));
        self.hashes.borrow_mut().insert(written.into(), hash);
        let mut kept = self.kept.borrow_mut();
        let mut saved = format!("data/{name}");
        for copy in 2.. {
            if kept.get(&saved).is_none_or(|other| *other == bytes) {
                break;
            }
            saved = format!("data/{copy}-{name}");
        }
        (kept.entry(saved.clone()).or_insert(bytes).clone(), saved)
    }

    /// Whether the files have come with the topology, and not from this host's disk.
    pub(super) fn is_bundled(&self) -> bool {
        self.folder.is_none()
    }

    /// The folder against which the topology's relative paths are resolved.
    pub(super) fn folder(&self) -> &Path {
        self.folder.as_deref().unwrap_or(Path::new(""))
    }

    pub(crate) fn hashes(&self) -> BTreeMap<String, String> {
        self.hashes.borrow().clone()
    }

    pub(crate) fn kept(&self) -> BTreeMap<String, Bytes> {
        self.kept.borrow().clone()
    }
}

/// Reads a file or a pipe, and fails if it is larger than `limit`.
fn read_file(path: &Path, limit: ByteSize) -> Result<Bytes, ReadError> {
    let file = File::open(path)?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > limit.0) {
        return Err(ReadError::TooLarge(limit));
    }
    if file.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device())
        && !file.is_terminal()
    {
        return Err(ReadError::Device);
    }
    // A regular file fits in the first piece. A pipe is read in many pieces, because a buffer that
    // doubles as it grows could use several times the limit.
    let mut room = file.metadata().map_or(0, |metadata| metadata.len()) + 1;
    let (mut pieces, mut total) = (Vec::new(), 0);
    loop {
        let mut piece = Vec::new();
        piece.try_reserve_exact(room as usize)?;
        let length = (&file).take(room).read_to_end(&mut piece)? as u64;
        pieces.push(piece);
        total += length;
        if total > limit.0 {
            return Err(ReadError::TooLarge(limit));
        } else if length < room {
            return Ok(if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat() }.into());
        }
        room = 1 << 20;
    }
}
