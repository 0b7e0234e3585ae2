//! The path of a request through the constellation, and the delay that a cache hit saves.

use serde_json::{Value, json};

use super::SharedConfig;
use crate::{
    engine::{Context, NodeId},
    medium::satellite::{ConstellationView, SpaceSegment, VisibleSatellite, orbit::light_time},
    units::Span,
};

/// The satellite that a cell sends an Interest to.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ingress {
    pub(super) satellite: NodeId,
    /// The propagation delay from the cell to the origin through this satellite, if there is a
    /// route.
    pub(super) delay: Option<Span>,
}

/// Chooses among the satellites in view that have a route to the origin: the nearest in the group,
/// or else the nearest. If none has a route, it chooses the nearest of all, which may still hold
/// the content.
pub(super) fn choose_ingress(
    context: &Context,
    system: &SharedConfig,
    group: u64,
    origin: NodeId,
) -> Option<Ingress> {
    let (cell, satellites) = (context.id(), context.network().medium::<SpaceSegment>()?);
    let is_in_group = |node| {
        satellites.satellite(node).is_some_and(|index| system.satellite_group(index) == group)
    };
    ConstellationView::with(context, |view| {
        for wants_group in [true, false] {
            for position in 0..view.in_view(cell).len() {
                let VisibleSatellite { satellite, metres } = view.in_view(cell)[position];
                if is_in_group(satellite) == wants_group
                    && let Some(route) = view.route(satellite, origin)
                {
                    return Some(Ingress {
                        satellite,
                        delay: Some(light_time(metres) + route.delay),
                    });
                }
            }
        }
        view.in_view(cell)
            .first()
            .map(|nearest| Ingress { satellite: nearest.satellite, delay: None })
    })
}

/// A request that has been served.
#[derive(Debug, Clone)]
pub(super) struct RequestPath {
    pub(super) content: u64,
    /// The nodes from the first satellite to the satellite or origin that served the request, by
    /// the routes at the moment when the request ended.
    path: Vec<NodeId>,
    is_hit: bool,
    /// The one-way propagation delay that the cache saved.
    pub(super) saved: Span,
}

impl RequestPath {
    /// Describes a request whose Data came down from `first`, and from the cache of `server` if
    /// there is one. `origin_delay` is the [`Ingress::delay`] that the request would have had
    /// without a probe.
    pub(super) fn new(
        context: &Context,
        content: u64,
        [first, origin]: [NodeId; 2],
        server: Option<NodeId>,
        origin_delay: Option<Span>,
    ) -> Self {
        let (cell, end) = (context.id(), server.unwrap_or(origin));
        let mut path = ConstellationView::with(context, |view| Some(view.path(first, origin, end)))
            .unwrap_or_default();
        path.extend((path.last() != Some(&end)).then_some(end));
        let actual = |view: &mut ConstellationView<'_>| {
            let (server, up) = (server?, light_time(view.distance(cell, first)?));
            Some(if server == first {
                up
            } else {
                up + (view.route(first, origin)?.delay - view.route(server, origin)?.delay)
            })
        };
        let saved = ConstellationView::with(context, actual)
            .zip(origin_delay)
            .map_or(Span::ZERO, |(actual, origin_delay)| origin_delay - actual);
        Self { content, path, is_hit: server.is_some(), saved }
    }

    pub(super) fn is_hit(&self) -> bool {
        self.is_hit
    }

    /// Whether the cell's own satellite served the request.
    pub(super) fn is_direct(&self) -> bool {
        self.is_hit && self.path.len() == 1
    }

    pub(super) fn source(&self, context: &Context) -> String {
        let name = self.server().map_or("", |end| context.network().name(end));
        if self.is_hit { format!("the cache of {name}") } else { name.to_owned() }
    }

    /// The satellite or the origin that served the request.
    pub(super) fn server(&self) -> Option<NodeId> {
        self.path.last().copied()
    }

    pub(super) fn names(&self, context: &Context) -> String {
        self.path.iter().map(|node| context.network().name(*node)).collect::<Vec<_>>().join(" ")
    }

    pub(super) fn show(&self, context: &Context, request: &str) -> Value {
        json!({"request": request, "content": self.content.to_string(), "from": self.source(context), "path": self.names(context)})
    }
}
