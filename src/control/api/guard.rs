//! Access control for the API.
//!
//! The token keeps out the machine's other users. The Host and Origin checks keep out web pages,
//! which can reach loopback through a visitor's browser, either directly or by DNS rebinding.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderName, HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use subtle::ConstantTimeEq;

use super::{ApiError, ApiState};
use crate::control::http_server::check_host;

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(super) async fn guard(
    State(api): State<Arc<ApiState>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match admit(&request, &api.token) {
        Ok(()) => as_json(next.run(request).await),
        Err(refusal) => refusal.into_response(),
    };
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Gives the errors that the web framework makes by itself the same form as ours.
fn as_json(response: Response) -> Response {
    let (status, kind) = (response.status(), response.headers().get(header::CONTENT_TYPE));
    match status.is_client_error() && kind.is_none_or(|kind| kind != "application/json") {
        true => ApiError(status, status.canonical_reason().unwrap_or_default().to_lowercase())
            .into_response(),
        false => response,
    }
}

fn admit(request: &Request, token: &str) -> Result<(), ApiError> {
    let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
    let host =
        check_host(request).map_err(|cause| ApiError(StatusCode::FORBIDDEN, cause.into()))?;
    if header(header::ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
        return Err(ApiError(
            StatusCode::FORBIDDEN,
            "requests from another Origin are refused".into(),
        ));
    }
    let uri = request.uri();
    let bearer = header(header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let in_query =
        uri.query().unwrap_or_default().split('&').find_map(|pair| pair.strip_prefix("token="));
    // A script's imports cannot carry a header, but they inherit its path, so the token may be
    // there.
    let in_path = uri.path().strip_prefix("/assets/").and_then(|rest| rest.split('/').next());
    let mut shown = [bearer.map(|(_, shown)| shown), in_query, in_path].into_iter().flatten();
    if shown.any(|shown| shown.as_bytes().ct_eq(token.as_bytes()).into()) {
        return Ok(());
    }
    let cause = "this needs the run's token: open the address that the run printed, \
                 or send `Authorization: Bearer TOKEN`";
    Err(ApiError(StatusCode::UNAUTHORIZED, cause.into()))
}
