//! The node kind `edge-client`: it asks its servers for chunks, and falls back on the origin.

use std::sync::Arc;

use super::asker::{self, Asker, Finding};
use crate::{
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    metrics::Counter,
    systems::{
        demand::Demand,
        ndn::{FetchConfig, Uplink},
    },
    wire::Envelope,
};

/// Timer tokens, above those of the [`Asker`].
const NEXT_REQUEST: u64 = u64::MAX;
const UPLINK: u64 = u64::MAX - 1;

struct Config {
    asker: asker::Config,
    demand: Demand,
    fetch: FetchConfig,
    retransmissions: Counter,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let config = Arc::new(Config {
        fetch: FetchConfig::read(setup.settings())?,
        asker: asker::Config::read(setup)?.with_plan(setup.metrics()),
        demand: Demand::read(setup)?,
        retransmissions: setup.metrics().counter("edge.retransmissions"),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut asker = Asker::new(&context, &config.asker);
    let mut uplink = Uplink::new(&context, config.fetch, UPLINK);
    let mut schedule = config.demand.start(&context, NEXT_REQUEST);
    loop {
        match context.next_showing(|_| asker.show()).await {
            Event::Frame { port, frame } if Envelope::starts(&frame) => {
                asker.handle_frame(&context, port, &frame);
            }
            Event::Frame { port, frame } => drop(uplink.handle_frame(&context, port, &frame)),
            Event::Timer(UPLINK) => uplink.handle_timer(&context),
            Event::Timer(NEXT_REQUEST) => {
                asker.ask(&context, schedule.content(), false);
                schedule.plan_next(&context);
            }
            Event::Timer(token) => asker.handle_timer(&context, token),
            Event::Get(content) => _ = asker.ask(&context, content, true),
            _ => {}
        }
        while let Some(finding) = asker.poll() {
            if let Finding::Lacking(content) = finding {
                uplink.fetch(&context, content);
            }
        }
        while let Some((content, result)) = uplink.poll(&context) {
            asker.handle_fetched(&context, content, &result);
        }
        if let again @ 1.. = uplink.fetcher().take_retransmissions() {
            context.add(config.retransmissions, again);
        }
    }
}
