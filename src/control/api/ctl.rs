//! The client behind `cachemu ctl`.

use std::{path::Path, time::Duration};

use serde_json::{Value, json};
use ureq::{
    Agent,
    http::{StatusCode, header},
};

use super::run_file::RunInfo;

/// How long to wait for an answer. A long `step` or warm-up takes a while, but a suspended run
/// would never answer.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub(crate) enum CtlError {
    /// The command is bad, or it is not clear which run is meant.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unreachable(String),
}

/// A live run that has been found.
#[derive(Debug)]
pub(crate) struct Ctl(RunInfo);

impl Ctl {
    /// Finds the run with this `--out` folder, or without a folder this user's only live run.
    pub(crate) fn find(folder: Option<&Path>) -> Result<Self, CtlError> {
        if let Some(folder) = folder {
            let none = || {
                CtlError::Unreachable(format!("no live run has the folder {}", folder.display()))
            };
            return RunInfo::in_folder(folder).map(Self).ok_or_else(none);
        }
        let mut runs = RunInfo::all();
        if runs.len() > 1 {
            let line = |run: &RunInfo| {
                let folder = run.private_run_folder().unwrap_or_default();
                format!(
                    "\n  --run {}  ({}, process {})",
                    folder.display(),
                    crate::input::printable(&run.topology),
                    run.process
                )
            };
            let choices: String = runs.iter().map(line).collect();
            return Err(CtlError::Refused(format!(
                "{} runs are live; name one by its --out folder, or by:{choices}",
                runs.len()
            )));
        }
        runs.pop().map(Self).ok_or_else(|| {
            CtlError::Unreachable("no run is live; start one with: cachemu run edge --live".into())
        })
    }

    /// Sends a command, and returns the API's answer, which has `time_s`, `output` and `data`.
    /// `wait_s` replaces the usual limit on the wait for a `get`.
    pub(crate) fn command(&self, line: &str, wait_s: Option<f64>) -> Result<Value, CtlError> {
        let unreachable = |cause: &dyn std::fmt::Display| {
            CtlError::Unreachable(format!("the run at {}: {cause}", self.0.url))
        };
        // A run of an earlier release would refuse the member, so it is sent only when it is needed.
        let mut order = json!({"command": line});
        wait_s.inspect(|wait_s| order["wait_s"] = json!(wait_s));
        let (status, body) = self.post(&order).map_err(|error| unreachable(&error))?;
        let cause = body["error"].as_str().unwrap_or_default();
        match status {
            StatusCode::OK => Ok(body),
            StatusCode::BAD_REQUEST => {
                Err(CtlError::Refused(crate::input::printable(cause).into_owned()))
            }
            _ => Err(unreachable(&cause)),
        }
    }

    fn post(&self, order: &Value) -> Result<(StatusCode, Value), Box<dyn std::error::Error>> {
        // The token must reach only the run, so proxies and redirects are off. The API is plain
        // HTTP, for which ureq needs no crypto provider.
        let agent: Agent = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(COMMAND_TIMEOUT))
            .build()
            .into();
        let host = self.0.url.trim_start_matches("http://");
        let mut response = agent
            .post(format!("http://{host}/api/command"))
            .header(header::AUTHORIZATION, format!("Bearer {}", self.0.token))
            .header(header::CONTENT_TYPE, "application/json")
            .send(order.to_string())
            .map_err(without_io_prefix)?;
        // Unlike `Body::read_to_vec`, this has no size limit, which a long answer could exceed.
        let body = response.body_mut().with_config().read_to_vec().map_err(without_io_prefix)?;
        Ok((response.status(), serde_json::from_slice(&body)?))
    }
}

/// Unwraps an I/O error, whose text ureq would begin with `io:`.
fn without_io_prefix(error: ureq::Error) -> Box<dyn std::error::Error> {
    match error {
        ureq::Error::Io(error) => error.into(),
        other => other.into(),
    }
}
