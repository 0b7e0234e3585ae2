//! The HTTP side of a live run: commands as JSON, an event stream, Prometheus and the dashboard.

mod assets;
mod ctl;
mod guard;
mod prometheus;
mod routes;
mod run_file;
mod state;

use std::{net::SocketAddr, path::Path, sync::Arc};

#[cfg(test)]
pub(crate) use assets::page as dashboard_page;
pub(crate) use assets::{Asset, dashboard_files};
pub(crate) use ctl::{Ctl, CtlError};
use run_file::{RunFiles, RunInfo};
pub(crate) use state::{ApiContext, ApiError, ApiState};
use tokio::runtime::Handle;

use super::{RunHandle, StatusBoard, http_server::HttpServer};
use crate::{
    cluster::secret,
    input::{Address, InputError, Place},
    save::SaveError,
    topology::Scenario,
};

/// The HTTP server. When it is dropped, it waits briefly for responses in progress and removes the
/// run's files.
#[derive(Debug)]
pub(crate) struct Api {
    info: RunInfo,
    _server: HttpServer,
    files: Option<RunFiles>,
}

impl Api {
    pub(crate) fn start(
        address: SocketAddr,
        scenario: &Scenario,
        run_handle: RunHandle,
        board: Arc<StatusBoard>,
        runtime: &Handle,
    ) -> Result<Self, InputError> {
        let token = secret();
        let api = ApiState {
            name: scenario.name.clone(),
            token: token.clone(),
            model: scenario.model.clone(),
            systems: scenario.shared.clone(),
            run_handle,
            board,
        };
        let server =
            HttpServer::start(address, routes::router(api.into()), runtime).map_err(|error| {
                Place::named("--listen").error(format!("cannot listen on {address}: {error}"))
            })?;
        let bound = server.address;
        if !bound.ip().is_loopback() {
            tracing::warn!(
                "the control API on {bound} is plain HTTP: the token is open to whoever can see the traffic"
            );
        }
        Ok(Self { info: RunInfo::new(bound, &token, &scenario.name), _server: server, files: None })
    }

    /// Writes the files through which `cachemu ctl` and other programs find the run.
    pub(crate) fn announce(
        &mut self,
        folder: Option<&Path>,
        faces: &[(String, Address)],
    ) -> Result<(), SaveError> {
        for (node, address) in faces {
            self.info.faces.entry(node.clone()).or_default().push(address.to_string());
        }
        self.files = Some(RunFiles::write(&self.info, folder)?);
        Ok(())
    }

    pub(crate) fn dashboard_url(&self) -> String {
        format!("{}/?token={}", self.info.url, self.info.token)
    }
}
