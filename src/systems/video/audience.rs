//! How a client behaves, and how well it is served (eq. 7 to 9).

use super::{System, quality::COARSEST};
use crate::{
    engine::Context,
    input::{InputError, Settings},
    metrics::{Gauge, Layout},
    units::{Probability, Span, Time},
    wire::video::Fragment,
};

/// A client's own keys, less those of its seat.
#[derive(Debug)]
pub(super) struct Habits {
    /// With none, it draws one by the catalog's popularity.
    pub(super) stream: Option<u32>,
    pub(super) beta: f64,
    pub(super) finest: u8,
    pub(super) coarsest: u8,
    pub(super) leave_after: Option<Span>,
    /// How long after its arrival, and to which GoP.
    pub(super) seeks: Vec<(Span, u32)>,
    /// The mean time between jumps to a random GoP.
    pub(super) seek_interval: Option<Span>,
    pub(super) saves: bool,
}

impl Habits {
    pub(super) fn read(settings: &Settings<'_>, system: &System) -> Result<Self, InputError> {
        let media = &system.media;
        let scale = |key, range, default| {
            Ok::<_, InputError>(
                settings.within::<u64>(key, range)?.map_or(default, |scale| scale as u8),
            )
        };
        let finest = scale("finest", 1..=COARSEST.into(), 1)?;
        let coarsest = scale("coarsest", finest.into()..=COARSEST.into(), COARSEST)?;
        if media.ladder.0.iter().all(|rung| !(finest..=coarsest).contains(&rung.0)) {
            return Err(settings
                .table_error(format!("the stream has no scale from {finest} to {coarsest}")));
        }
        let seek = |table: &Settings<'_>| {
            let last = media.gop_time * (media.gops - 1).into();
            let to = table.require_within("to", Span::ZERO..=last, "\"10min\"")?;
            Ok((
                table.require("after", "\"30s\"")?,
                (to.as_nanos() / media.gop_time.as_nanos()) as u32,
            ))
        };
        let saves = settings.get_or("save", false)?;
        if saves && !media.is_real() {
            return Err(settings.error("save", "synthetic GoPs hold no pictures; set video.clip"));
        }
        Ok(Self {
            stream: settings
                .within("stream", 1..=u64::from(system.streams))?
                .map(|stream| stream as u32),
            beta: settings.get::<Probability>("beta")?.map_or(system.beta, Probability::get),
            finest,
            coarsest,
            leave_after: settings.get("leave_after")?,
            seeks: settings.tables("seeks")?.iter().map(seek).collect::<Result<_, InputError>>()?,
            seek_interval: settings
                .within("seek_interval", Span::from_millis(100)..=Span::from_secs(1 << 30))?,
            saves,
        })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Gauges {
    startup_wait: Gauge,
    satisfaction: Gauge,
    least_satisfaction: Gauge,
    scale: Gauge,
    server_link_use: Gauge,
}

impl Gauges {
    pub(super) fn declare(metrics: &mut Layout) -> Self {
        let [startup_wait, satisfaction, least_satisfaction, scale, server_link_use] =
            ["startup_wait_s", "satisfaction", "least_satisfaction", "scale", "server_link_use"]
                .map(|name| metrics.gauge(&format!("video.{name}")));
        Self { startup_wait, satisfaction, least_satisfaction, scale, server_link_use }
    }
}

#[derive(Debug, Default)]
pub(super) struct Experience {
    /// When the next GoP should come. A seek starts a new count.
    pub(super) ideal: Option<Time>,
    /// Up to when its time in the system has been counted.
    pub(super) counted: Time,
    present: Span,
    pub(super) server_time: Span,
    worst_lag: Span,
    gops: f64,
    satisfaction: f64,
    worst_shortfall: f64,
    scales: f64,
}

impl Experience {
    /// `last` is the fragment that completed the GoP.
    pub(super) fn on_gop(
        &mut self,
        context: &Context,
        gauges: Gauges,
        last: &Fragment,
        gop_time: Span,
        is_measured: bool,
    ) {
        let now = context.now();
        let stay = now - std::mem::replace(&mut self.counted, now);
        if !is_measured {
            self.server_time = Span::ZERO;
            return;
        }
        let (ideal, satisfaction) =
            (self.ideal.unwrap_or(now), f64::from(last.wanted) / f64::from(last.scale.max(1)));
        (self.ideal, self.worst_lag, self.present) =
            (Some(ideal + gop_time), self.worst_lag.max(now - ideal), self.present + stay);
        self.gops += 1.0;
        self.satisfaction += satisfaction;
        self.scales += f64::from(last.scale);
        self.worst_shortfall = self.worst_shortfall.max(1.0 - satisfaction);
        context.set_gauge(gauges.startup_wait, self.worst_lag.as_secs_f64());
        context.set_gauge(gauges.satisfaction, self.satisfaction / self.gops);
        context.set_gauge(gauges.least_satisfaction, 1.0 - self.worst_shortfall);
        context.set_gauge(gauges.scale, self.scales / self.gops);
        context.set_gauge(
            gauges.server_link_use,
            self.server_time.as_secs_f64() / self.present.as_secs_f64().max(1e-9),
        );
    }
}
