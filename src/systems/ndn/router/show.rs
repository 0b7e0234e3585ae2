//! The state that the `show` command reports for a router.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::{forwarder::Forwarder, rib::Rib, settings::Config};
use crate::{
    engine::Context,
    systems::ndn::{hop::Hop, steering::RouterStrategy},
};

const MAX_ROWS: usize = 20;

pub(super) fn show(
    context: &Context,
    config: &Config,
    forwarder: &Forwarder,
    rib: &Rib,
    strategy: Option<&RouterStrategy>,
) -> Value {
    let names = |hops: &mut dyn Iterator<Item = Hop>| {
        hops.map(|hop| hop.name(context)).collect::<Vec<_>>().join(" ")
    };
    let (cache, pit) = (&forwarder.store.cache, &forwarder.pit);

    let registered = rib
        .prefixes
        .iter()
        .map(|(prefix, routes)| (prefix.clone(), names(&mut routes.iter().map(|route| route.hop))));
    let learnt = context
        .routes()
        .into_iter()
        .map(|(prefix, hops)| (prefix, names(&mut hops.iter().map(|hop| Hop::Link(hop.port)))));
    let fib = registered
        .chain(learnt)
        .take(MAX_ROWS)
        .map(|(prefix, hops)| json!({"prefix": format!("{prefix:#}"), "next hops": hops}));

    let strategies = forwarder.strategies.entries().take(MAX_ROWS);
    let strategies = strategies
        .map(|(prefix, kind)| json!({"prefix": format!("{prefix:#}"), "strategy": *kind.name}));

    let mut pending: Vec<_> = pit.entries().collect();
    pending.sort_unstable_by_key(|(name, _)| *name);
    let pending = pending.iter().take(MAX_ROWS).map(|(name, entry)| {
        let (from, to) = (
            names(&mut entry.ins.iter().map(|record| record.hop)),
            names(&mut entry.outs.iter().map(|record| record.hop)),
        );
        json!({"name": format!("{name:#}"), "from": from, "to": to})
    });

    let mut stored: Vec<_> = cache.iter().collect();
    stored.sort_unstable_by_key(|(name, stored)| (Reverse(stored.hits), *name));
    let stored = stored.iter().take(MAX_ROWS).map(|(name, stored)| json!({"name": format!("{name:#}"), "hits": stored.hits, "bytes": stored.data.wire().len()}));
    let mut shown = json!({
        "policy": config.core.cache.policy(),
        "capacity": cache.capacity().to_string(),
        "held": cache.len(),
        "strategies": Vec::from_iter(strategies),
        "fib": fib.collect::<Vec<_>>(),
        "pit": pending.collect::<Vec<_>>(),
        "most asked for": stored.collect::<Vec<_>>(),
    });
    let steering = strategy.map(|strategy| strategy.show(context, forwarder.store.names()));
    if let (Value::Object(members), Some(Value::Object(more))) = (&mut shown, steering) {
        members.extend(more);
    }
    shown
}
