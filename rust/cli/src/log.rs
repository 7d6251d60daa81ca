//! The log of the commands that run in real time.

use std::fmt::Display;
use std::io::Write;
use std::sync::LazyLock;
use std::time::Instant;

static FIRST_LINE: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Writes one line to standard error: the seconds since the first line, the subject, the message.
pub fn log(subject: impl Display, message: impl Display) {
    let seconds = FIRST_LINE.elapsed().as_secs_f64();
    let line = format!("{seconds:9.3}  {subject}: {message}\n");
    // A machine must not stop because nobody reads its log.
    let _ = std::io::stderr().write_all(line.as_bytes());
}
