//! The fuzz target for request traces, rate traces and movement files.

use super::{Target, file, samples, with_settings};
use crate::{
    link::{RateTrace, movements::read_ns2},
    units::{Span, Time},
    workload::{Catalog, Workload},
};

pub const TARGET: Target = Target { name: "traces", check, seeds };

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = samples!("requests.csv", "requests-dated.csv", "requests.tr", "ids.txt");
    seeds.extend(samples!(
        "rates.csv",
        "rates-dated.csv",
        "rates.log",
        "rates.down",
        "movements.tcl"
    ));
    seeds.push("start;end;rate (kB/s)\n0;0,5;1.250,5\n1 s;2;3 Mbps\n".into());
    seeds
}

fn check(input: &[u8]) {
    let times = [0, 1, 1_000_000].map(|seconds| Time::ZERO + Span::from_secs(seconds));
    with_settings("trace = 'input'\nrate = '1/s'\ncontents = 1", input, |settings| {
        let (mut catalog, spans) =
            (Catalog::read(settings, &mut Vec::new()).unwrap(), (Span::ZERO, Span::MAX_INPUT));
        if let Ok(workload) = Workload::read(settings, 2, &catalog, spans, &mut Vec::new()) {
            catalog.include(&workload);
        }
        if let Ok(Some(trace)) = RateTrace::read(settings, "trace") {
            for at in times {
                assert!(trace.rate_at(at).is_finite() && trace.finish(at, 12_000) >= at);
            }
        }
    });
    for track in read_ns2(&file(input)).unwrap_or_default() {
        assert!(times.map(|at| track.at(at)).iter().all(|point| (point.x + point.y).is_finite()));
    }
}
