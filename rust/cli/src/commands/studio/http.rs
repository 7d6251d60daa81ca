//! As much of HTTP as the page needs: one request on each connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use super::guard;
use crate::online::LONGEST_VALUE;

const MAX_HEAD: u64 = 64 << 10;
/// Room for an uploaded firmware image and its request.
const MAX_BODY: usize = LONGEST_VALUE + (64 << 10);
const PATIENCE: Duration = Duration::from_secs(20);

pub struct Request {
    pub method: String,
    /// Without the query.
    pub path: String,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn headers(&self, name: &str) -> Vec<&str> {
        let named = (self.headers.iter()).filter(|it| it.0.eq_ignore_ascii_case(name));
        named.map(|it| it.1.trim()).collect()
    }
}

pub struct Response {
    pub status: u16,
    pub content_type: &'static str,
    pub body: Vec<u8>,
}

impl Response {
    pub fn json(status: u16, body: &serde_json::Value) -> Self {
        Self {
            status,
            content_type: "application/json",
            body: body.to_string().into(),
        }
    }

    pub fn refusal(status: u16, message: &str) -> Self {
        Self::json(status, &serde_json::json!({ "message": message }))
    }

    fn write(&self, mut stream: &TcpStream) -> io::Result<()> {
        let reason = if self.status == 200 { "OK" } else { "Refused" };
        let head = format!(
            "HTTP/1.1 {} {reason}\r\nContent-Type: {}\r\nContent-Length: {}\r\n\
             Connection: close\r\n{}\r\n",
            self.status,
            self.content_type,
            self.body.len(),
            guard::HEADERS
        );
        stream.write_all(&[head.as_bytes(), &self.body].concat())
    }
}

pub fn serve(stream: TcpStream, answer: impl FnOnce(&Request) -> Response) {
    _ = stream.set_read_timeout(Some(PATIENCE));
    _ = stream.set_write_timeout(Some(PATIENCE));
    let response = match read(&mut BufReader::new(&stream)) {
        Ok(Ok(request)) => answer(&request),
        Ok(Err(refusal)) => refusal,
        // Browsers open connections that they never use.
        Err(_) => return,
    };
    _ = response.write(&stream);
    // Closing with unread input would reset the connection, and lose a refusal.
    _ = stream.shutdown(Shutdown::Write);
    _ = io::copy(&mut (&stream).take(2 * MAX_BODY as u64), &mut io::sink());
}

fn read(input: &mut impl BufRead) -> io::Result<Result<Request, Response>> {
    let refuse = |status, message| Ok(Err(Response::refusal(status, message)));
    let (mut head, mut limited) = (Vec::new(), input.take(MAX_HEAD));
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        if limited.read_until(b'\n', &mut head)? == 0 {
            break;
        }
    }
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut parsed = httparse::Request::new(&mut headers);
    let (Ok(httparse::Status::Complete(_)), Some(method), Some(target)) =
        (parsed.parse(&head), parsed.method, parsed.path)
    else {
        return refuse(400, "this is not an HTTP request");
    };
    let headers = parsed.headers.iter();
    let mut request = Request {
        method: method.into(),
        path: target.split('?').next().unwrap_or_default().into(),
        headers: headers
            .map(|it| (it.name.into(), String::from_utf8_lossy(it.value).into()))
            .collect(),
        body: Vec::new(),
    };
    if let Err(reason) = guard::check(&request) {
        return refuse(403, reason);
    }
    let lengths = request.headers("Content-Length");
    let length = match lengths.first().map_or(Ok(0), |it| it.parse()) {
        Ok(length @ ..=MAX_BODY) => length,
        Ok(_) => return refuse(413, "this is larger than 64 MiB"),
        Err(_) => return refuse(400, "Content-Length is not a number"),
    };
    input.take(length as u64).read_to_end(&mut request.body)?;
    match request.body.len() == length {
        true => Ok(Ok(request)),
        false => refuse(400, "the request is cut short"),
    }
}
