//! The proxy's decisions: whether a request is a hit, what to fetch and prefetch, and what to pass
//! on. This module has no I/O and no clock.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;

use super::{
    cache::GopCache,
    readers::{Reader, Readers},
};
use crate::systems::video::{
    media::{FfmpegError, Media, Rendition},
    messages::{Fetch, Fragment, Gop, Request},
    quality::{AcceptableQuality, Algorithm},
};

/// A group of pictures (GoP) that is coming from the server, with the client whose session carries
/// it and its scale.
type Transfer = (Gop, u32, u8);

#[derive(Debug, Default)]
struct Arrival {
    size: u32,
    received: u32,
    /// The bytes so far. They are not kept if the media is synthetic.
    bytes: Vec<u8>,
    is_prefetch: bool,
}

#[derive(Debug)]
enum Source {
    /// The GoP has been requested from the server, and no fragment has arrived yet.
    Asked,
    Arriving(Transfer),
    Ready(Rendition),
}

/// A request that has not been answered in full.
#[derive(Debug)]
struct Job {
    serial: u64,
    wanted: u8,
    /// The fetch to send to the server, should one be needed.
    fetch: Fetch,
    source: Source,
    sent: u32,
}

/// A job that is not ready: its GoP, the client whose session will bring that, its own client, and
/// its serial.
type Waiter = (Gop, u32, u32, u64);

impl Job {
    fn waiter(&self, client: u32) -> Option<Waiter> {
        let owner = match self.source {
            Source::Asked => client,
            Source::Arriving((_, owner, _)) => owner,
            Source::Ready(_) => return None,
        };
        Some((self.fetch.gop, owner, client, self.serial))
    }
}

#[derive(Debug)]
pub(super) struct Viewer {
    pub(super) reader: Reader,
    pub(super) wanted: u8,
    jobs: VecDeque<Job>,
    /// The server's sending time, in nanoseconds, that has not been reported to the client yet.
    server_time: u64,
}

impl Viewer {
    pub(super) fn backlog(&self) -> usize {
        self.jobs.len()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::systems::video) enum Lookup {
    Hit,
    /// The GoP is already arriving.
    Joined,
    Miss,
}

#[derive(Debug)]
pub(in crate::systems::video) struct Scheduler<'a> {
    media: &'a Media,
    algorithm: Algorithm,
    window: u32,
    pub(in crate::systems::video) cache: GopCache,
    /// The state of each client.
    pub(super) viewers: BTreeMap<u32, Viewer>,
    readers: Readers,
    arriving: BTreeMap<Transfer, Arrival>,
    waiting: BTreeSet<Waiter>,
    /// The fetches to send, each with the client whose session carries it.
    pub(in crate::systems::video) fetches: VecDeque<(u32, Fetch)>,
    /// The clients for whom there may be more to send.
    pub(in crate::systems::video) ready_clients: Vec<u32>,
}

impl<'a> Scheduler<'a> {
    pub(in crate::systems::video) fn new(
        media: &'a Media,
        algorithm: Algorithm,
        window: u32,
        capacity: u64,
    ) -> Self {
        let (viewers, readers, arriving, waiting, fetches, ready_clients) = Default::default();
        let cache = GopCache { capacity, ..GopCache::default() };
        Self {
            media,
            algorithm,
            window,
            cache,
            viewers,
            readers,
            arriving,
            waiting,
            fetches,
            ready_clients,
        }
    }

    fn cached(&self, gop: Gop, need: &AcceptableQuality) -> Option<&Rendition> {
        self.cache.intact(gop).filter(|held| need.accepted.contains(&held.scale))
    }

    fn in_transit(&self, gop: Gop, need: &AcceptableQuality) -> Option<Transfer> {
        let transfers = self.arriving.range((gop, 0, 0)..=(gop, u32::MAX, u8::MAX));
        transfers.map(|(transfer, _)| *transfer).find(|(.., scale)| need.accepted.contains(scale))
    }

    /// Handles a client's request. `rates` are those of the client's session and of its session to
    /// the server, in bits per second. Serials must rise.
    pub(in crate::systems::video) fn handle_request(
        &mut self,
        client: u32,
        request: Request,
        rates: [f64; 2],
    ) -> Result<Lookup, FfmpegError> {
        let (ladder, gop) = (&self.media.ladder, request.gop);
        let wanted = ladder.wanted(rates[0], [request.finest, request.coarsest]);
        let need = self.algorithm.need(ladder, wanted, request.beta, request.coarsest);
        let finest =
            self.viewers.get(&client).map_or(wanted, |viewer| viewer.reader.finest.min(wanted));
        let reader = Reader { at: gop, finest };
        let viewer = self.viewers.entry(client).or_insert(Viewer {
            reader,
            wanted,
            jobs: VecDeque::new(),
            server_time: 0,
        });
        self.readers.remove(client, viewer.reader);
        self.readers.insert(client, reader);
        (viewer.reader, viewer.wanted) = (reader, wanted);

        let fetch = |gop, rate, is_prefetch| {
            let scale = self.algorithm.fetch(
                &need,
                ladder.carried_by(rate),
                self.readers.predict(gop, finest),
            );
            Fetch {
                gop,
                scale,
                finest: *need.accepted.start(),
                coarsest: *need.accepted.end(),
                is_prefetch,
                seen: 0,
            }
        };
        let (miss, mut spare) = (fetch(gop, rates[1], false), Some(rates[1]));
        let (lookup, source, order) = if let Some(held) = self.cached(gop, &need) {
            (Lookup::Hit, Source::Ready(self.media.requantise(gop.number, held, wanted)?), None)
        } else if let Some(transfer @ (_, owner, scale)) = self.in_transit(gop, &need) {
            let promotion = Fetch { scale, finest: scale, coarsest: scale, ..miss };
            (
                Lookup::Joined,
                Source::Arriving(transfer),
                self.arriving[&transfer].is_prefetch.then_some((owner, promotion)),
            )
        } else {
            // A miss at the quality that the server's session carries (Q_sp) is meant to fill that
            // session, unless the stream has no better quality.
            let leaves_room =
                miss.scale > ladder.carried_by(rates[1]) || miss.scale == ladder.0[0].0;
            spare = ladder
                .rate(miss.scale)
                .map(|used| rates[1] - used)
                .filter(|left| leaves_room && *left > 0.0);
            (Lookup::Miss, Source::Asked, Some((client, miss)))
        };
        let mut ahead = (gop.number + 1..self.media.gops)
            .take(self.window as usize)
            .map(|number| Gop { number, ..gop });
        let lacking = ahead.find(|gop| {
            self.cached(*gop, &need).is_none() && self.in_transit(*gop, &need).is_none()
        });
        let prefetch = lacking.zip(spare).map(|(gop, rate)| (client, fetch(gop, rate, true)));
        self.fetches.extend(order.into_iter().chain(prefetch));

        let job = Job { serial: request.serial, wanted, fetch: miss, source, sent: 0 };
        self.waiting.extend(job.waiter(client));
        self.viewers.entry(client).and_modify(|viewer| viewer.jobs.push_back(job));
        Ok(lookup)
    }

    /// Whether the request can follow the client's earlier ones.
    pub(super) fn admits(&self, client: u32, request: &Request) -> bool {
        let follows = |viewer: &Viewer| {
            viewer.jobs.len() <= self.media.gops as usize
                && viewer.jobs.back().is_none_or(|last| last.serial < request.serial)
        };
        (0.0..=1.0).contains(&request.beta) && self.viewers.get(&client).is_none_or(follows)
    }

    fn job(viewers: &mut BTreeMap<u32, Viewer>, client: u32, serial: u64) -> Option<&mut Job> {
        let jobs = &mut viewers.get_mut(&client)?.jobs;
        jobs.binary_search_by_key(&serial, |job| job.serial).ok().map(|index| &mut jobs[index])
    }

    /// Handles a fragment from the server in `owner`'s session. Returns whether it continues where
    /// the previous one ended.
    pub(in crate::systems::video) fn handle_fragment(
        &mut self,
        owner: u32,
        fragment: Fragment,
        payload: &[u8],
    ) -> Result<bool, FfmpegError> {
        let transfer @ (gop, _, scale) = (fragment.gop, owner, fragment.scale);
        if self
            .arriving
            .get(&transfer)
            .map_or((0, fragment.size), |arrival| (arrival.received, arrival.size))
            != (fragment.offset, fragment.size)
        {
            return Ok(false);
        }
        let arrival = self.arriving.entry(transfer).or_default();
        (arrival.size, arrival.received, arrival.is_prefetch) =
            (fragment.size, fragment.offset + payload.len() as u32, fragment.is_prefetch);
        arrival.bytes.extend_from_slice(if self.media.is_real() { payload } else { &[] });
        let whole = (arrival.received == arrival.size).then(|| Rendition {
            scale,
            size: arrival.size,
            bytes: self.media.is_real().then(|| std::mem::take(&mut arrival.bytes).into()),
        });
        self.viewers.entry(owner).and_modify(|viewer| {
            viewer.server_time = viewer.server_time.saturating_add(fragment.server_time)
        });

        let waiters: Vec<_> = self
            .waiting
            .range((gop, owner, 0, 0)..=(gop, owner, u32::MAX, u64::MAX))
            .copied()
            .collect();
        for waiter @ (.., client, serial) in waiters {
            let Some(job) = Self::job(&mut self.viewers, client, serial) else { continue };
            match job.source {
                Source::Asked
                    if client == owner
                        && (job.fetch.finest..=job.fetch.coarsest).contains(&scale) =>
                {
                    job.source = Source::Arriving(transfer)
                }
                Source::Arriving(source) if source == transfer => {}
                _ => continue,
            }
            if let Some(whole) = &whole {
                job.source = Source::Ready(self.media.requantise(gop.number, whole, job.wanted)?);
                self.waiting.remove(&waiter);
            }
            self.ready_clients.push(client);
        }
        if let Some(whole) = whole {
            self.arriving.remove(&transfer);
            let adjusts = self.algorithm != Algorithm::Traditional;
            if self.cache.intact(gop).is_none_or(|held| scale < held.scale || !adjusts) {
                let own =
                    self.viewers.get(&owner).filter(|_| adjusts).map(|viewer| viewer.reader.finest);
                self.cache.store(self.media, gop, whole, &self.readers, own)?;
            }
        }
        Ok(true)
    }

    /// Takes up to `most` bytes for the client's oldest request, as far as they have arrived.
    pub(in crate::systems::video) fn next_fragment(
        &mut self,
        client: u32,
        most: u32,
    ) -> Option<(Fragment, Bytes)> {
        let viewer = self.viewers.get_mut(&client)?;
        let job = viewer.jobs.front_mut()?;
        let (scale, size, here, bytes) = match &job.source {
            Source::Ready(whole) => (whole.scale, whole.size, whole.size, whole.bytes.as_deref()),
            Source::Arriving(transfer @ (.., scale)) if *scale >= job.wanted => {
                let arrival = &self.arriving[transfer];
                (*scale, arrival.size, arrival.received, Some(&arrival.bytes[..]))
            }
            // Real media is re-encoded only when it is whole.
            Source::Arriving(transfer) if !self.media.is_real() => {
                let (arrival, size) = (
                    &self.arriving[transfer],
                    self.media.original(transfer.0.number, job.wanted).size,
                );
                (
                    job.wanted,
                    size,
                    (u64::from(size) * u64::from(arrival.received) / u64::from(arrival.size))
                        as u32,
                    None,
                )
            }
            _ => return None,
        };
        let length = Some(most.min(here - job.sent)).filter(|length| *length > 0)?;
        let (payload, checksum) = self.media.payload(bytes, job.sent, length);
        let (gop, serial, wanted, server_time) =
            (job.fetch.gop, job.serial, job.wanted, std::mem::take(&mut viewer.server_time));
        let fragment = Fragment {
            gop,
            scale,
            size,
            offset: job.sent,
            checksum,
            serial,
            wanted,
            is_prefetch: false,
            rate: 0,
            server_time,
        };
        job.sent += length;
        if job.sent == size {
            viewer.jobs.pop_front();
        }
        Some((fragment, payload))
    }

    /// Handles the end of `owner`'s session to the server. Every client that was waiting for a GoP
    /// from it fetches that GoP again in its own session.
    pub(in crate::systems::video) fn on_upstream_lost(&mut self, owner: u32) {
        self.arriving.retain(|transfer, _| transfer.1 != owner);
        self.fetches.retain(|(client, _)| *client != owner);
        for (client, viewer) in &mut self.viewers {
            for job in &mut viewer.jobs {
                if matches!(job.source, Source::Arriving((_, source, _)) if source == owner)
                    || matches!(job.source, Source::Asked) && *client == owner
                {
                    job.waiter(*client).map(|waiter| self.waiting.remove(&waiter));
                    (job.source, job.sent) = (Source::Asked, 0);
                    self.waiting.extend(job.waiter(*client));
                    self.fetches.push_back((*client, job.fetch));
                }
            }
        }
    }

    /// Forgets a client's requests. Returns whether the server still had any of them to answer.
    pub(in crate::systems::video) fn flush(&mut self, client: u32) -> bool {
        let jobs = self
            .viewers
            .get_mut(&client)
            .map(|viewer| std::mem::take(&mut viewer.jobs))
            .unwrap_or_default();
        let waiters = jobs.iter().filter_map(|job| job.waiter(client));
        waiters.filter(|waiter| self.waiting.remove(waiter)).count() > 0
    }

    pub(in crate::systems::video) fn leave(&mut self, client: u32) {
        self.flush(client);
        self.viewers.remove(&client).inspect(|viewer| self.readers.remove(client, viewer.reader));
        self.on_upstream_lost(client);
    }
}
