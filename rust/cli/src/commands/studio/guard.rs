//! Keeps the other pages in the user's browser away from the plant and the network.

use std::net::IpAddr;

use super::http::Request;

/// On every response. The page runs its own scripts only, and no other page may frame it.
pub const HEADERS: &str = "Cache-Control: no-store\r\n\
    Content-Security-Policy: default-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    X-Content-Type-Options: nosniff\r\n";

pub fn check(request: &Request) -> Result<(), &'static str> {
    // Against DNS rebinding: a foreign name may resolve to this host.
    let host = match request.headers("Host")[..] {
        [host] if is_loopback(host) => host,
        _ => return Err("the studio answers only as localhost or a loopback address"),
    };
    let is_own = |origin: &&str| origin.strip_prefix("http://") == Some(host);
    if !request.headers("Origin").iter().all(is_own) {
        return Err("the studio answers only its own page");
    }
    // No HTML form can send these types, and a foreign script needs a CORS preflight.
    let types = request.headers("Content-Type");
    let content_type = types.first().and_then(|it| it.split(';').next());
    match (&*request.method, content_type) {
        ("GET", _) | ("POST", Some("application/json" | "application/octet-stream")) => Ok(()),
        _ => Err("the studio takes only GET, and POST with JSON"),
    }
}

/// With any port, which may be that of a tunnel.
fn is_loopback(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    let bare = name.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
    name.eq_ignore_ascii_case("localhost")
        || (bare.unwrap_or(name).parse()).is_ok_and(|it: IpAddr| it.is_loopback())
}
