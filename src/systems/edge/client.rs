//! The node kind `edge-client`, which asks its servers for chunks and falls back on the origin.

use std::sync::Arc;

use super::chunk_client::{self, ChunkClient, LookupResult};
use crate::{
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    systems::{
        demand::Demand,
        ndn::fetch::{FetchConfig, FetchCounters, Uplink},
    },
    wire::Envelope,
};

/// This node's timer tokens lie above those of the [`ChunkClient`].
const NEXT_REQUEST: u64 = u64::MAX;
const UPLINK: u64 = u64::MAX - 1;

struct Config {
    chunk_client: chunk_client::Config,
    demand: Demand,
    fetch: FetchConfig,
    fetching: FetchCounters,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let config = Arc::new(Config {
        fetch: FetchConfig::read(setup.settings())?,
        chunk_client: chunk_client::Config::read(setup)?.with_plans(setup),
        demand: Demand::read(setup)?,
        fetching: FetchCounters::declare(setup.metrics(), "edge"),
    });
    if config.fetch.must_be_fresh {
        let place = setup.settings().place_of("must_be_fresh");
        setup.warn(format!("{place}: only routers and satellites heed it; chunks never go stale"));
    }
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut chunk_client = ChunkClient::new(&context, &config.chunk_client);
    let mut uplink = Uplink::new(&context, config.fetch, UPLINK).counting(config.fetching);
    let mut schedule = config.demand.start(&context, NEXT_REQUEST);
    loop {
        match context.next_showing(|_| uplink.show_in(chunk_client.show())).await {
            Event::Frame { port, frame } if Envelope::starts(&frame) => {
                chunk_client.handle_frame(&context, port, &frame);
            }
            Event::Frame { port, frame } => drop(uplink.handle_frame(&context, port, &frame)),
            Event::Timer(UPLINK) => uplink.handle_timer(&context),
            Event::Timer(NEXT_REQUEST) => {
                if let Some(content) = schedule.handle_timer(&context) {
                    chunk_client.ask(&context, content, false);
                }
            }
            Event::Timer(token) => chunk_client.handle_timer(&context, token),
            Event::Load => schedule.handle_load(&context),
            Event::Get(content) => _ = chunk_client.ask(&context, content, true),
            _ => {}
        }
        while let Some(result) = chunk_client.poll() {
            if let LookupResult::Missing(content) = result {
                uplink.fetch(&context, content);
            }
        }
        while let Some((content, result)) = uplink.poll_routing(&context) {
            chunk_client.handle_fetched(&context, content, &result);
        }
    }
}
