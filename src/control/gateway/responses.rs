//! The answer to one HTTP request.

use std::sync::Arc;

use axum::{
    body::Body,
    extract::{Request, State},
    http::{HeaderValue, Method, StatusCode, header, response::Builder},
    response::Response,
};
use futures_util::{StreamExt, stream};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::{
    range::{self, Wanted},
    site::{self, File, Resource},
    transfer::{Client, Transfer},
};
use crate::{
    control::{http_server::check_host, live::FetchFailure},
    engine::{Network, Served},
    input::printable,
};

/// The characters that a string in a structured header cannot hold as they are.
const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b'%');
const MAX_NAMED_TARGETS: usize = 8;

type Answer = Result<Response, axum::http::Error>;

fn head(status: StatusCode, content_type: &str) -> Builder {
    // A browser's own cache would keep requests from the emulated ones.
    Response::builder()
        .status(status)
        .header(header::CONTENT_TYPE, content_type)
        .header(header::CACHE_CONTROL, "no-store")
        .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

fn text_head(status: StatusCode) -> Builder {
    head(status, "text/plain; charset=utf-8")
}

fn text(head: Builder, line: &str) -> Answer {
    head.body(format!("{}\n", printable(line)).into())
}

/// The value of the header `Cache-Status` of RFC 9211.
fn cache_status(Served { source, nodes, .. }: &Served, network: &Network) -> String {
    let outcome = if source == "origin" { "fwd=uri-miss" } else { "hit" };
    let detail = format!("{source} {}", network.format_some_targets(nodes, MAX_NAMED_TARGETS));
    format!("cachemu; {outcome}; detail=\"{}\"", utf8_percent_encode(detail.trim_end(), UNQUOTABLE))
}

/// Logs that a transfer has failed, and returns the same words.
fn report(transfer: &Transfer, path: &str, failure: &FetchFailure) -> String {
    let name = transfer.client.model.network.name(transfer.client.node);
    let text = format!("{name} did not get /{path} from byte {}: {failure}", transfer.range.start);
    tracing::warn!("{}", printable(&text));
    text
}

/// The head leaves with the first block. After that a failure can only break the connection, which a
/// program notices because the body is shorter than its `Content-Length`.
async fn send_file(head: Builder, mut transfer: Transfer, path: String) -> Answer {
    let (first, served) = match transfer.next_block().await {
        Ok(block) => block,
        Err(failure) => {
            let status = match failure {
                FetchFailure::Failed(_) => StatusCode::BAD_GATEWAY,
                FetchFailure::TimedOut(_) => StatusCode::GATEWAY_TIMEOUT,
                FetchFailure::Abandoned => StatusCode::SERVICE_UNAVAILABLE,
            };
            return text(text_head(status), &report(&transfer, &path, &failure));
        }
    };
    let head = head.header("cache-status", cache_status(&served, &transfer.client.model.network));
    let rest = stream::try_unfold((transfer, path), async |(mut transfer, path)| {
        if transfer.range.is_empty() {
            return Ok(None);
        }
        match transfer.next_block().await {
            Ok((bytes, _)) => Ok(Some((bytes, (transfer, path)))),
            Err(failure) => Err(report(&transfer, &path, &failure)),
        }
    });
    head.body(Body::from_stream(stream::iter([Ok(first)]).chain(rest)))
}

async fn answer_for_file(
    client: Arc<Client>,
    file: File,
    path: String,
    request: Request,
) -> Answer {
    let (headers, size, is_get) = (request.headers(), file.size, request.method() == Method::GET);
    // No validator is ever sent, so none that `If-Range` names can match.
    let asked =
        headers.get(header::RANGE).filter(|_| is_get && !headers.contains_key(header::IF_RANGE));
    let asked = asked.map(HeaderValue::to_str).and_then(Result::ok);
    let (head, range) = match asked.map_or(Wanted::Whole, |asked| range::wanted(asked, size)) {
        Wanted::Whole => (head(StatusCode::OK, file.content_type), 0..size),
        Wanted::Part(range) => {
            let part = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            let head = head(StatusCode::PARTIAL_CONTENT, file.content_type);
            (head.header(header::CONTENT_RANGE, part), range)
        }
        Wanted::Unsatisfiable => {
            let head = text_head(StatusCode::RANGE_NOT_SATISFIABLE)
                .header(header::CONTENT_RANGE, format!("bytes */{size}"));
            return text(head, &format!("/{path} has {size} bytes"));
        }
    };
    let head = head
        .header(header::ACCEPT_RANGES, "bytes")
        .header(header::CONTENT_LENGTH, range.end - range.start);
    match is_get {
        true => send_file(head, Transfer::new(client, file, range), path).await,
        false => head.body(Body::empty()),
    }
}

async fn answer(client: Arc<Client>, request: Request) -> Answer {
    if let Err(cause) = check_host(&request) {
        return text(text_head(StatusCode::FORBIDDEN), cause);
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        let head = text_head(StatusCode::METHOD_NOT_ALLOWED).header(header::ALLOW, "GET, HEAD");
        return text(head, "a gateway takes only GET and HEAD");
    }
    let encoded = request.uri().path();
    let path = percent_decode_str(encoded.strip_prefix('/').unwrap_or(encoded));
    let path = path.decode_utf8_lossy().into_owned();
    match site::find(&client.model.catalog, &path) {
        Some(Resource::File(file)) => answer_for_file(client, file, path, request).await,
        Some(Resource::Index(page)) => {
            head(StatusCode::OK, "text/html; charset=utf-8").body(page.into())
        }
        Some(Resource::MovedTo(location)) => {
            text(text_head(StatusCode::FOUND).header(header::LOCATION, &location), &location)
        }
        None => text(text_head(StatusCode::NOT_FOUND), &format!("the catalog has no /{path}")),
    }
}

pub(super) async fn respond(State(client): State<Arc<Client>>, request: Request) -> Response {
    answer(client, request).await.expect("every header is made of printable ASCII")
}
