//! The contents of a run: their ids, sizes and popularity over time.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use rustc_hash::FxHashMap;

use super::{
    content,
    files::{self, FileSet},
    zipf::Zipf,
};
use crate::{
    input::{InputError, Settings, composed},
    random::Random,
    units::{ByteSize, Span, Time},
};

const MAX_CONTENTS: u64 = 10_000_000;
const MAX_CHANGES: usize = 1_000;
/// Each exponent has a table with an entry per content.
const MAX_TABLE_ENTRIES: u64 = 50_000_000;

/// Every content that can be requested. Those of `[catalog]` have the ids from 1 up, the most
/// popular first. Traces add their own contents.
#[derive(Debug, Clone)]
pub struct Catalog {
    contents: u64,
    /// The number of categories. Content `id` is in category (id − 1) modulo this number, and every
    /// category has the same popularity ranking within it.
    categories: u64,
    size: u64,
    /// The popularity phases in order of time. The first starts at zero.
    phases: Vec<Phase>,
    /// The size of each content that a trace names.
    traced: FxHashMap<u64, u64>,
    /// The real files whose blocks are the contents of `[catalog]`, if those are not synthetic.
    files: Option<Arc<FileSet>>,
}

/// The popularity from a given time on. Rank i, counted from 0, belongs to position `offset + i`,
/// or `offset − i` if the phase is reversed, modulo the number of contents.
#[derive(Debug, Clone)]
struct Phase {
    from: Time,
    zipf: Arc<Zipf>,
    reversed: bool,
    offset: u64,
}

impl Phase {
    fn content_at(&self, rank: u64, contents: u64) -> u64 {
        let step = (rank - 1) % contents;
        let step = if self.reversed { contents - step } else { step };
        (self.offset + step) % contents + 1
    }
}

impl Catalog {
    /// The maximum size of a content.
    pub const MAX_SIZE: ByteSize = ByteSize(256 << 20);

    /// Reads `[catalog]`.
    pub(crate) fn read(
        settings: &Settings<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Self, InputError> {
        let files = files::read(settings, MAX_CONTENTS, warnings)?.map(Arc::new);
        let contents = settings.within("contents", 1..=MAX_CONTENTS)?.unwrap_or(1_000);
        let contents = files.as_deref().map_or(contents, FileSet::block_count);
        let exponent = settings.within("zipf", 0.0..=20.0)?.unwrap_or(0.8);
        let size = settings.within("size", ByteSize(1)..=Self::MAX_SIZE)?;
        let categories = settings.within("categories", 1..=1_000)?.unwrap_or(1);
        if !contents.is_multiple_of(categories) {
            return Err(settings.error(
                "categories",
                format!("{contents} contents cannot be split evenly into {categories}"),
            ));
        }
        let changes = settings.tables("changes")?;
        if let Some(extra) = changes.get(MAX_CHANGES) {
            return Err(extra.table_error(format!("the limit is {MAX_CHANGES} changes")));
        }
        let mut exponents = changes.iter().filter(|change| change.has("zipf"));
        if let Some(extra) = exponents.nth((MAX_TABLE_ENTRIES / contents - 1) as usize) {
            let cause =
                format!("contents times exponents make more than the limit of {MAX_TABLE_ENTRIES}");
            return Err(extra.error("zipf", cause));
        }
        let ranks = contents / categories;
        let mut phases = vec![Phase {
            from: Time::ZERO,
            zipf: Zipf::new(ranks, exponent).into(),
            reversed: false,
            offset: 0,
        }];
        for change in changes {
            phases.push(read_change(&change, &phases[phases.len() - 1], ranks)?);
        }
        Ok(Self {
            contents,
            categories,
            size: size.map_or(1_000, |size| size.0),
            phases,
            traced: FxHashMap::default(),
            files,
        })
    }

    /// Adds a content that a trace names, with the catalog's size if `size` is `None`. The first
    /// size seen for an id is kept.
    pub(super) fn add_traced(&mut self, content: u64, size: Option<u32>) {
        self.traced.entry(content).or_insert(size.map_or(self.size, u64::from));
    }

    /// The size of a content in bytes, if there is such a content.
    pub fn size_of(&self, content: u64) -> Option<u64> {
        let listed = (1..=self.contents).contains(&content).then_some(self.size);
        let block = self.files().and_then(|files| files.size_of(content));
        block.or_else(|| self.traced.get(&content).copied()).or(listed)
    }

    pub(crate) fn files(&self) -> Option<&FileSet> {
        self.files.as_deref()
    }

    /// The files, if this content is one of their blocks.
    fn files_with(&self, content: u64) -> Option<&FileSet> {
        self.files().filter(|_| (1..=self.contents).contains(&content))
    }

    /// Some of a content's bytes. The error, which follows a node's name, says why a file cannot be
    /// served.
    pub(crate) fn bytes(&self, content: u64, range: Range<u64>) -> Result<Bytes, String> {
        Ok(match self.files_with(content) {
            Some(files) => files.block(content)?.slice(range.start as usize..range.end as usize),
            None => content::generate(content, range).into(),
        })
    }

    /// Whether these are all the bytes of a content, and the right ones.
    pub(crate) fn is_intact(&self, content: u64, bytes: &[u8]) -> bool {
        match self.files_with(content) {
            Some(files) => files.is_intact(content, bytes),
            None => content::is_intact(content, self.size_of(content).unwrap_or(0), bytes),
        }
    }

    /// The id of the content that a person or a trace calls `name`. A file's path stands for its
    /// first block.
    pub(crate) fn find(&self, name: &str) -> Result<u64, String> {
        let (content, file) =
            (content_id(name), || self.files()?.find(name.trim_start_matches('/')));
        self.size_of(content).map(|_| content).or_else(|| Some(file()?.1)).ok_or_else(|| {
            let traced = match self.traced.is_empty() {
                true => "",
                false => ", and those in the traces",
            };
            let last = self.contents;
            format!("there is no content `{name}`; the catalog has 1 to {last}{traced}")
        })
    }

    /// How many categories there are.
    pub fn categories(&self) -> usize {
        self.categories as usize
    }

    /// Draws a content from a category, counted from 0, according to the popularity at that time.
    pub fn draw(&self, category: usize, at: Time, random: &mut Random) -> u64 {
        let phase = self.phase_at(at);
        let position = phase.content_at(phase.zipf.draw(random), self.contents / self.categories);
        (position - 1) * self.categories + category as u64 + 1
    }

    /// How many contents `[catalog]` has.
    pub(crate) fn contents(&self) -> u64 {
        self.contents
    }

    /// Draws a position, counted from 1, in a list of `count` contents, according to the popularity
    /// at that time.
    pub(crate) fn draw_among(&self, count: u64, at: Time, random: &mut Random) -> u64 {
        let phase = self.phase_at(at);
        phase.content_at(phase.zipf.draw_among(count, random), count)
    }

    fn phase_at(&self, at: Time) -> &Phase {
        &self.phases[self.phases.partition_point(|phase| phase.from <= at) - 1]
    }

    /// Returns each content of `[catalog]` with its share of the requests before any change of
    /// popularity. `preference` holds the share of each category.
    pub(super) fn initial_shares(&self, preference: &[f64]) -> impl Iterator<Item = (u64, f64)> {
        (0..self.contents).map(|index| {
            let (rank, category) = (index / self.categories + 1, index % self.categories);
            (index + 1, self.phases[0].zipf.share(rank) * preference[category as usize])
        })
    }
}

/// Maps a content's name to its id. A plain number is its own id. Any other name, including `007`,
/// is hashed into a range that small numbers never reach.
pub(super) fn content_id(name: &str) -> u64 {
    let hashed = || xxhash_rust::xxh3::xxh3_64(composed(name).as_bytes()) | 1 << 63;
    let digits = name.strip_suffix(".0").unwrap_or(name);
    let is_plain = matches!(digits.as_bytes(), [b'0'] | [b'1'..=b'9', ..]);
    digits.parse().ok().filter(|_| is_plain).unwrap_or_else(hashed)
}

fn read_change(change: &Settings<'_>, before: &Phase, contents: u64) -> Result<Phase, InputError> {
    let mut phase = before.clone();
    phase.from = Time::ZERO + change.require::<Span>("at", "\"30min\"")?;
    let exponent = change.within("zipf", 0.0..=20.0)?;
    let reverse = change.get_or("reverse", false)?;
    let shift = change.get::<u64>("shift")?;
    if phase.from < before.from {
        return Err(change.error("at", "changes must be listed in order of time"));
    }
    if exponent.is_none() && shift.is_none() && !reverse {
        return Err(change.table_error("a change needs `reverse = true`, `shift` or `zipf`"));
    }
    if let Some(exponent) = exponent {
        phase.zipf = Zipf::new(contents, exponent).into();
    }
    if reverse {
        phase.offset = phase.content_at(contents, contents) - 1;
        phase.reversed ^= true;
    }
    if let Some(shift) = shift {
        phase.offset = phase.content_at(shift % contents + 1, contents) - 1;
    }
    Ok(phase)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::{Document, Files, Place};

    #[test]
    fn each_change_reorders_the_ranking_before_it() {
        let text = r#"
            contents = 5
            changes = [
                { at = "1s", reverse = true },
                { at = "2s", shift = 2 },
                { at = "3s", reverse = true },
            ]"#;
        let document = Document::parse(text, Place::named("test"), Files::default()).unwrap();
        let catalog = Catalog::read(&document.settings(), &mut Vec::new()).unwrap();
        let ranking = |phase: &Phase| [1, 2, 3, 4, 5].map(|rank| phase.content_at(rank, 5));
        assert_eq!(
            catalog.phases.iter().map(ranking).collect::<Vec<_>>(),
            [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [3, 2, 1, 5, 4], [4, 5, 1, 2, 3]]
        );
    }
}
