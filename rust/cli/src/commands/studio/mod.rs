//! `fieldspan studio`: the commissioning page. See docs/studio.md.
//!
//! The only state is the text of the plant file, in a `draft`. The page sends `edit`s, and gets a
//! `view` of what the reader and the linker make of the new text.

mod api;
mod assets;
mod dictionary;
mod disk;
mod draft;
mod edit;
mod files;
mod guard;
mod http;
mod live;
mod view;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use miette::{IntoDiagnostic, Result, bail, miette};

use crate::connection::{Waiter, Wake, Watch, without_blocking};
use api::Studio;
use draft::Draft;

/// A browser opens six for each page.
const MAX_CONNECTIONS: usize = 64;

#[derive(clap::Args)]
pub struct Args {
    /// The plant file.
    plant: PathBuf,
    /// Starts a plant file that does not exist yet.
    #[arg(long, conflicts_with = "via")]
    new: bool,
    /// A loopback address. By default the system chooses the port.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    #[command(flatten)]
    connection: live::ViaOptions,
}

pub fn run(args: Args) -> Result<()> {
    if !args.listen.ip().is_loopback() {
        bail!(
            help = "listen on 127.0.0.1, and reach it through an SSH tunnel",
            "{} is not a loopback address, and the studio has no password",
            args.listen.ip()
        );
    }
    let draft = Draft::open(&args.plant, args.new)?;
    let listener = TcpListener::bind(args.listen)
        .map_err(|error| miette!("cannot listen on {}: {error}", args.listen))?;
    listener.set_nonblocking(true).into_diagnostic()?;
    let waiter = Waiter::new().into_diagnostic()?;
    let network = args.connection.open(draft.saved())?;
    let studio = Arc::new(Studio::new(draft, network));
    println!("http://{}/", listener.local_addr().into_diagnostic()?);
    eprintln!("open this address in a browser; Ctrl-C ends the studio");

    let input = || [Watch::fd(&listener, false)];
    while waiter.wait(input(), None).into_diagnostic()? == Wake::Work {
        if let Ok(Some((stream, _))) = without_blocking(listener.accept())
            && Arc::strong_count(&studio) <= MAX_CONNECTIONS
        {
            let studio = studio.clone();
            // Without a thread the connection closes, which is all that can be said.
            _ = spawn(move || http::serve(stream, |request| studio.answer(request)));
        }
    }
    studio.close();
    Ok(())
}

/// A gateway is megabytes, and an unoptimised build copies it on the stack.
fn spawn(work: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    std::thread::Builder::new().stack_size(64 << 20).spawn(work)
}

/// A panic in one request must not lock the user out of unsaved work.
fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A field of a request.
fn text<'a>(request: &'a serde_json::Value, key: &str) -> Result<&'a str> {
    request[key]
        .as_str()
        .ok_or_else(|| miette!("the request has no `{key}`"))
}
