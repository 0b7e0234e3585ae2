//! A [`Fetcher`] joined to a node's context: its routes, its ports and one timer.

use bytes::Bytes;

use super::{Action, FetchConfig, FetchError, Fetcher, hop::Hop};
use crate::{
    engine::{Context, Port},
    systems::alarm::Alarm,
    units::Time,
    wire::{
        Frame,
        ndn::{Interest, Packet},
    },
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
        let packet =
            Packet::decode(frame).inspect_err(|error| context.malformed(port, error)).ok()?;
        self.handle_packet(context, Hop::Link(port), &packet).then_some(packet)
    }

    /// Says whether the packet is sound.
    pub(crate) fn handle_packet(&mut self, context: &Context, from: Hop, packet: &Packet) -> bool {
        let is_sound = self.fetcher.handle_packet(context.now(), packet);
        if !is_sound {
            from.reject(context, &"Data with a wrong digest or length");
        }
        is_sound
    }

    /// Takes the timer event with its token.
    pub fn handle_timer(&mut self, context: &Context) {
        self.alarm.on_fired();
        self.fetcher.handle_timeout(context.now());
    }

    /// Sends what is to be sent, and returns a content whose fetch is over.
    pub fn poll(&mut self, context: &Context) -> Option<(u64, Result<Bytes, FetchError>)> {
        // With no route the Interest is as good as lost, and its timeout tries again.
        self.poll_sending(context, |interest| {
            if let Some(hop) = context.next_hops(&interest.name).first() {
                context.send(hop.port, interest.encode().into());
            }
        })
    }

    /// Like [`Self::poll`], for a node that picks the way itself.
    pub(crate) fn poll_sending(
        &mut self,
        context: &Context,
        mut send: impl FnMut(&Interest),
    ) -> Option<(u64, Result<Bytes, FetchError>)> {
        while let Some(action) = self.fetcher.poll_action() {
            match action {
                Action::Done { content, result } => return Some((content, result)),
                Action::Send(interest) => send(&interest),
            }
        }
        self.alarm.wake_by(context, self.fetcher.poll_timeout().unwrap_or(Time::NEVER));
        None
    }

    /// The fetcher inside, for its counts.
    pub(crate) fn fetcher(&mut self) -> &mut Fetcher {
        &mut self.fetcher
    }
}
