//! The commands that change a run, and are therefore recorded.

use std::sync::Arc;

use super::{Links, NodeId, Rule};
use crate::{link::LinkChange, units::Span};

/// What a fault does for as long as it is in force.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Effect {
    Down,
    Crash,
    Slow(Span),
    /// Sets the requests per second.
    Load(f64),
    /// Damages one content, or with `None` all.
    Corrupt(Option<u64>),
    Cut,
    Partition,
    Link(LinkChange),
    Rule(Arc<Rule>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Action {
    /// Begins a fault on some nodes or links. It ends by itself if it has a duration.
    Begin {
        effect: Effect,
        nodes: Vec<NodeId>,
        links: Links,
        duration: Option<Span>,
    },
    Up(Vec<NodeId>),
    Restart(Vec<NodeId>),
    Mend(Links),
    Heal,
    Release,
    /// Ends the fault with this number.
    Undo(u32),
    Reset,
    Get(Vec<NodeId>, u64),
}

impl Action {
    /// The effect of the fault that it begins, if it begins one.
    pub(crate) fn effect(&self) -> Option<&Effect> {
        if let Self::Begin { effect, .. } = self { Some(effect) } else { None }
    }

    /// The nodes that it names, unless it acts on links or messages.
    pub(crate) fn nodes(&self) -> &[NodeId] {
        match self {
            Self::Begin { nodes, .. } | Self::Get(nodes, _) => nodes,
            Self::Up(nodes) | Self::Restart(nodes) => nodes,
            _ => &[],
        }
    }

    /// How many nodes and directions it lists, which is a measure of its memory.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Begin { effect: Effect::Rule(rule), .. } => {
                rule.from.iter().chain(&rule.to).map(Vec::len).sum()
            }
            Self::Begin { links, .. } | Self::Mend(links) => self.nodes().len() + links.size(),
            _ => self.nodes().len(),
        }
    }
}
