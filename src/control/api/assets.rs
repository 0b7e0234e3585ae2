//! The dashboard's files, which are compiled into the binary.

use axum::{
    http::{StatusCode, header},
    response::IntoResponse,
};

use super::ApiError;
use crate::builtin::SYSTEMS;

/// The path of a file below `src`, and its text. The browser sees the same paths, so a module
/// imports another by its real relative path.
pub(crate) type Asset = (&'static str, &'static str);

/// Makes a list of [`Asset`]s from files in a folder below `src`.
macro_rules! dashboard_files {
    ($folder:literal, $($name:literal),+ $(,)?) => {
        &[$((
            concat!($folder, "/", $name),
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/", $folder, "/", $name)),
        )),+]
    };
}
pub(crate) use dashboard_files;

const COMMON: &[Asset] = dashboard_files![
    "control/dashboard",
    "style.css",
    "map.css",
    "api.js",
    "channels.js",
    "charts.js",
    "clock.js",
    "console.js",
    "dom.js",
    "faults.js",
    "inspector.js",
    "labels.js",
    "layout.js",
    "main.js",
    "map.js",
    "map_marks.js",
    "map_panel.js",
    "mix.js",
    "node_polling.js",
    "paint.js",
    "places.js",
    "run.js",
    "story.js",
    "views.js",
];

fn assets() -> impl Iterator<Item = &'static Asset> {
    COMMON.iter().chain(SYSTEMS.iter().flat_map(|system| system.dashboard()))
}

/// The page, with links to every style sheet and to each system's view.
pub(crate) fn page(token: &str) -> String {
    let link = |(path, _): &Asset| {
        let attributes = match path.rsplit_once('/')?.1 {
            "view.js" => r#"rel="modulepreload" class="view""#,
            name if name.ends_with(".css") => r#"rel="stylesheet""#,
            _ => return None,
        };
        Some(format!(r#"<link {attributes} href="{{assets}}/{path}" />"#))
    };
    let links: String = assets().filter_map(link).collect();
    let page = include_str!("../dashboard/index.html").replace("<!-- links -->", &links);
    page.replace("{assets}", &format!("/assets/{token}"))
}

pub(super) fn file(path: &str) -> Result<impl IntoResponse + use<>, ApiError> {
    let found = assets().find(|(name, _)| *name == path);
    let (_, content) =
        found.ok_or_else(|| ApiError(StatusCode::NOT_FOUND, "there is no such file".into()))?;
    let kind = if path.ends_with(".css") {
        "text/css; charset=utf-8"
    } else {
        "text/javascript; charset=utf-8"
    };
    Ok(([(header::CONTENT_TYPE, kind)], *content))
}
