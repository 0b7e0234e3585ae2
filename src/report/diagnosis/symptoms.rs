//! Finding out what went wrong with a run's requests.

use super::{Cause, Diagnosis, FinalState, Symptom, Trouble, final_state::THRESHOLD};
use crate::{builtin::SYSTEMS, metrics::Figure, report::number};

const SERVICE_WAIT: &str = "net.service_wait_ms.mean";

/// A kind of query that may go unanswered, so that a node waits for a limited time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wait {
    /// The metric that counts the queries. `late` counts the answers that came too late.
    pub(crate) asked: &'static str,
    pub(crate) late: &'static str,
    /// The name of the queries in messages, in the plural.
    pub(crate) what: &'static str,
    /// The topology key that sets a fixed timeout.
    pub(crate) key: &'static str,
}

impl FinalState<'_> {
    pub(crate) fn diagnose(&self) -> Vec<Diagnosis> {
        let mut found = Vec::from_iter(self.main_trouble());
        for prefix in self.model.schema.totals.request_metrics.keys() {
            found.extend(self.over_limit(prefix));
        }
        found.extend(SYSTEMS.iter().flat_map(|system| system.diagnoses(self)));
        found.extend(self.idle_rules());
        found
    }

    /// Reports the rules on messages that never matched, since the run then tested nothing.
    fn idle_rules(&self) -> Option<Diagnosis> {
        let mut idle = self.summary.rules.iter().filter(|rule| rule.matched == 0);
        let (first, others) = (&idle.next()?.command, idle.count());
        let others =
            if others > 0 { format!(", nor did {others} other rule(s)") } else { String::new() };
        Some(Diagnosis {
            symptom: format!("The rule `{first}` never matched a frame{others}."),
            cause: "A capture from `--pcap` shows which frames pass. Check `faults`.".into(),
            key: "faults".into(),
        })
    }

    /// Diagnoses the worst of failures, unfinished requests and timeouts. One diagnosis is enough,
    /// because they usually share a cause.
    fn main_trouble(&self) -> Option<Diagnosis> {
        let symptom = (self.requests(Trouble::Failed, &["failed"], "failed"))
            .or_else(|| {
                self.requests(Trouble::Unfinished, &["pending"], "were still open at the end")
            })
            .or_else(|| {
                self.requests(Trouble::Failed, &["failed", "pending"], "failed or were still open")
            })
            .or_else(|| self.timeouts("fetch", "fetch.interests", "Interests"))
            .or_else(|| SYSTEMS.iter().find_map(|system| system.symptom(self)))?;
        let cause = (SYSTEMS.iter().find_map(|system| system.cause(self, &symptom)))
            .or_else(|| self.long_service_wait(&symptom))
            .or_else(|| self.cause_in_counts(symptom.trouble))
            .or_else(|| self.rules())
            .or_else(|| self.node_with_most(&[SERVICE_WAIT]).map(|node| self.busy(node)))
            .unwrap_or_else(|| self.default_cause(symptom.trouble));
        // Timeouts are expected when the user has injected faults, so they are not reported.
        (!cause.is_injected || symptom.trouble != Trouble::TimedOut)
            .then(|| Diagnosis::new(symptom.text, cause))
    }

    /// Blames the node at which frames wait longest, if that is a notable part of a request's wait.
    fn long_service_wait(&self, symptom: &Symptom) -> Option<Cause> {
        let node = self.node_with_most(&[SERVICE_WAIT])?;
        let prefixes = self.model.schema.totals.request_metrics.keys();
        let waits = prefixes.map(|prefix| self.total(&format!("{prefix}.mean_wait_ms")));
        let is_long = self.node_metric(node, SERVICE_WAIT) > THRESHOLD * waits.fold(0.0, f64::max);
        (is_long && symptom.trouble != Trouble::Failed).then(|| self.busy(node))
    }

    /// Finds the first kind of request of which many ended in one of the `counted` states.
    fn requests(&self, trouble: Trouble, counted: &[&str], verb: &str) -> Option<Symptom> {
        self.model.schema.totals.request_metrics.keys().find_map(|prefix| {
            let total = |name: &&str| self.total(&format!("{prefix}.{name}"));
            // A request that its client abandoned is not a problem, and requests over the limit
            // have a diagnosis of their own.
            let excluded = total(&"abandoned") + total(&"over_limit");
            let excluded = if counted.contains(&"failed") { excluded } else { 0.0 };
            let count = counted.iter().map(total).sum::<f64>() - excluded;
            let many = self.share_over_threshold(
                count,
                &format!("{prefix}.requests"),
                &format!("{prefix} requests"),
            )?;
            Some(Symptom { trouble, prefix: prefix.clone(), text: format!("{many} {verb}.") })
        })
    }

    /// Returns a symptom if `PREFIX.timeouts` is a large fraction of the metric `whole`.
    pub(crate) fn timeouts(&self, prefix: &str, whole: &str, what: &str) -> Option<Symptom> {
        let many =
            self.share_over_threshold(self.total(&format!("{prefix}.timeouts")), whole, what)?;
        Some(Symptom {
            trouble: Trouble::TimedOut,
            prefix: prefix.into(),
            text: format!("{many} timed out."),
        })
    }

    /// Returns the likely cause when the network neither lost nor refused anything.
    fn default_cause(&self, trouble: Trouble) -> Cause {
        match self.node_with_most(&["fetch.timeouts"]).filter(|_| trouble != Trouble::Unfinished) {
            Some(client) if trouble == Trouble::Failed => Cause::new(
                "Nothing was lost, so the round trip is likely longer than the client keeps trying",
                "Raise",
                self.node_key(client, "retries"),
            ),
            Some(_) => Cause::new(
                "Nothing was lost, so the clients were likely still learning a long round trip",
                "Raise",
                "warmup".into(),
            ),
            None => Cause::new(
                "Nothing was lost, so the run likely ended before they could finish",
                "Raise",
                "duration".into(),
            ),
        }
    }

    fn over_limit(&self, prefix: &str) -> Option<Diagnosis> {
        let refused = self.total(&format!("{prefix}.over_limit"));
        let many = self.share_over_threshold(
            refused,
            &format!("{prefix}.requests"),
            &format!("{prefix} requests"),
        )?;
        let key = self.node_key(self.node_with_most(&[&format!("{prefix}.failed")])?, "rate");
        Some(Diagnosis {
            symptom: format!("{many} were refused, as their client had too many open."),
            cause: format!("This is a limit of the emulator. Lower `{key}`, and use more clients."),
            key,
        })
    }

    /// Returns a diagnosis if many answers came too late.
    pub(crate) fn late_answers(&self, Wait { asked, late, what, key }: Wait) -> Option<Diagnosis> {
        let late = self.total(late);
        self.share_over_threshold(late, asked, what)?;
        let [late, asked] =
            [late, self.total(asked)].map(|count| number(Figure::Count(count as u64)));
        Some(Diagnosis {
            symptom: format!("Of the answers to {asked} {what}, {late} came too late to be used."),
            cause: format!(
                "The wait is shorter than the round trip. Raise `{key}`, or leave it out so that \
                 nodes learn the wait during the warm-up."
            ),
            key: key.into(),
        })
    }
}
