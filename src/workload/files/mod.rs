//! `catalog.files`: a folder of real files as the catalog.

mod manifest;
mod set;

use std::{fmt::Write, path::Path};

use manifest::Manifest;
pub(crate) use set::FileSet;
use set::Store;

use crate::{
    input::{InputError, Settings},
    units::ByteSize,
};

/// This is 32 whole NDN segments.
const BLOCK: ByteSize = ByteSize(256_000);
/// The value of `files` that stands for the small site which is compiled in.
const DEMO: &str = "builtin:site";

fn demo(block: u64) -> FileSet {
    let mut numbers = String::new();
    (1..=1_000_000).for_each(|number| _ = writeln!(numbers, "{number}"));
    let page = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/topologies/site/index.html"));
    let files = [("index.html", page.to_vec()), ("numbers.txt", numbers.into_bytes())];
    let manifest = Manifest::of_memory(&files, block);
    FileSet::new(manifest, Store::Memory(files.map(|(_, bytes)| bytes.into()).into()))
}

/// Reads the keys `files`, `block` and `manifest`. The files may make at most `most` blocks.
///
/// The topology that is saved, or sent to a worker, gets the folder's whole path.
pub(super) fn read(
    settings: &Settings<'_>,
    most: u64,
    warnings: &mut Vec<String>,
) -> Result<Option<FileSet>, InputError> {
    let Some(written) = settings.get::<String>("files")? else {
        warnings.extend(settings.unused(&["block", "manifest"], "there is no `files`"));
        return Ok(None);
    };
    let block = settings.within("block", ByteSize(1_000)..=ByteSize(16 << 20))?.unwrap_or(BLOCK).0;
    warnings.extend(settings.unused(&["contents", "size"], "the files are the contents"));
    let saved = settings
        .file("manifest")?
        .map(|file| Manifest::from_json(&file.text()?).map_err(|cause| file.place.error(cause)));
    let saved = saved.transpose()?;
    if written == DEMO {
        return Ok(Some(demo(block)));
    }
    let folder = Path::new(".").join(settings.folder_of("files")).join(&written);
    // The controller has checked the folder already.
    if let Some(manifest) = saved.clone().filter(|_| settings.is_bundled()) {
        return Ok(Some(FileSet::new(manifest, Store::Folder(folder))));
    }
    let fail = |cause: String| settings.error("files", cause);
    let root = match folder.canonicalize() {
        Ok(root) if root.is_dir() && root.to_str().is_some() => root,
        Ok(root) if root.is_dir() => return Err(fail("the folder's path is not UTF-8".into())),
        Ok(_) => return Err(fail(format!("`{written}` is a file; name the folder that holds it"))),
        Err(error) => return Err(fail(format!("cannot read the folder `{written}`: {error}"))),
    };
    let mut left_out = Vec::new();
    let manifest = Manifest::of_folder(&root, (block, most), &mut left_out).map_err(fail)?;
    if let Some(first) = left_out.iter().min() {
        warnings.push(format!(
            "{} name(s) in the catalog's folder are left out, first {}. Only files, folders and \
             links to the folder's own files are served, and their names must be UTF-8",
            left_out.len(),
            first.display()
        ));
    }
    if let Some(change) = saved.and_then(|saved| manifest.change_since(&saved)) {
        return Err(fail(format!(
            "the files are not those of the saved run: {change}. To use them as they are, add: \
             --set catalog.manifest="
        )));
    } else if manifest.files.is_empty() {
        return Err(fail(format!("the folder `{written}` holds no file")));
    }
    settings.save_as("files", root.to_string_lossy().into());
    Ok(Some(FileSet::new(manifest, Store::Folder(root))))
}
