//! The times and contents of clients' requests.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{
    Catalog,
    trace::{Format, Request, Trace},
};
use crate::{
    input::{InputError, Settings},
    random::Random,
    units::{Frequency, Span, Time},
};

/// The requests of a group of clients.
#[derive(Debug, Clone)]
pub struct Workload {
    source: Source,
    clients: usize,
    /// The share of each category among the requests that are drawn.
    preference: Arc<[f64]>,
}

#[derive(Debug, Clone)]
enum Source {
    /// The clients make no requests except those of the `get` command.
    Idle,
    /// Each client draws from the catalog, as a Poisson process of this rate.
    Poisson(Frequency),
    /// The clients take the lines of a trace in turn.
    Trace(Arc<[Request]>),
}

/// Some of the clients of a workload, by their positions in its group.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clients<'a> {
    pub(crate) workload: &'a Workload,
    pub(crate) members: &'a [usize],
}

impl Clients<'_> {
    /// The lines of the trace that are assigned to these clients.
    fn traced(&self) -> impl Iterator<Item = &Request> {
        let (lines, step) = (self.workload.traced(), self.workload.clients.max(1));
        self.members.iter().flat_map(move |member| lines.iter().skip(*member).step_by(step))
    }

    /// The combined request rate of these clients, per second.
    pub(crate) fn rate(&self) -> f64 {
        match &self.workload.source {
            Source::Idle => 0.0,
            Source::Poisson(rate) => rate.per_second() * self.members.len() as f64,
            Source::Trace(lines) => {
                let length = lines.last().map_or(0.0, |last| last.at.as_secs_f64());
                self.traced().count() as f64 / length.max(1.0)
            }
        }
    }

    /// Returns a key that is equal for sets of clients with the same demand.
    pub(crate) fn signature(&self) -> String {
        match &self.workload.source {
            Source::Trace(lines) => format!("{:p} {:?}", Arc::as_ptr(lines), self.members),
            _ => format!("{} {:?}", self.rate(), self.workload.preference),
        }
    }
}

impl Workload {
    /// Reads `rate`, `preference`, `trace`, `columns` and `time_unit` for a group of `clients`.
    pub(crate) fn read(
        settings: &Settings<'_>,
        clients: usize,
        catalog: &Catalog,
        (warmup, duration): (Span, Span),
        warnings: &mut Vec<String>,
    ) -> Result<Self, InputError> {
        let rate = settings.get::<Frequency>("rate")?;
        let preference = read_preference(settings, catalog.categories())?;
        let columns = settings.table("columns")?;
        let format = Format {
            id: columns.get("id")?,
            time: columns.get("time")?,
            size: columns.get("size")?,
            time_unit: read_time_unit(settings)?,
        };
        let Some(file) = settings.file("trace")? else {
            warnings.extend(settings.unused(&["columns", "time_unit"], "there is no `trace`"));
            let source = rate.map_or(Source::Idle, Source::Poisson);
            return Ok(Self { source, clients, preference });
        };
        let mut trace = Trace::read(&file, &format)?;
        warnings.extend(settings.unused(&["preference"], "the trace names the contents"));
        if trace.is_timed {
            warnings.extend(settings.unused(&["rate"], "the trace has times of its own"));
        } else {
            let rate = rate.ok_or_else(|| {
                let cause = "this trace has no times, so it needs a pace such as rate = \"20/s\"; \
                             if a column does hold them, name it, as in columns = { time = 1 }";
                settings.error("trace", cause)
            })?;
            let per_second = rate.per_second() * clients.max(1) as f64;
            for (index, request) in trace.requests.iter_mut().enumerate() {
                request.at = Span::from_secs_f64(index as f64 / per_second);
            }
        }
        warnings.append(&mut trace.warnings);
        let before = |time| trace.requests.partition_point(|request| request.at < time);
        let (all, name) = (trace.requests.len(), &file.place);
        let last = trace.requests[all - 1].at;
        if before(warmup) == all {
            warnings.push(format!(
                "{name} ends at {last}, within the warm-up of {warmup}, so none of it is measured; \
                 set warmup=0s"
            ));
        } else if before(duration) < all {
            warnings.push(format!(
                "{name} lasts {last}, but the run only {duration}; {} of its {all} requests are made",
                before(duration)
            ));
        }
        let source = Source::Trace(trace.requests.into());
        Ok(Self { source, clients, preference })
    }

    /// Whether the requests are drawn at random from the catalog.
    pub(crate) fn is_drawn(&self) -> bool {
        matches!(self.source, Source::Poisson(_))
    }

    /// Whether the requests come from a trace, so that they have no rate to change.
    pub fn is_traced(&self) -> bool {
        matches!(self.source, Source::Trace(_))
    }

    fn traced(&self) -> &[Request] {
        match &self.source {
            Source::Trace(requests) => requests,
            _ => &[],
        }
    }

    /// The requests of client `index` of the group, from `start` on.
    pub fn arrivals(&self, index: usize, start: Time, random: Random) -> Arrivals {
        let past = (self.traced()).partition_point(|request| Time::ZERO + request.at < start);
        Arrivals {
            workload: self.clone(),
            line: past.saturating_sub(index).next_multiple_of(self.clients.max(1)) + index,
            random,
            load: None,
        }
    }

    /// Returns each content that these clients request, with its share of their requests before any
    /// change of popularity. The most popular comes first. All of a trace is counted, however long
    /// the run is.
    pub(crate) fn shares(groups: &[Clients<'_>], catalog: &Catalog) -> Vec<(u64, f64)> {
        let ends = groups.iter().filter_map(|clients| clients.workload.traced().last());
        let duration = ends.map(|last| last.at).max().unwrap_or_default();
        let (mut drawn, mut counts) =
            (vec![0.0; catalog.categories()], FxHashMap::<u64, f64>::default());
        for clients @ Clients { workload, .. } in groups {
            if workload.is_drawn() {
                let per_second = clients.rate();
                drawn
                    .iter_mut()
                    .zip(&*workload.preference)
                    .for_each(|(sum, share)| *sum += per_second * share);
            }
            for request in clients.traced() {
                *counts.entry(request.content).or_default() += 1.0;
            }
        }
        let mut shares: Vec<_> = if counts.is_empty() {
            catalog.initial_shares(&normalised(&drawn)).collect()
        } else {
            for (content, rate) in catalog.initial_shares(&drawn) {
                *counts.entry(content).or_default() += rate * duration.as_secs_f64();
            }
            counts.into_iter().collect()
        };
        shares.retain(|(_, count)| *count > 0.0);
        shares.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        let total: f64 = shares.iter().map(|(_, count)| count).sum();
        shares.iter_mut().for_each(|(_, count)| *count /= total);
        shares
    }
}

impl Catalog {
    /// Adds the contents that a workload's trace names.
    pub(crate) fn include(&mut self, workload: &Workload) {
        for request in workload.traced() {
            self.add_traced(request.content, request.size);
        }
    }
}

/// Scales the weights to add up to 1. If they are all zero, the results are all equal.
fn normalised(weights: &[f64]) -> Arc<[f64]> {
    let total: f64 = weights.iter().sum();
    weights
        .iter()
        .map(|weight| if total > 0.0 { weight / total } else { 1.0 / weights.len() as f64 })
        .collect()
}

fn read_preference(settings: &Settings<'_>, categories: usize) -> Result<Arc<[f64]>, InputError> {
    let weights = settings.list::<f64>("preference")?.unwrap_or_else(|| vec![1.0; categories]);
    if weights.len() != categories {
        let cause =
            format!("it has {} weight(s), but `catalog.categories` is {categories}", weights.len());
        return Err(settings.error("preference", cause));
    }
    if weights.iter().any(|weight| !(0.0..1e12).contains(weight))
        || weights.iter().all(|weight| *weight == 0.0)
    {
        return Err(settings.error("preference", "weights must be from 0 to 1e12, and not all 0"));
    }
    Ok(normalised(&weights))
}

fn read_time_unit(settings: &Settings<'_>) -> Result<Option<Span>, InputError> {
    match settings.unit("time_unit")? {
        Some(Span::ZERO) => Err(settings.error("time_unit", "a unit cannot be zero")),
        unit => Ok(unit),
    }
}

/// One client's requests, in order of time.
#[derive(Debug)]
pub struct Arrivals {
    workload: Workload,
    line: usize,
    random: Random,
    /// The requests per second that take the place of the workload's rate.
    load: Option<f64>,
}

impl Arrivals {
    /// Takes the value of [`Context::load`](crate::engine::Context::load), and returns whether it
    /// has changed. If it has, draw the next request again. A trace keeps its own times.
    pub fn set_load(&mut self, load: Option<f64>) -> bool {
        std::mem::replace(&mut self.load, load) != load
    }

    fn category(&mut self) -> usize {
        let shares = &self.workload.preference;
        let mut left = if shares.len() > 1 { self.random.unit() } else { 0.0 };
        let found = shares.iter().position(|share| {
            left -= share;
            left < 0.0
        });
        found.or_else(|| shares.iter().rposition(|share| *share > 0.0)).unwrap_or(0)
    }

    fn draw(&mut self, now: Time, per_second: f64, catalog: &Catalog) -> Option<(Time, u64)> {
        let mean = (per_second > 0.0).then(|| Span::from_secs_f64(1.0 / per_second))?;
        let (at, category) = (now + self.random.exponential(mean), self.category());
        Some((at, catalog.draw(category, at, &mut self.random)))
    }

    /// Returns the time and the content of the next request from `now` on, or `None` if there are
    /// no more.
    ///
    /// Lines of a trace whose time is past are skipped, since the client was down for them.
    pub fn next(&mut self, now: Time, catalog: &Catalog) -> Option<(Time, u64)> {
        match &self.workload.source {
            Source::Idle => self.draw(now, self.load?, catalog),
            Source::Poisson(rate) => {
                self.draw(now, self.load.unwrap_or(rate.per_second()), catalog)
            }
            Source::Trace(requests) => loop {
                let request = requests.get(self.line)?;
                self.line += self.workload.clients.max(1);
                if Time::ZERO + request.at >= now {
                    return Some((Time::ZERO + request.at, request.content));
                }
            },
        }
    }
}
