//! The lists of nodes that users write: names, groups, globs, ranges and random samples.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use wildmatch::WildMatch;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Network, NodeId};
use crate::{input::unknown, units::Probability};

type Selected = IndexSet<NodeId, FxBuildHasher>;

/// Why a list of targets cannot be resolved to nodes.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SelectError {
    #[error("no node matches `{0}`")]
    NoMatch(String),
    /// The text names the node and suggests what may have been meant.
    #[error("{0}")]
    UnknownNode(String),
    #[error("a node's name is missing")]
    Empty,
    #[error("`{0}` is not a range; write the first node and the last, as in es1..es5")]
    BadRange(String),
    #[error("`{0}` is neither a number of nodes nor a percentage from 0% to 100%")]
    BadAmount(String),
    #[error("`{amount} of` asks for {wanted} of {count} node(s); it must be from 1 to {count}")]
    BadSample { amount: String, wanted: usize, count: usize },
}

/// Splits `3 of es` into its amount and its target.
fn split_sample(part: &str) -> Option<(&str, &str)> {
    match part.split_whitespace().collect::<Vec<_>>()[..] {
        [amount, of, target] if of.eq_ignore_ascii_case("of") => Some((amount, target)),
        _ => None,
    }
}

/// Splits a name into its stem and the number at its end.
fn split_number(name: &str) -> Option<(&str, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

impl Network {
    /// Resolves a comma-separated list of targets. No node is returned twice.
    pub(crate) fn select(&self, targets: &str) -> Result<Vec<NodeId>, SelectError> {
        self.select_all([targets])
    }

    /// Resolves several such lists as one. In each, `N of` draws from the targets that follow it.
    pub(crate) fn select_all(
        &self,
        lists: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Vec<NodeId>, SelectError> {
        let mut selected = Selected::default();
        for list in lists {
            let parts = list.as_ref().split(',').map(str::trim).filter(|part| !part.is_empty());
            let parts = Vec::from_iter(parts);
            for run in parts.chunk_by(|_, next| split_sample(next).is_none()) {
                let Some((amount, first)) = split_sample(run[0]) else {
                    run.iter().try_for_each(|target| self.add_target(target, &mut selected))?;
                    continue;
                };
                let mut pool = Selected::default();
                for target in [&first].into_iter().chain(&run[1..]) {
                    self.add_target(target, &mut pool)?;
                }
                selected.extend(self.sample(amount, pool.into_iter().collect())?);
            }
        }
        match selected.is_empty() {
            true => Err(SelectError::Empty),
            false => Ok(selected.into_iter().collect()),
        }
    }

    fn add_target(&self, target: &str, selected: &mut Selected) -> Result<(), SelectError> {
        if let Some(group) = self.groups.get(target) {
            selected.extend(group.members.clone().map(NodeId));
        } else if let Some(node) = self.find(target) {
            selected.insert(node);
        } else if target.contains(['*', '?']) {
            let glob = WildMatch::new(target);
            let mut found = self.nodes().filter(|node| glob.matches(self.name(*node))).peekable();
            found.peek().ok_or_else(|| SelectError::NoMatch(target.to_owned()))?;
            selected.extend(found);
        } else if let Some(ends) = target.split_once("..") {
            self.add_range(ends, selected)?;
        } else {
            return Err(SelectError::UnknownNode(self.unknown_node(target)));
        }
        Ok(())
    }

    /// Adds the members of one group from `first` to `last`, or else the nodes and groups whose
    /// names count up from the one to the other.
    fn add_range(
        &self,
        (first, last): (&str, &str),
        selected: &mut Selected,
    ) -> Result<(), SelectError> {
        if let (Some(first), Some(last)) = (self.find(first), self.find(last))
            && self.nodes[first.index()].group == self.nodes[last.index()].group
            && first <= last
        {
            selected.extend((first.0..=last.0).map(NodeId));
            return Ok(());
        }
        match (split_number(first), split_number(last)) {
            (Some((stem, from)), Some((other, to)))
                if [stem, ""].contains(&other) && from <= to =>
            {
                (from..=to).try_for_each(|n| self.add_target(&format!("{stem}{n}"), selected))
            }
            _ => Err(SelectError::BadRange(format!("{first}..{last}"))),
        }
    }

    /// Draws some of `pool`. The seed gives every node one rank for the whole run, so that `up 3 of
    /// es` finds the nodes of `down 3 of es`, and a larger sample contains a smaller one.
    fn sample(&self, amount: &str, mut pool: Vec<NodeId>) -> Result<Vec<NodeId>, SelectError> {
        let count = pool.len();
        let share = amount.ends_with('%').then(|| amount.parse::<Probability>().ok()).flatten();
        let wanted = share.map(|share| (share.get() * count as f64).round() as usize);
        let wanted = wanted.or_else(|| amount.parse().ok());
        let wanted = wanted.ok_or_else(|| SelectError::BadAmount(amount.to_owned()))?;
        if !(1..=count).contains(&wanted) {
            return Err(SelectError::BadSample { amount: amount.to_owned(), wanted, count });
        }
        pool.sort_by_cached_key(|node| xxh3_64_with_seed(self.name(*node).as_bytes(), self.seed));
        pool.truncate(wanted);
        pool.sort_unstable();
        Ok(pool)
    }

    /// Formats sorted nodes as [`Self::select`] reads them. A whole group is written as its name,
    /// and three or more consecutive members as a range.
    pub(crate) fn format_targets(&self, nodes: &[NodeId]) -> String {
        let group_of = |node: NodeId| self.nodes[node.index()].group as usize;
        let runs = nodes.chunk_by(|a, b| a.0 + 1 == b.0 && group_of(*a) == group_of(*b));
        let word = |run: &[NodeId]| match (self.groups.get_index(group_of(run[0])), run) {
            (Some((name, group)), _) if group.members.len() == run.len() => name.clone(),
            (_, [first, _, .., last]) => format!("{}..{}", self.name(*first), self.name(*last)),
            _ => Vec::from_iter(run.iter().map(|node| self.name(*node))).join(","),
        };
        runs.map(word).collect::<Vec<_>>().join(",")
    }

    /// Like [`Self::format_targets`], but counts the nodes instead of listing over `most` targets.
    pub(crate) fn format_some_targets(&self, nodes: &[NodeId], most: usize) -> String {
        let text = self.format_targets(nodes);
        match text.match_indices(',').nth(most - 1) {
            Some((end, _)) => format!("{},… ({} nodes)", &text[..end], nodes.len()),
            None => text,
        }
    }

    fn unknown_node(&self, target: &str) -> String {
        let stem = target.trim_end_matches(|c: char| c.is_ascii_digit());
        match self.groups.get(stem).map(|group| group.members.len()) {
            Some(count) if self.find(stem).is_none() => {
                format!("unknown node `{target}`; there are {stem}1 to {stem}{count}")
            }
            _ => unknown("node", target, self.targets()),
        }
    }

    /// Every group's name, and then those of the members of groups.
    pub(crate) fn targets(&self) -> impl Iterator<Item = &str> + Clone {
        let nodes = self.nodes.iter().map(|node| node.name.as_str());
        let members = nodes.filter(|name| !self.groups.contains_key(*name));
        self.groups.keys().map(String::as_str).chain(members)
    }
}
