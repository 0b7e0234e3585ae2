//! The node kind `origin`, which answers Interests for any content in the catalog.

use std::sync::Arc;

use super::{
    hop::Hop,
    marking::{MARKS_SET, Marker, MarkingRule},
    naming::{self, Alias},
    queued::QueuedData,
    steering::{ADVERT_TIMER, Beacon, PERIOD_TIMER, SteeringConfig},
};
use crate::{
    cache::{Cache, Capacity},
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    link::Addressed,
    metrics::Counter,
    units::Span,
    wire::{
        Frame,
        ndn::{Body, Data, Headers, Interest, Nack, Name, Packet},
    },
};

/// The signatures of 1 GB of content take about 16 MB.
const MAX_DIGESTS: u64 = 125_000;
/// A shorter packet is signed again in less time than it takes to remember its signature.
const MIN_REMEMBERED: usize = 2_000;

#[derive(Debug, Clone, Copy)]
struct Config {
    freshness: Span,
    interests: Counter,
    bytes: Counter,
    nacks: Counter,
    marks: Counter,
    marking: MarkingRule,
    /// Counts the bytes of the Data frames sent, including their headers.
    sent_bytes: Option<Counter>,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let steering_config = SteeringConfig::shared(setup)?;
    configure_with(setup, steering_config, None)
}

/// Configures an origin that serves satellites. It adds the bytes that it sends to `uplink_bytes`.
pub(crate) fn configure_ground_origin(
    setup: &mut Setup<'_>,
    uplink_bytes: Counter,
) -> Result<Behaviour, InputError> {
    configure_with(setup, None, Some(uplink_bytes))
}

fn configure_with(
    setup: &mut Setup<'_>,
    steering_config: Option<Arc<SteeringConfig>>,
    sent_bytes: Option<Counter>,
) -> Result<Behaviour, InputError> {
    setup.announce(naming::prefix());
    let config = Config {
        freshness: setup.settings().get_or("freshness", naming::FRESHNESS)?,
        interests: setup.metrics().counter("origin.interests"),
        bytes: setup.metrics().counter("origin.bytes"),
        nacks: setup.metrics().counter("origin.nacks"),
        marks: setup.metrics().counter(MARKS_SET),
        marking: MarkingRule::read(setup)?,
        sent_bytes,
    };
    setup.use_radio();
    Ok(Behaviour::new(move |context| run(context, config, steering_config.clone())))
}

async fn run(mut context: Context, config: Config, steering_config: Option<Arc<SteeringConfig>>) {
    let mut origin = Origin {
        config,
        signed: Cache::lru(Capacity::Bytes(16 << 20)),
        digests: Cache::lru(Capacity::Count(MAX_DIGESTS)),
        marker: config.marking.marker(),
        queued: QueuedData::default(),
        steering_config,
        beacon: None,
    };
    if let Some(steering_config) =
        origin.steering_config.as_ref().filter(|_| context.network().has_radio(context.id()))
    {
        context.set_timer_at(steering_config.period_end(context.now()), PERIOD_TIMER);
    }
    loop {
        match (context.next().await, &mut origin.beacon, &origin.steering_config) {
            (Event::Frame { port, frame }, ..) => {
                origin.serve(&context, Hop::Link(port), Addressed::Me, &frame)
            }
            (Event::Radio { from, addressed, frame }, ..) => {
                origin.serve(&context, Hop::Station(from), addressed, &frame)
            }
            (Event::Timer(PERIOD_TIMER), beacon, Some(steering_config)) => {
                beacon
                    .get_or_insert_with(|| Beacon::new(&context))
                    .advertise_origin(&context, steering_config);
                context.set_timer_at(steering_config.period_end(context.now()), PERIOD_TIMER);
            }
            (Event::Timer(ADVERT_TIMER), Some(beacon), _) => beacon.on_timer(&context),
            _ => {}
        }
    }
}

struct Origin {
    config: Config,
    /// Signed segments, each with the length of its payload. Signing once saves time, and lets all
    /// the caches of a process share one copy.
    signed: Cache<Name, (Data, u64)>,
    /// The signatures of the segments that `signed` has had no room for, which are far smaller.
    digests: Cache<Name, [u8; 32]>,
    marker: Marker,
    queued: QueuedData,
    steering_config: Option<Arc<SteeringConfig>>,
    /// The beacon starts with the first Interest that arrives by radio or at the end of the first
    /// period, so that stations begin with empty neighbour tables.
    beacon: Option<Beacon>,
}

impl Origin {
    fn serve(&mut self, context: &Context, from: Hop, addressed: Addressed, frame: &Frame) {
        let (headers, interest) = match Packet::decode(frame) {
            Ok(Packet { headers, body: Body::Interest(interest) }) if headers.nack.is_none() => {
                (headers, interest)
            }
            Err(error) if addressed == Addressed::Me => return from.reject(context, &error),
            _ => return,
        };
        context.count(self.config.interests);
        let found = self.signed.get(&interest.name).cloned();
        let found = found.or_else(|| self.produce(&interest, context));
        let mut headers = Headers { pit_token: headers.pit_token, ..Headers::default() };
        let Some((data, length)) = found else {
            if addressed == Addressed::Me {
                context.count(self.config.nacks);
                headers.nack = Some(Nack::NO_ROUTE);
                from.send(context, headers.around_bytes(&interest.encode()));
            }
            return;
        };
        let queue = from.send_queue(context);
        if headers.pit_token.is_none() && self.queued.has(context.now(), from, queue, &data) {
            return;
        }
        context.add(self.config.bytes, length);
        if self.marker.marks(context.now(), from, queue, data.frame().len()) {
            context.count(self.config.marks);
            headers.congestion_mark = Some(1);
        }
        if let Some(steering_config) = &self.steering_config {
            if self.beacon.is_none() && matches!(from, Hop::Station(_)) {
                self.beacon.insert(Beacon::new(context)).advertise_origin(context, steering_config);
            }
            let steering = self.beacon.as_mut().map(|beacon| beacon.piggyback(from));
            headers = headers
                .steered(steering.unwrap_or_default())
                .padded(data.wire().len(), steering_config.data_len);
        }
        let frame = headers.around_data(&data);
        if let Some(counter) = self.config.sent_bytes {
            context.add(counter, frame.len() as u64);
        }
        from.send(context, frame);
    }

    /// Makes the segment that an Interest asks for, and returns it with the length of its payload.
    fn produce(&mut self, interest: &Interest, context: &Context) -> Option<(Data, u64)> {
        let asked = &interest.name;
        let (content, segment, name) = match naming::parse(asked) {
            Some((content, Some(segment))) => (content, segment, asked.prefix(3)),
            Some((content, None)) => (content, 0, asked.with_segment(0)),
            None => match naming::parse_alias(asked)? {
                (content, Alias::Versioned(segment)) => {
                    (content, segment, asked.prefix(3).with_segment(segment))
                }
                (content, Alias::Metadata) => {
                    let data = context
                        .catalog()
                        .size_of(content)
                        .map(|_| naming::metadata(asked, self.config.freshness));
                    return data.filter(|data| interest.matches(data)).map(|data| (data, 0));
                }
            },
        };
        let size = context.catalog().size_of(content)?;
        let range = naming::segment_range(size, segment)?;
        let bytes = context.catalog().bytes(content, range).map_err(|it| context.abort(it)).ok()?;
        let (meta, length) = (naming::meta(size, self.config.freshness), bytes.len() as u64);
        let data = Data::with_known_digest(&name, &meta, &bytes, self.digests.remove(&name));
        if !interest.matches(&data) {
            return None;
        }
        self.signed.insert_evicting(
            name,
            (data.clone(), length),
            length + 500,
            |name, (old, _)| {
                if let Some(digest) =
                    old.wire().last_chunk().filter(|_| old.wire().len() > MIN_REMEMBERED)
                {
                    self.digests.insert(name, *digest, 1);
                }
            },
        );
        Some((data, length))
    }
}
