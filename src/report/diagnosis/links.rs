//! Finding the link or the channel that is to blame for a node's dropped frames.

use super::{Cause, FinalState, final_state::THRESHOLD};
use crate::{
    engine::{Channel, Direction, NodeId},
    link::LinkSettings,
    units::Time,
};

/// A link or a radio by which a node sends.
struct OutgoingLink<'a> {
    description: String,
    /// The topology table that holds the link's settings.
    table: String,
    /// Whether it is a pair of stations that a command has given settings of its own.
    is_changed_pair: bool,
    /// The settings at the end of the run. They differ from `configured`, which holds those of the
    /// topology, after a `link` command.
    settings: &'a LinkSettings,
    configured: &'a LinkSettings,
    /// The number of frames that the link carried.
    frames: f64,
}

impl OutgoingLink<'_> {
    fn overloaded(&self) -> Cause {
        let (now, before) = (self.settings, self.configured);
        let cause = format!("{} is overloaded, or its queue is too short", self.description);
        if (now.rate, &now.trace, now.queue) != (before.rate, &before.trace, before.queue) {
            return Cause::set_by_command(&cause);
        }
        let key = if now.rate.is_some() { "rate" } else { "rate_trace" };
        Cause::new(&cause, "Ask for less, or raise", format!("{}.{key}", self.table))
    }
}

impl FinalState<'_> {
    /// Blames the link with the longest queue at the end, if draining that queue would take a
    /// significant fraction of the run's duration.
    pub(super) fn long_queue(&self) -> Option<Cause> {
        let backlogs = self.snapshot.backlogs.iter();
        let (direction, end) = backlogs.max_by_key(|(outgoing, end)| (*end, outgoing.index()))?;
        let least = THRESHOLD / 2.0 * (self.now - Time::ZERO).as_secs_f64();
        ((*end - self.now).as_secs_f64() > least).then(|| self.wired_link(*direction).overloaded())
    }

    fn wired_link(&self, direction: Direction) -> OutgoingLink<'_> {
        let (network, state) = (&self.model.network, self.state.way(direction));
        let ((from, to), (name, configured)) =
            (network.end_names(direction), network.link_table(direction.link()));
        OutgoingLink {
            description: format!("The link from {from} to {to}"),
            table: if state.is_moving { name.clone() } else { format!("links.{name}") },
            is_changed_pair: false,
            settings: &state.settings,
            configured,
            frames: self.snapshot.traffic[direction.index()] as f64,
        }
    }

    /// Returns the outgoing link or radio of `node` with the highest positive `score`. The score is
    /// computed from a link's settings and the number of frames that it carried.
    fn worst_link(
        &self,
        node: NodeId,
        score: impl Fn(&LinkSettings, f64) -> f64,
    ) -> Option<OutgoingLink<'_>> {
        let network = &self.model.network;
        let ports = &network.nodes[node.index()].ports;
        let channel = network.channel_of(node).filter(|channel| !channel.medium.is_contended());
        let radio = channel.map(|Channel { name, medium, .. }| {
            let link = medium.link(node);
            let table =
                medium.settings_table(node).map_or(format!("channels.{name}"), String::from);
            let sent = self.summary.node_value(network.name(node), "net.frames_sent");
            let by_wire: u64 =
                ports.iter().map(|outgoing| self.snapshot.traffic[outgoing.index()]).sum();
            OutgoingLink {
                description: format!("The radio of {}", network.name(node)),
                table,
                is_changed_pair: false,
                settings: link,
                configured: link,
                frames: (sent.unwrap_or(0.0) - by_wire as f64).max(0.0),
            }
        });
        let score = |outgoing: &OutgoingLink<'_>| score(outgoing.settings, outgoing.frames + 1.0);
        let changed = self.state.impairments.of_sender(node).filter_map(|(to, pair)| {
            let medium = &network.channel_of(node)?.medium;
            Some(OutgoingLink {
                description: format!(
                    "The radio from {} to {}",
                    network.name(node),
                    network.name(*to)
                ),
                table: "faults".into(),
                is_changed_pair: true,
                settings: pair.settings.as_deref()?,
                configured: medium.link(node),
                frames: self.node_metric(node, "net.frames_sent"),
            })
        });
        let candidates =
            ports.iter().map(|outgoing| self.wired_link(*outgoing)).chain(radio).chain(changed);
        candidates
            .filter(|outgoing| score(outgoing) > 0.0)
            .min_by(|a, b| score(b).total_cmp(&score(a)))
    }

    pub(super) fn overload(&self, node: NodeId) -> Cause {
        let sending_time = |link: &LinkSettings, frames: f64| {
            frames * (link.crossing_time(1 << 20) - link.crossing_time(0)).as_secs_f64()
        };
        let outgoing = self
            .worst_link(node, sending_time)
            .filter(|outgoing| self.contended(node).is_none() || outgoing.is_changed_pair);
        outgoing.map_or_else(|| self.contention(node), |outgoing| outgoing.overloaded())
    }

    pub(super) fn loss(&self, node: NodeId) -> Cause {
        let shares = |link: &LinkSettings| {
            [("corrupt", link.corrupt), ("burst_loss", link.burst_loss), ("loss", link.loss)]
                .map(|(key, share)| (key, share.get()))
        };
        let lost = |link: &LinkSettings, _| shares(link).iter().map(|(_, share)| share).sum();
        let Some(outgoing) = self.worst_link(node, lost) else { return self.contention(node) };
        let cause = format!("{} loses or damages frames", outgoing.description);
        let worst = shares(outgoing.settings).into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        match worst.filter(|worst| shares(outgoing.configured).contains(worst)) {
            Some((key, _)) => Cause::new(&cause, "Lower", format!("{}.{key}", outgoing.table)),
            None => Cause { is_injected: true, ..Cause::set_by_command(&cause) },
        }
    }

    /// The node's channel, if stations contend for it.
    pub(crate) fn contended(&self, node: NodeId) -> Option<&Channel> {
        self.model.network.channel_of(node).filter(|channel| channel.medium.is_contended())
    }

    /// Explains drops at a node when the final settings of its links do not account for them.
    fn contention(&self, node: NodeId) -> Cause {
        let Some(Channel { name, .. }) = self.contended(node) else {
            let cause = "A `link` command slowed a link or made it lose frames for a time";
            return Cause { is_injected: true, ..Cause::new(cause, "See", "faults".into()) };
        };
        Cause::new(
            &format!("The channel {name} is overloaded, so frames collide or wait too long"),
            "Ask for less, or raise",
            format!("channels.{name}.rate"),
        )
    }
}
