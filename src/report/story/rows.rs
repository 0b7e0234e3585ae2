//! Gathering a story's messages into rows that a person can take in.

use std::collections::BTreeSet;

use super::messages::{Hop, Story};
use crate::engine::{Network, trace::Party};

/// In a story with more rows than this, all messages of one type on one hop share a row.
const MAX_SEPARATE_ROWS: usize = 30;
/// A row names so many nodes or ranges at each end, and counts any more.
const MAX_TARGETS: usize = 3;

/// Messages that are alike, from one sender or to one receiver.
pub(super) struct Row<'a> {
    pub(super) hops: Vec<&'a Hop>,
    /// Whether the messages need not have been sent at one time.
    is_series: bool,
}

fn label(hop: &Hop, is_series: bool) -> String {
    match (hop.frame["name_pretty"].as_str(), hop.frame["kind"].as_u64()) {
        (Some(name), _) if !is_series => format!("{} {name}", hop.kind),
        (_, Some(kind)) => format!("{} {kind}", hop.kind),
        _ if hop.kind == "frame" && !is_series => format!("{} bytes", hop.bytes),
        _ => hop.kind.clone(),
    }
}

impl<'a> Row<'a> {
    fn takes(&self, hop: &Hop) -> bool {
        let first = self.hops[0];
        let shares =
            |end: fn(&Hop) -> Option<Party>| self.hops.iter().all(|it| end(it) == end(hop));
        let (shares_sender, shares_receiver) =
            (shares(|it| Some(it.parties.0)), shares(|it| it.parties.1));
        let is_near = self.is_series && shares_sender && shares_receiver
            || hop.time_ns() == first.time_ns() && (shares_sender || shares_receiver);
        is_near
            && (hop.fate, &hop.notes) == (first.fate, &first.notes)
            && label(hop, self.is_series) == label(first, self.is_series)
    }

    fn gather(story: &'a Story, is_series: bool) -> Vec<Self> {
        let mut rows: Vec<Self> = Vec::new();
        for hop in &story.messages {
            let recent = rows.iter_mut().rev().take(8 * MAX_SEPARATE_ROWS);
            match recent.into_iter().find(|row| row.takes(hop)) {
                Some(row) => row.hops.push(hop),
                None => rows.push(Self { hops: vec![hop], is_series }),
            }
        }
        rows
    }

    pub(super) fn all_of(story: &'a Story) -> Vec<Self> {
        let separate = Self::gather(story, false);
        let series = (separate.len() > MAX_SEPARATE_ROWS).then(|| Self::gather(story, true));
        series.filter(|series| 2 * series.len() < separate.len()).unwrap_or(separate)
    }

    /// The senders and the receivers.
    pub(super) fn parties(&self) -> [BTreeSet<Party>; 2] {
        let ends = || self.hops.iter().map(|hop| hop.parties);
        [ends().map(|ends| ends.0).collect(), ends().filter_map(|ends| ends.1).collect()]
    }

    /// The names of the senders and of the receivers, as lists of targets.
    pub(super) fn names(&self, network: &Network) -> [String; 2] {
        self.parties().map(|parties| {
            let (nodes, faces): (Vec<Party>, Vec<Party>) =
                parties.iter().partition(|it| it.1.is_none());
            let nodes = Vec::from_iter(nodes.iter().map(|party| party.0));
            let nodes = network.format_some_targets(&nodes, MAX_TARGETS);
            let all = [nodes].into_iter().chain(faces.iter().map(|face| face.name(network)));
            Vec::from_iter(all.filter(|name| !name.is_empty())).join(",")
        })
    }

    /// The type of the messages, with their number if there are several for each pair of parties.
    pub(super) fn label(&self) -> String {
        let (label, [senders, receivers]) =
            (label(self.hops[0], self.is_series && self.hops.len() > 1), self.parties());
        match self.hops.len() {
            count if count > senders.len().max(receivers.len()) => format!("{label} × {count}"),
            _ => label,
        }
    }

    /// When the messages were sent, and when they arrived or were lost. Each is a time or a range.
    pub(super) fn times(&self, story: &Story) -> [String; 2] {
        let ends: [fn(&Hop) -> Option<u64>; 2] = [|hop| hop.sent_ns, |hop| hop.ended_ns];
        ends.map(|end| {
            let times = || self.hops.iter().filter_map(|hop| end(hop));
            match [times().min(), times().max()].map(|time| time.map(|time| story.offset(time))) {
                [Some(first), Some(last)] if first != last => format!("{first}–{last}"),
                [first, _] => first.unwrap_or_default(),
            }
        })
    }

    /// What the receivers have counted.
    pub(super) fn counted(&self) -> String {
        let names =
            indexmap::IndexSet::<_>::from_iter(self.hops.iter().flat_map(|hop| &hop.counted));
        let describe =
            |name: &String| match self.hops.iter().filter(|it| it.counted.contains(name)).count() {
                count if count < self.hops.len() => {
                    format!("{name} ({count} of {})", self.hops.len())
                }
                _ => name.clone(),
            };
        Vec::from_iter(names.into_iter().map(describe)).join(", ")
    }
}
