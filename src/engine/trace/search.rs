//! Finding a request by its outcome, so that a later run can follow it.

use std::collections::BTreeMap;

use super::Closed;
use crate::{
    engine::{GetOutcome, NodeId},
    units::Time,
};

/// The request that a search is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sought {
    FirstFailure,
    LastFailure,
    /// The completed request that took longest.
    Slowest,
    /// The request that has been open for longest when the search ends.
    OldestOpen,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Found {
    pub(crate) number: u32,
    pub(crate) began: Time,
    pub(crate) ended: Option<Time>,
}

#[derive(Debug, Clone)]
pub(crate) struct Search {
    pub(crate) sought: Sought,
    /// Only the requests that began at this time or later are considered.
    pub(crate) since: Time,
    /// If this sorted list is given, only the requests of its clients are considered.
    pub(crate) clients: Option<Vec<NodeId>>,
    /// The beginning of each request that is considered and open, by its number.
    open: BTreeMap<u32, Time>,
    /// The best so far of the requests that have ended, with its end.
    best: Option<(Found, Time)>,
}

impl Search {
    pub(crate) fn new(sought: Sought, since: Time, mut clients: Option<Vec<NodeId>>) -> Self {
        clients.iter_mut().for_each(|clients| clients.sort_unstable());
        Self { sought, since, clients, open: BTreeMap::new(), best: None }
    }

    pub(super) fn on_begin(&mut self, number: u32, client: NodeId, now: Time) {
        let is_chosen = self.clients.as_ref().is_none_or(|all| all.binary_search(&client).is_ok());
        self.open.extend((is_chosen && now >= self.since).then_some((number, now)));
    }

    pub(super) fn on_close(&mut self, number: u32, Closed { at, outcome }: &Closed) {
        let Some(began) = self.open.remove(&number) else { return };
        let has_failed = matches!(outcome, GetOutcome::Failed(_));
        let is_slower = self.best.is_none_or(|(best, ended)| ended - best.began < *at - began);
        let is_better = match self.sought {
            Sought::FirstFailure => has_failed && self.best.is_none(),
            Sought::LastFailure => has_failed,
            Sought::Slowest => !has_failed && is_slower,
            Sought::OldestOpen => false,
        };
        if is_better {
            self.best = Some((Found { number, began, ended: Some(*at) }, *at));
        }
    }

    /// Whether no later request could change the result.
    pub(crate) fn is_settled(&self) -> bool {
        self.sought == Sought::FirstFailure && self.best.is_some()
    }

    pub(crate) fn count_open(&self) -> usize {
        self.open.len()
    }

    pub(crate) fn found(&self) -> Option<Found> {
        match self.sought {
            Sought::OldestOpen => {
                let (&number, &began) = self.open.first_key_value()?;
                Some(Found { number, began, ended: None })
            }
            _ => self.best.map(|(found, _)| found),
        }
    }
}
