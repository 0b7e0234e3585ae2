//! The list of a folder's files, with a hash of each block.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::units::ByteSize;

const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The path within the folder, with `/` between its parts.
    pub(crate) path: String,
    pub(crate) size: u64,
    /// The XXH3 hash of each block. An empty file has one empty block.
    pub(super) hashes: Vec<u64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u32,
    /// The number of bytes in every block of a file but the last.
    pub(super) block: u64,
    /// The files, sorted by path.
    pub(super) files: Vec<Entry>,
}

pub(super) fn hash(block: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(block)
}

/// Lists the files below `root`, which is a canonical path. `left_out` gets all else but hidden names.
fn list(root: &Path, left_out: &mut Vec<PathBuf>) -> Result<Vec<String>, String> {
    let (mut files, mut folders) = (Vec::new(), vec![String::new()]);
    while let Some(folder) = folders.pop() {
        let cannot = |error| format!("cannot read {}: {error}", root.join(&folder).display());
        for entry in fs::read_dir(root.join(&folder)).map_err(cannot)? {
            let entry = entry.map_err(cannot)?;
            let (kind, name) = (entry.file_type().map_err(cannot)?, entry.file_name());
            let leads_to_own_file =
                || entry.path().canonicalize().is_ok_and(|to| to.starts_with(root) && to.is_file());
            match name.to_str() {
                Some(name) if name.starts_with('.') => {}
                Some(name) if kind.is_dir() => folders.push(format!("{folder}{name}/")),
                Some(name) if kind.is_file() || leads_to_own_file() => {
                    files.push(format!("{folder}{name}"));
                }
                _ => left_out.push(entry.path()),
            }
        }
    }
    files.sort_unstable();
    Ok(files)
}

impl Entry {
    fn read(path: String, mut content: impl Read, block: u64) -> io::Result<Self> {
        let (mut entry, mut buffer) = (Self { path, size: 0, hashes: Vec::new() }, Vec::new());
        loop {
            buffer.clear();
            let length = content.by_ref().take(block).read_to_end(&mut buffer)? as u64;
            entry.hashes.extend((length > 0 || entry.size == 0).then(|| hash(&buffer)));
            entry.size += length;
            if length < block {
                return Ok(entry);
            }
        }
    }
}

impl Manifest {
    /// Reads every file below `root`, unless they make more than `most` blocks.
    pub(super) fn of_folder(
        root: &Path,
        (block, most): (u64, u64),
        left_out: &mut Vec<PathBuf>,
    ) -> Result<Self, String> {
        let paths = list(root, left_out)?;
        let blocks_of = |path: &String| {
            root.join(path).metadata().map_or(1, |file| file.len().div_ceil(block).max(1))
        };
        if paths.iter().map(blocks_of).sum::<u64>() > most {
            return Err(format!("the files make over {most} blocks; raise `block`, or use fewer"));
        }
        let read = |path: String| {
            let whole = root.join(&path);
            let entry = File::open(&whole).and_then(|file| Entry::read(path, file, block));
            entry.map_err(|error| format!("cannot read {}: {error}", whole.display()))
        };
        let files = paths.into_iter().map(read).collect::<Result<_, _>>()?;
        Ok(Self { format: FORMAT, block, files })
    }

    /// Describes files that are in memory, and are sorted by path.
    pub(super) fn of_memory(files: &[(&str, Vec<u8>)], block: u64) -> Self {
        let read = |(path, bytes): &(&str, Vec<u8>)| Entry::read((*path).into(), &bytes[..], block);
        Self { format: FORMAT, block, files: files.iter().flat_map(read).collect() }
    }

    pub(super) fn from_json(text: &str) -> Result<Self, String> {
        let manifest: Self = serde_json::from_str(text)
            .map_err(|error| format!("this is not the manifest of a saved run: {error}"))?;
        match manifest.format {
            FORMAT => Ok(manifest),
            other => Err(format!("this release reads format {FORMAT} of a manifest, not {other}")),
        }
    }

    /// Describes the first difference from an `earlier` manifest, if there is one.
    pub(super) fn change_since(&self, earlier: &Self) -> Option<String> {
        if self.block != earlier.block {
            return Some(format!("the blocks had {}", ByteSize(earlier.block)));
        }
        let missing_in = |one: &Self, other: &Self| {
            let is_listed =
                |it: &&Entry| other.files.binary_search_by(|o| o.path.cmp(&it.path)).is_ok();
            one.files.iter().find(|it| !is_listed(it)).map(|it| it.path.clone())
        };
        let changed = || self.files.iter().zip(&earlier.files).find(|(now, then)| now != then);
        (missing_in(earlier, self).map(|path| format!("{path} has gone")))
            .or_else(|| missing_in(self, earlier).map(|path| format!("{path} is new")))
            .or_else(|| changed().map(|(now, _)| format!("{} has changed", now.path)))
    }
}
