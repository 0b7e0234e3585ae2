//! A [`Fetcher`] joined to a node's context: its routes, its ports and one timer.

use bytes::Bytes;

use super::{Action, FetchConfig, FetchError, Fetcher};
use crate::{
    engine::{Context, Port},
    systems::alarm::Alarm,
    units::Time,
    wire::{Frame, ndn::Packet},
};

/// A node's way to the origin. After any event, call [`Self::poll`] until it returns `None`.
#[derive(Debug)]
pub struct Uplink {
    fetcher: Fetcher,
    alarm: Alarm,
}

impl Uplink {
    /// Its timer will carry `token`; pass that event on to [`Self::handle_timer`].
    pub fn new(context: &Context, config: FetchConfig, token: u64) -> Self {
        Self { fetcher: Fetcher::new(config, context.stream("nonces")), alarm: Alarm::new(token) }
    }

    /// Starts to fetch a content of the catalog.
    pub fn fetch(&mut self, context: &Context, content: u64) {
        let size = context.catalog().size_of(content).unwrap_or(0);
        self.fetcher.fetch(context.now(), content, size);
    }

    /// Takes a frame that should be an NDN packet, and returns that if it is sound.
    pub fn handle_frame(&mut self, context: &Context, port: Port, frame: &Frame) -> Option<Packet> {
        match Packet::decode(frame) {
            Ok(packet) if self.fetcher.handle_packet(context.now(), &packet) => {
                return Some(packet);
            }
            Ok(_) => context.malformed(port, "Data with a wrong digest or length"),
            Err(error) => context.malformed(port, error),
        }
        None
    }

    /// Takes the timer event with its token.
    pub fn handle_timer(&mut self, context: &Context) {
        self.alarm.on_fired();
        self.fetcher.handle_timeout(context.now());
    }

    /// Sends what is to be sent, and returns a content whose fetch is over.
    pub fn poll(&mut self, context: &Context) -> Option<(u64, Result<Bytes, FetchError>)> {
        while let Some(action) = self.fetcher.poll_action() {
            match action {
                Action::Done { content, result } => return Some((content, result)),
                // With no route the Interest is as good as lost, and its timeout tries again.
                Action::Send(interest) => {
                    if let Some(hop) = context.next_hops(&interest.name).first() {
                        context.send(hop.port, interest.encode().into());
                    }
                }
            }
        }
        self.alarm.wake_by(context, self.fetcher.poll_timeout().unwrap_or(Time::NEVER));
        None
    }

    /// The fetcher inside, for its counts.
    pub fn fetcher(&mut self) -> &mut Fetcher {
        &mut self.fetcher
    }
}
