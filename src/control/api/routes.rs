//! The routes of the control API. `docs/api.md` describes them.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Path, State},
    http::{StatusCode, header},
    middleware,
    response::{Html, IntoResponse, Sse, sse},
    routing::{get, post},
};
use futures_util::stream;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::broadcast::error::RecvError;

use super::{ApiContext, ApiError, ApiState, assets, guard::guard, prometheus};
use crate::{
    builtin::SYSTEMS,
    control::{
        CommandError,
        live::{self, StatusUpdate},
    },
    engine::{COMMANDS, Channel},
    link::Track,
    units::Span,
    wire::FrameFilter,
};

/// The most nodes that one request may ask about. Describing a node blocks the run's own thread.
const MAX_DESCRIBED: usize = 256;

fn bad_request(cause: String) -> ApiError {
    ApiError(StatusCode::BAD_REQUEST, cause)
}

fn ended<E>(_: E) -> ApiError {
    ApiError(StatusCode::SERVICE_UNAVAILABLE, "the run has ended".into())
}

pub(super) fn router(api: Arc<ApiState>) -> Router {
    (SYSTEMS.iter().fold(Router::new(), |router, system| system.api_routes(router)))
        .route("/", get(|State(api): ApiContext| async move { Html(assets::page(&api.token)) }))
        .route(
            "/assets/{token}/{*path}",
            get(|Path((_, path)): Path<(String, String)>| async move { assets::file(&path) }),
        )
        .route("/api/command", post(command))
        .route("/api/topology", get(topology))
        .route("/api/state", get(|State(api): ApiContext| async move { Json(api.board.state()) }))
        .route(
            "/api/history",
            get(|State(api): ApiContext| async move { Json(api.board.history()) }),
        )
        .route("/api/nodes/{targets}", get(nodes))
        .route("/api/events", get(events))
        .route("/metrics", get(metrics))
        .fallback(async || ApiError(StatusCode::NOT_FOUND, "there is no such route".into()))
        .layer(DefaultBodyLimit::max(1 << 20))
        .layer(middleware::from_fn_with_state(api.clone(), guard))
        .with_state(api)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    command: String,
    wait_s: Option<f64>,
}

async fn command(State(api): ApiContext, body: Bytes) -> Result<Json<Value>, ApiError> {
    let not_an_order =
        |error| bad_request(format!("expected {{\"command\": \"down es1\"}}: {error}"));
    let order: Order = serde_json::from_slice(&body).map_err(not_an_order)?;
    if order.wait_s.is_some_and(|wait_s| !(0.0..=1e9).contains(&wait_s)) {
        return Err(bad_request("`wait_s` must be from 0 to 1,000,000,000".into()));
    }
    let wait = order.wait_s.map(Span::from_secs_f64);
    let order = live::Order { line: order.command, wait, wants_data: true };
    let response = api.run_handle.command(order).await.map_err(ended)?;
    let response = response.map_err(|error| match error {
        CommandError::Refused(cause) => bad_request(cause),
        CommandError::Failed(failure) => {
            ApiError(StatusCode::SERVICE_UNAVAILABLE, format!("the run has ended: {failure}"))
        }
    })?;
    Ok(Json(json!({
        "time_s": response.at.as_secs_f64(),
        "output": response.output,
        "data": response.data,
        "ended": response.has_ended,
    })))
}

async fn topology(State(api): ApiContext) -> Json<Value> {
    let (model, network) = (&api.model, &api.model.network);
    let waypoints = |track: &Track| {
        Vec::from_iter(
            track.waypoints().iter().map(|(at, point)| [at.as_secs_f64(), point.x, point.y]),
        )
    };
    let node = |node| {
        let program = model.program(node);
        let group = network
            .groups
            .get_index(network.nodes[node.index()].group as usize)
            .map(|(name, _)| name);
        let mut entry = json!({
            "name": network.name(node),
            "group": group,
            "kind": program.kind,
            "role": program.role,
            "label": program.label,
            "takes_get": program.takes_get,
            "takes_load": program.takes_load,
            "takes_corrupt": program.takes_corrupt,
            "track": network.track(node).map(waypoints),
        });
        SYSTEMS.iter().for_each(|system| system.describe_node(&api.systems, node, &mut entry));
        entry
    };
    let link =
        |direction| [network.sender(direction).index(), network.receiver(direction).0.index()];
    let radio = |Channel { name, medium, stations }: &Channel| {
        Some(json!({"name": name, "range_m": medium.coverage()?.range, "stations": stations}))
    };
    let figures = model.schema.total_figures(&model.schema.empty_totals(), false);
    Json(json!({
        "name": api.name,
        "seed": model.seed.to_string(),
        "duration_s": model.end.as_secs_f64(),
        "warmup_s": model.warmup_end.as_secs_f64(),
        "nodes": network.nodes().map(node).collect::<Vec<_>>(),
        "links": network.directions().step_by(2).map(link).collect::<Vec<_>>(),
        "channels": network.channels.iter().filter_map(radio).collect::<Vec<_>>(),
        "metrics": figures.keys().collect::<Vec<_>>(),
        "counters": figures.keys().filter(|name| model.schema.is_count(name)).collect::<Vec<_>>(),
        "message_types": FrameFilter::types().collect::<Vec<_>>(),
        "commands": Vec::from(COMMANDS.map(|(_, usage, effect)| json!({"usage": usage, "effect": effect}))),
    }))
}

async fn nodes(
    State(api): ApiContext,
    Path(targets): Path<String>,
) -> Result<Json<Vec<Value>>, ApiError> {
    let nodes = api
        .model
        .network
        .select(&targets)
        .map_err(|cause| ApiError(StatusCode::NOT_FOUND, cause.to_string()))?;
    if nodes.len() > MAX_DESCRIBED {
        return Err(bad_request(format!(
            "that is {} nodes; ask for at most {MAX_DESCRIBED} at a time",
            nodes.len()
        )));
    }
    Ok(Json(api.run_handle.describe(nodes).await.map_err(ended)?))
}

/// Serves the event stream, which starts with the current state and ends with the run. A reader
/// that falls behind gets a `missed` event.
async fn events(State(api): ApiContext) -> impl IntoResponse {
    let start = (api.board.subscribe(), Some(StatusUpdate::State(api.board.state())));
    Sse::new(stream::unfold(Some(start), async |going| {
        let (mut feed, first) = going?;
        let update = match first {
            Some(update) => Ok(update),
            None => feed.recv().await,
        };
        let event = match &update {
            Ok(update) => sse::Event::default().event(update.name()).json_data(update),
            Err(RecvError::Lagged(count)) => {
                sse::Event::default().event("missed").json_data(json!({"events": count}))
            }
            Err(RecvError::Closed) => return None,
        };
        let is_last = matches!(&update, Ok(StatusUpdate::State(state)) if state.clock == "ended");
        Some((event, (!is_last).then_some((feed, None))))
    }))
}

async fn metrics(State(api): ApiContext) -> impl IntoResponse {
    let text = prometheus::render(&api.board.state(), &api.model);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
