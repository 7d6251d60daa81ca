//! The page's files, which are part of the binary.

use super::http::Response;

macro_rules! page {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = page![
    "index.html",
    "icon.svg",
    "base.css",
    "views.css",
    "main.js",
    "store.js",
    "dom.js",
    "forms.js",
    "figures.js",
    "topology.js",
    "diagram.js",
    "inspector.js",
    "adding.js",
    "linker.js",
    "picker.js",
    "link-table.js",
    "dictionary.js",
    "live.js",
    "plot.js",
    "network.js",
    "source.js",
];

pub fn find(path: &str) -> Option<Response> {
    let wanted = match path.strip_prefix('/')? {
        "" => "index.html",
        name => name,
    };
    let &(name, text) = FILES.iter().find(|it| it.0 == wanted)?;
    let content_type = match name.rsplit('.').next()? {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Some(Response {
        status: 200,
        content_type,
        body: being_edited(name).unwrap_or_else(|| text.into()),
    })
}

/// A debug build shows a change of the page without being built again.
fn being_edited(name: &str) -> Option<Vec<u8>> {
    let folder = std::env::var_os("FIELDSPAN_PAGE").filter(|_| cfg!(debug_assertions))?;
    std::fs::read(std::path::Path::new(&folder).join(name)).ok()
}
