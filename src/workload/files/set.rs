//! Real files as contents. Each block of a file is one content, and is read only when it is needed.

use std::{
    collections::VecDeque,
    fmt,
    fs::File,
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{Mutex, OnceLock},
};

use bytes::Bytes;
use rustc_hash::FxHashMap;

use super::manifest::{Entry, Manifest, hash};
use crate::input::composed;

/// An origin serves a block in many segments, so the last blocks are kept, up to this many bytes.
const MAX_RECENT_BYTES: u64 = 32 << 20;
const MAX_RECENT_BLOCKS: u64 = 256;

/// Where the bytes are.
pub(super) enum Store {
    Folder(PathBuf),
    /// The content of each file of the manifest.
    Memory(Vec<Bytes>),
}

pub(crate) struct FileSet {
    manifest: Manifest,
    store: Store,
    /// All blocks one after another. A worker on another host has this in place of the folder.
    copy: OnceLock<File>,
    /// The id of each file's first block, and the position of that block in `copy`.
    starts: Vec<(u64, u64)>,
    count: u64,
    /// The position of each file by its path in Unicode's composed form, where that is another.
    composed_paths: FxHashMap<String, usize>,
    recent: Mutex<VecDeque<(u64, Bytes)>>,
}

impl fmt::Debug for FileSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FileSet({} files)", self.files().len())
    }
}

impl FileSet {
    pub(super) fn new(manifest: Manifest, store: Store) -> Self {
        let (mut starts, mut next) = (Vec::new(), (1, 0));
        for file in &manifest.files {
            starts.push(next);
            next = (next.0 + file.hashes.len() as u64, next.1 + file.size);
        }
        let paths = manifest.files.iter().enumerate();
        let paths = paths.filter(|(_, file)| composed(&file.path) != file.path);
        let composed_paths = paths.map(|(at, file)| (composed(&file.path).into(), at)).collect();
        let (copy, recent) = Default::default();
        Self { manifest, store, copy, starts, count: next.0 - 1, composed_paths, recent }
    }

    /// The files, sorted by path.
    pub(crate) fn files(&self) -> &[Entry] {
        &self.manifest.files
    }

    pub(crate) fn block_size(&self) -> u64 {
        self.manifest.block
    }

    /// The number of blocks, whose ids run from 1.
    pub(crate) fn block_count(&self) -> u64 {
        self.count
    }

    /// Whether the bytes come from a folder, which another host may lack.
    pub(crate) fn is_on_disk(&self) -> bool {
        matches!(self.store, Store::Folder(_))
    }

    /// The manifest as it is saved with a run, and sent to workers.
    pub(crate) fn manifest_json(&self) -> Bytes {
        serde_json::to_vec(&self.manifest).expect("a manifest is plain data").into()
    }

    /// Reads from a file that holds all blocks in order, and no longer from the folder.
    pub(crate) fn use_copy(&self, copy: File) {
        let _ = self.copy.set(copy);
    }

    /// Finds a file, however the accents in its path are encoded. Returns its first block's id too.
    pub(crate) fn find(&self, path: &str) -> Option<(&Entry, u64)> {
        let exactly = |path: &str| self.files().binary_search_by(|it| (*it.path).cmp(path)).ok();
        let usual = composed(path);
        let position = exactly(path).or_else(|| exactly(&usual));
        let position = position.or_else(|| self.composed_paths.get(&*usual).copied())?;
        Some((&self.files()[position], self.starts[position].0))
    }

    /// The position of a block's file, the block's bytes within that file, and its hash.
    fn locate(&self, id: u64) -> Option<(usize, Range<u64>, u64)> {
        let position = self.starts.partition_point(|(first, _)| *first <= id).checked_sub(1)?;
        let (file, index) = (&self.files()[position], id - self.starts[position].0);
        let hash = *file.hashes.get(usize::try_from(index).ok()?)?;
        let start = index * self.block_size();
        Some((position, start..file.size.min(start + self.block_size()), hash))
    }

    pub(in crate::workload) fn size_of(&self, id: u64) -> Option<u64> {
        self.locate(id).map(|(_, range, _)| range.end - range.start)
    }

    pub(in crate::workload) fn is_intact(&self, id: u64, bytes: &[u8]) -> bool {
        self.locate(id).is_some_and(|(.., expected)| hash(bytes) == expected)
    }

    fn load(&self, position: usize, Range { start, end }: Range<u64>) -> io::Result<Bytes> {
        let read = |file: &File, offset| {
            let mut bytes = vec![0; (end - start) as usize];
            file.read_exact_at(&mut bytes, offset).map(|()| bytes.into())
        };
        match (self.copy.get(), &self.store) {
            (_, Store::Memory(files)) => Ok(files[position].slice(start as usize..end as usize)),
            (Some(copy), _) => read(copy, self.starts[position].1 + start),
            (None, Store::Folder(root)) => {
                // Opening a named pipe that has taken the file's place would wait for ever.
                let path = root.join(&self.files()[position].path);
                match path.metadata()?.is_file() {
                    true => read(&File::open(path)?, start),
                    false => Err(io::Error::other("it is no longer a file")),
                }
            }
        }
    }

    /// Reads a block. It is checked against the manifest, so a file that has been changed or replaced
    /// by a link since the run began is an error, and is never served.
    pub(crate) fn block(&self, id: u64) -> Result<Bytes, String> {
        let mut recent = self.recent.lock().expect("no holder panics");
        if let Some((_, bytes)) = recent.iter().find(|(other, _)| *other == id) {
            return Ok(bytes.clone());
        }
        let (position, range, _) = self.locate(id).ok_or_else(|| format!("has no block {id}"))?;
        let path = &self.files()[position].path;
        let bytes = match self.load(position, range) {
            Ok(bytes) if self.is_intact(id, &bytes) => bytes,
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(format!("cannot read the catalog's file {path}: {error}"));
            }
            _ => {
                return Err(format!("finds that the catalog's file {path} has changed in the run"));
            }
        };
        recent.truncate((MAX_RECENT_BYTES / self.block_size()).min(MAX_RECENT_BLOCKS) as usize);
        recent.push_front((id, bytes.clone()));
        Ok(bytes)
    }
}
