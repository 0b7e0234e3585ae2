//! A story as text.

use super::{Story, rows::Row};
use crate::{
    engine::Network,
    input::printable,
    report::text::{Align, table},
};

impl Story {
    pub(crate) fn to_text(&self, network: &Network) -> String {
        let line = |row: &Row<'_>| {
            let ([sent, ended], [from, to], counted) =
                (row.times(self), row.names(network), row.counted());
            let counted = (!counted.is_empty()).then(|| format!("[{counted}]"));
            let notes = Vec::from_iter(row.hops[0].notes.iter().cloned().chain(counted)).join("; ");
            vec![sent, ended, from, if to.is_empty() { "*".into() } else { to }, row.label(), notes]
        };
        let header = ["sent, ms", "ended", "from", "to", "message", "[what its receiver counted]"];
        let rows = Row::all_of(self);
        let lines = Vec::from_iter(
            [header.map(String::from).into()].into_iter().chain(rows.iter().map(line)),
        );
        let body = match rows.is_empty() {
            true => "No frame was sent for it.".into(),
            false => table(&lines, &[Align::Right; 2]),
        };
        let rest =
            if self.truncated { "\nThere were more messages, which are left out." } else { "" };
        let ending = match self.ended_ns {
            Some(ended) => format!("After {} ms: {}", self.offset(ended), self.summary),
            None => "The request is still open.".into(),
        };
        format!("{}\n{body}{rest}\n{}", self.opening(), printable(&ending))
    }
}
