//! The HTTP gateways, through which ordinary programs make a client's requests.

mod range;
mod responses;
mod site;
mod transfer;

use std::sync::Arc;

use tokio::{runtime::Handle, sync::Semaphore};

use super::{RunHandle, http_server::HttpServer};
use crate::{
    input::{Address, InputError},
    topology::{Attachment, FrameSource, Scenario},
};

/// The most blocks that one gateway may have asked for and not got.
const MAX_OPEN_BLOCKS: usize = 4_096;

/// The servers of the clients that have `listen`. Dropping this closes them.
#[derive(Debug)]
pub(crate) struct Gateways(Vec<(String, HttpServer)>);

impl Gateways {
    pub(crate) fn open(
        scenario: &Scenario,
        run: &RunHandle,
        runtime: &Handle,
    ) -> Result<Self, InputError> {
        let mut servers = Vec::new();
        for external in &scenario.externals {
            let (Attachment::Http(settings), FrameSource::Live(addresses, place)) =
                (external.attachment, &external.feed)
            else {
                continue;
            };
            let (node, model, run) = (external.node, scenario.model.clone(), run.clone());
            let permits = Semaphore::new(MAX_OPEN_BLOCKS).into();
            let client = Arc::new(transfer::Client { node, model, run, settings, permits });
            let router = axum::Router::new().fallback(responses::respond).with_state(client);
            for address in addresses {
                let &Address::Http(socket) = address else { continue };
                let server = HttpServer::start(socket, router.clone(), runtime)
                    .map_err(|error| place.error(format!("cannot listen on {address}: {error}")))?;
                let (name, bound) = (scenario.network().name(node), Address::Http(server.address));
                tracing::info!("{name} listens on {bound}");
                if !server.address.ip().is_loopback() {
                    tracing::warn!("anyone who can reach {bound} can read the catalog's files");
                }
                servers.push((name.to_owned(), server));
            }
        }
        Ok(Self(servers))
    }

    /// Every bound address, with the name of its node.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = (String, Address)> {
        self.0.iter().map(|(name, server)| (name.clone(), Address::Http(server.address)))
    }
}
