//! The metrics that a topology has, and where each node stores them.

use indexmap::IndexMap;

/// A handle for adding to a count.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Counter(pub(crate) u32);

/// A handle for setting a current value, such as the size of a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Level(pub(crate) Counter);

/// A handle for recording durations.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Histogram(pub(crate) u32);

/// A handle for recording durations of which only the mean is kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mean {
    pub(crate) nanos: Counter,
    /// Grows by a million for each value, so that `nanos / weight` is in milliseconds.
    pub(crate) weight: Counter,
}

/// A value that each node computes for itself. It is not reset when the node crashes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Gauge {
    /// The value, in billionths.
    pub(crate) value: Counter,
    /// One billion once the value has been set, and zero before.
    pub(crate) weight: Counter,
}

/// The highest value that a node has reported. It is not reset when the node crashes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Peak(pub(crate) Counter);

/// The handles of the metrics that account for one kind of request.
#[derive(Debug, Clone, Copy)]
pub struct Requests {
    pub(crate) made: Counter,
    pub(crate) completed: Counter,
    pub(crate) failed: Counter,
    pub(crate) pending: Counter,
    /// The number of requests that failed because too many were open.
    pub(crate) over_limit: Counter,
    /// The sum of the requests' end times less the sum of their start times, in microseconds after
    /// the warm-up and modulo 2⁶⁴. An open request has added no end time yet.
    pub(crate) waited: Counter,
    pub(crate) latency: Histogram,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// An index among the counters.
    Count(usize),
    /// A counter that holds a current value, rather than how often something happened.
    Level(usize),
    /// A level that is not reset when the node crashes.
    Persistent(usize),
    Ratio(usize, usize),
    /// A ratio whose total is the mean over the nodes, and is named `NAME.mean`.
    Gauge(usize, usize),
    /// A counter divided by the measured time.
    PerSecond(usize),
    /// The mean wait of one kind of request, from its counters `waited`, `pending` and `made`.
    Wait([usize; 3]),
    /// An index among the histograms.
    Histogram(usize),
}

/// Where a metric is reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Visibility {
    /// The metric is not reported, and is only an input to another metric.
    Hidden,
    /// The metric is in the run's totals, but is not reported per node or on the timeline.
    Detail,
    Main,
}

/// The metrics of some nodes, or of the whole run.
#[derive(Debug, Clone, Default)]
pub struct Layout {
    pub(super) metrics: IndexMap<String, (Source, Visibility)>,
    pub(crate) counters: usize,
    pub(crate) histograms: usize,
    /// The request metrics, keyed by their prefix.
    pub(crate) request_metrics: IndexMap<String, Requests>,
    constants: Vec<(String, f64, Visibility)>,
}

impl Layout {
    fn declare(&mut self, name: &str, visibility: Visibility, make: fn(usize) -> Source) -> Source {
        if let Some((source, _)) = self.metrics.get(name) {
            return *source;
        }
        let size = match make(0) {
            Source::Histogram(_) => &mut self.histograms,
            _ => &mut self.counters,
        };
        let source = make(*size);
        *size += 1;
        self.metrics.insert(name.to_owned(), (source, visibility));
        source
    }

    fn declare_counter(
        &mut self,
        name: &str,
        visibility: Visibility,
        make: fn(usize) -> Source,
    ) -> Counter {
        match self.declare(name, visibility, make) {
            Source::Count(index) | Source::Level(index) | Source::Persistent(index) => {
                Counter(index as u32)
            }
            _ => panic!("the metric `{name}` is declared both as a counter and as something else"),
        }
    }

    /// Declares a count. Nodes of any kind that use the same name add up to one total.
    pub fn counter(&mut self, name: &str) -> Counter {
        self.declare_counter(name, Visibility::Main, Source::Count)
    }

    /// Declares a count that is not reported, but feeds a ratio.
    pub fn hidden_counter(&mut self, name: &str) -> Counter {
        self.declare_counter(name, Visibility::Hidden, Source::Count)
    }

    /// Like [`Self::counter`], but reported only in the run's totals.
    pub(crate) fn detail_counter(&mut self, name: &str) -> Counter {
        self.declare_counter(name, Visibility::Detail, Source::Count)
    }

    /// Declares a level. Its total is the sum over the nodes.
    pub fn level(&mut self, name: &str) -> Level {
        Level(self.declare_counter(name, Visibility::Main, Source::Level))
    }

    /// Declares a histogram of durations, reported in milliseconds as `NAME.mean`, `.min`, `.p50`,
    /// `.p90`, `.p99` and `.max`. The name should therefore end with `_ms`.
    pub fn histogram(&mut self, name: &str) -> Histogram {
        match self.declare(name, Visibility::Main, Source::Histogram) {
            Source::Histogram(index) => Histogram(index as u32),
            _ => {
                panic!("the metric `{name}` is declared both as a histogram and as something else")
            }
        }
    }

    /// Declares `NAME.mean`, in milliseconds, for spans that need no histogram.
    pub(crate) fn mean(&mut self, name: &str) -> Mean {
        let [nanos, weight] =
            ["sum", "weight"].map(|part| self.hidden_counter(&format!("{name}.{part}")));
        self.ratio(&format!("{name}.mean"), nanos, weight);
        Mean { nanos, weight }
    }

    /// Declares `NAME_ratio` with `whole` as its denominator, and returns the numerator's counter.
    pub(crate) fn share(&mut self, name: &str, whole: Counter) -> Counter {
        let part = self.hidden_counter(&format!("{name}s"));
        self.ratio(&format!("{name}_ratio"), part, whole);
        part
    }

    /// Declares the ratio of two counts. It has no value while `whole` is zero.
    pub fn ratio(&mut self, name: &str, part: Counter, whole: Counter) {
        self.insert_ratio(name, part, whole, Visibility::Main);
    }

    /// Like [`Self::ratio`], but reported only in the run's totals.
    pub(crate) fn detail_ratio(&mut self, name: &str, part: Counter, whole: Counter) {
        self.insert_ratio(name, part, whole, Visibility::Detail);
    }

    fn insert_ratio(&mut self, name: &str, part: Counter, whole: Counter, visibility: Visibility) {
        let source = Source::Ratio(part.0 as usize, whole.0 as usize);
        self.metrics.entry(name.into()).or_insert((source, visibility));
    }

    /// Declares a value that each node sets. The totals have `NAME.mean`, which is the mean over
    /// the nodes that have set it.
    pub(crate) fn gauge(&mut self, name: &str) -> Gauge {
        let [value, weight] = ["value", "weight"].map(|part| {
            self.declare_counter(&format!("{name}.{part}"), Visibility::Hidden, Source::Persistent)
        });
        self.metrics
            .entry(name.into())
            .or_insert((Source::Gauge(value.0 as usize, weight.0 as usize), Visibility::Main));
        Gauge { value, weight }
    }

    /// Declares a peak. The total is the sum of the nodes' peaks.
    pub(crate) fn peak(&mut self, name: &str) -> Peak {
        Peak(self.declare_counter(name, Visibility::Main, Source::Persistent))
    }

    /// Declares a count per second of the time after the warm-up.
    pub(crate) fn per_second(&mut self, name: &str, count: Counter) {
        self.metrics
            .entry(name.into())
            .or_insert((Source::PerSecond(count.0 as usize), Visibility::Main));
    }

    /// Declares a value that is known before the run, such as a model's prediction.
    pub fn constant(&mut self, name: &str, value: f64) {
        self.constants.push((name.to_owned(), value, Visibility::Main));
    }

    /// Like [`Self::constant`], but left out of the short report.
    pub(crate) fn detail_constant(&mut self, name: &str, value: f64) {
        self.constants.push((name.to_owned(), value, Visibility::Detail));
    }

    /// Declares `PREFIX.requests`, `.completed`, `.failed` and `.pending`, which the engine's
    /// conservation check covers, and the histogram `PREFIX.LATENCY` of the completed requests.
    /// `PREFIX.mean_wait_ms` includes the failed and the pending requests too.
    pub fn requests(&mut self, prefix: &str, latency: &str) -> Requests {
        let requests = Requests {
            made: self.counter(&format!("{prefix}.requests")),
            completed: self.counter(&format!("{prefix}.completed")),
            failed: self.counter(&format!("{prefix}.failed")),
            pending: self.level(&format!("{prefix}.pending")).0,
            over_limit: self.detail_counter(&format!("{prefix}.over_limit")),
            waited: self.hidden_counter(&format!("{prefix}.waited")),
            latency: self.histogram(&format!("{prefix}.{latency}")),
        };
        let parts = [requests.waited, requests.pending, requests.made].map(|part| part.0 as usize);
        self.metrics
            .entry(format!("{prefix}.mean_wait_ms"))
            .or_insert((Source::Wait(parts), Visibility::Detail));
        self.request_metrics.insert(prefix.to_owned(), requests);
        requests
    }

    pub(super) fn constants(&self) -> impl Iterator<Item = (&str, f64, Visibility)> {
        (self.constants.iter())
            .map(|(name, value, visibility)| (name.as_str(), *value, *visibility))
    }
}

/// The index of a layout within its schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LayoutId(usize);

/// A node's layout, with the index among the totals of each counter and histogram.
#[derive(Debug, Clone)]
pub(super) struct MappedLayout {
    pub(super) layout: Layout,
    pub(super) counters: Vec<usize>,
    pub(super) histograms: Vec<usize>,
}

/// Where a node's counters and histograms start in the tally of all nodes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NodeOffsets {
    pub(super) layout: LayoutId,
    pub(crate) counters: u32,
    pub(crate) histograms: u32,
}

/// Every layout in a topology, and the totals that they add up to.
#[derive(Debug, Clone, Default)]
pub(crate) struct Schema {
    pub(super) parts: Vec<MappedLayout>,
    pub(crate) totals: Layout,
    pub(crate) node_offsets: Vec<NodeOffsets>,
    pub(super) counters: usize,
    pub(super) histograms: usize,
}

impl Schema {
    pub(crate) fn add_layout(&mut self, mut layout: Layout) -> LayoutId {
        let (mut counters, mut histograms) = (Vec::new(), Vec::new());
        for (name, &(source, visibility)) in &layout.metrics {
            let totals = &mut self.totals;
            let mut count = |make| totals.declare_counter(name, visibility, make).0 as usize;
            match source {
                Source::Count(_) => counters.push(count(Source::Count)),
                Source::Level(_) => counters.push(count(Source::Level)),
                Source::Persistent(_) => counters.push(count(Source::Persistent)),
                Source::Gauge(value, weight) => {
                    let [value, weight] = [value, weight].map(|i| Counter(counters[i] as u32));
                    totals.insert_ratio(&format!("{name}.mean"), value, weight, visibility);
                }
                Source::Histogram(_) => histograms.push(totals.histogram(name).0 as usize),
                Source::PerSecond(count) => {
                    totals.per_second(name, Counter(counters[count] as u32))
                }
                Source::Wait(parts) => {
                    let source = Source::Wait(parts.map(|part| counters[part]));
                    totals.metrics.entry(name.clone()).or_insert((source, visibility));
                }
                Source::Ratio(part, whole) => {
                    let [part, whole] = [part, whole].map(|i| Counter(counters[i] as u32));
                    totals.insert_ratio(name, part, whole, visibility);
                }
            }
        }
        for constant in layout.constants.drain(..) {
            if self.totals.constants().all(|(name, ..)| name != constant.0) {
                self.totals.constants.push(constant);
            }
        }
        self.totals.request_metrics.extend(layout.request_metrics.clone());
        self.parts.push(MappedLayout { layout, counters, histograms });
        LayoutId(self.parts.len() - 1)
    }

    /// Reserves space in the tally for the next node's metrics.
    pub(crate) fn add_node(&mut self, layout: LayoutId) {
        self.node_offsets.push(NodeOffsets {
            layout,
            counters: self.counters as u32,
            histograms: self.histograms as u32,
        });
        self.counters += self.parts[layout.0].counters.len();
        self.histograms += self.parts[layout.0].histograms.len();
    }

    /// How many counters and how many histograms a node has.
    pub(crate) fn size_of(&self, node: usize) -> [usize; 2] {
        let part = self.part(self.node_offsets[node]);
        [part.counters.len(), part.histograms.len()]
    }

    /// The counters of a node that are levels.
    pub(crate) fn levels(&self, node: usize) -> impl Iterator<Item = Counter> {
        let metrics = &self.part(self.node_offsets[node]).layout.metrics;
        metrics.values().filter_map(|(source, _)| match source {
            Source::Level(index) => Some(Counter(*index as u32)),
            _ => None,
        })
    }

    pub(super) fn part(&self, offsets: NodeOffsets) -> &MappedLayout {
        &self.parts[offsets.layout.0]
    }
}
