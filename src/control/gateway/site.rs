//! What a path means in the catalog. Paths are looked up in the list of files and never on disk, so
//! none can lead out of the folder.

use std::fmt::Write;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::{
    report::escape,
    units::ByteSize,
    workload::{Catalog, FileSet},
};

/// An index lists at most this many names.
const MAX_LISTED: usize = 10_000;
/// The characters that are encoded in a path.
const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A file, as a row of contents whose ids follow each other.
#[derive(Debug, Clone, Copy)]
pub(super) struct File {
    pub(super) first: u64,
    pub(super) size: u64,
    /// The number of bytes in each content but the last.
    pub(super) block: u64,
    pub(super) content_type: &'static str,
}

pub(super) enum Resource {
    File(File),
    /// The index of a folder, in HTML.
    Index(String),
    /// The path names a folder, and must end with a slash so that relative links work.
    MovedTo(String),
}

const BINARY: &str = "application/octet-stream";

pub(super) fn encode(path: &str) -> String {
    utf8_percent_encode(path, RESERVED).to_string()
}

/// `entries` has the name of each file with its size, and that of each folder without one.
fn index(path: &str, mut entries: impl Iterator<Item = (String, Option<u64>)>) -> Resource {
    let title = format!("Index of /{}", escape(path));
    let mut page = format!(
        "<!doctype html>\n<meta charset=\"utf-8\">\n<title>{title}</title>\n<h1>{title}</h1>\n<ul>\n"
    );
    for (name, size) in entries.by_ref().take(MAX_LISTED) {
        let size = size.map(|size| format!(" {}", ByteSize(size))).unwrap_or_default();
        let _ = writeln!(page, "<li><a href=\"{}\">{}</a>{size}", encode(&name), escape(&name));
    }
    let rest =
        if entries.next().is_some() { "<p>There are more, which are not listed.\n" } else { "" };
    Resource::Index(page + "</ul>\n" + rest)
}

fn find_among_files(set: &FileSet, path: &str) -> Option<Resource> {
    let is_folder = path.is_empty() || path.ends_with('/');
    let name = if is_folder { format!("{path}index.html") } else { path.to_owned() };
    if let Some((entry, first)) = set.find(&name) {
        let content_type = mime_guess::from_path(&name).first_raw().unwrap_or(BINARY);
        let (size, block) = (entry.size, set.block_size());
        return Some(Resource::File(File { first, size, block, content_type }));
    }
    let folder = if is_folder { path.to_owned() } else { format!("{path}/") };
    let below = &set.files()[set.files().partition_point(|file| file.path < folder)..];
    let below = &below[..below.partition_point(|file| file.path.starts_with(&folder))];
    below.first()?;
    if !is_folder {
        return Some(Resource::MovedTo(format!("/{}", encode(&folder))));
    }
    let child = |path: &'_ str| path[folder.len()..].split_inclusive('/').next().map(String::from);
    let children = below.chunk_by(|a, b| child(&a.path) == child(&b.path)).filter_map(|files| {
        let name = child(&files[0].path)?;
        let size = (!name.ends_with('/')).then_some(files[0].size);
        Some((name, size))
    });
    Some(index(path, children))
}

/// Finds a decoded path that has no leading slash. Without files, a content's path is its id.
pub(super) fn find(catalog: &Catalog, path: &str) -> Option<Resource> {
    if let Some(set) = catalog.files() {
        return find_among_files(set, path);
    } else if path.is_empty() {
        let entry = |id: u64| (id.to_string(), catalog.size_of(id));
        return Some(index(path, (1..=catalog.contents()).map(entry)));
    }
    let first = catalog.find(path).ok()?;
    let size = catalog.size_of(first)?;
    Some(Resource::File(File { first, size, block: size.max(1), content_type: BINARY }))
}
