//! The thread that owns the connection to a real network. It listens, except while it does a job.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use fieldspan_plant::Build;
use miette::{IntoDiagnostic, Result, bail, miette};
use serde_json::{Value, json};

use super::super::draft::Analysis;
use super::super::{lock, spawn};
use super::jobs::Job;
use super::listener::Listener;
use super::picture::Picture;
use crate::commands::online::connection::{bitrate, time};
use crate::online::adapter::{Adapter, after_millis};
use crate::online::{self, Settings, Site, Via};

#[derive(clap::Args)]
#[command(next_help_heading = "A real network")]
pub struct ViaOptions {
    /// socketcan:IFACE, slcan:HOST:PORT, slcan:/dev/tty..., eth:IFACE, tap:NAME or udp:ADDRESS.
    #[arg(long, value_name = "LINK")]
    via: Option<Via>,
    /// The plant's network that --via is attached to.
    #[arg(long, requires = "via")]
    network: Option<String>,
    /// Sets an slcan adapter's bit rate, if it is not the plant's.
    #[arg(long, value_name = "RATE", value_parser = bitrate, requires = "via")]
    bitrate: Option<u32>,
    /// How long a node may take for each answer.
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time)]
    timeout: fieldspan_od::Duration,
}

impl ViaOptions {
    /// The bit rates are fixed here, so that saving a plant with others does not disturb the bus.
    pub fn open(self, saved: &Analysis) -> Result<Option<Network>> {
        let Some(via) = self.via else {
            return Ok(None);
        };
        let build = saved.build.clone()?;
        let position = Site::choose(&build.plant, self.network.as_deref(), via.is_can())?;
        let own = &build.plant.networks[position];
        let settings = Settings {
            via,
            bitrate: self.bitrate.unwrap_or(own.bitrate),
            data_bitrate: own.is_fd().then_some(own.data_bitrate),
            fd: Some(own.is_fd()),
            client: None,
            taken: Vec::new(),
            timeout: self.timeout,
            network: None,
            router: None,
            routers: BTreeMap::new(),
            channels: BTreeMap::new(),
            managers: BTreeMap::new(),
            expected: Vec::new(),
        };
        let (requests, inbox) = mpsc::channel();
        let (started, outcome) = mpsc::channel();
        let picture = Arc::new(Mutex::new(Picture::new()));
        let (shared, copy) = (picture.clone(), settings.clone());
        let listener = Listener::new(&build, position);
        let thread = spawn(move || {
            let mut adapter = None;
            _ = started.send(listen_on(&copy, &mut adapter));
            work(&copy, adapter, listener, &inbox, &shared);
        });
        let thread = thread.into_diagnostic()?;
        outcome.recv().into_diagnostic()??;
        Ok(Some(Network {
            name: own.name.clone(),
            settings,
            picture,
            requests,
            followed: Mutex::new(build.clone()),
            thread: Mutex::new(Some(thread)),
        }))
    }
}

enum Request {
    Follow(Box<Listener>),
    Do(Box<(Job, Site)>),
    Close,
}

pub struct Network {
    name: String,
    settings: Settings,
    picture: Arc<Mutex<Picture>>,
    requests: Sender<Request>,
    followed: Mutex<Arc<Build>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Network {
    pub fn describe(&self) -> Value {
        json!({ "link": self.settings.via.to_string(), "network": self.name })
    }

    pub fn picture(&self, request: &Value) -> Value {
        lock(&self.picture).answer(request)
    }

    /// Decodes frames with the saved plant from now on, if it builds.
    pub fn follow(&self, saved: &Analysis) {
        let mut followed = lock(&self.followed);
        if let Ok(build) = &saved.build
            && !Arc::ptr_eq(build, &followed)
            && let Some(network) = Site::network_named(&build.plant, &self.name)
        {
            *followed = build.clone();
            let listener = Listener::new(build, network);
            _ = self.requests.send(Request::Follow(listener.into()));
        }
    }

    /// A job that changes the network is answered with a `question`, and starts only when the
    /// request comes again with those words as `confirmed`.
    pub fn start_job(
        &self,
        request: &Value,
        upload: &[u8],
        saved: &Analysis,
        is_dirty: bool,
    ) -> Result<Value> {
        let build = (saved.build.as_deref()).map_err(|it| miette!("the saved plant: {it}"))?;
        let site = Site::new(build.clone(), Some(&self.name), self.settings.via.is_can())?;
        let job = Job::read(request, upload, &site)?;
        if is_dirty && matches!(job, Job::Deploy { .. }) {
            bail!("save the plant first, so that the gateway runs what the file says");
        }
        if let Some(question) = job.question(&site)
            && request["confirmed"] != question
        {
            return Ok(json!({ "question": question }));
        }
        let mut picture = lock(&self.picture);
        if picture.more["job"]["running"] == true {
            bail!("another job is still running");
        }
        (self.requests.send(Request::Do((job, site).into())))
            .map_err(|_| miette!("the link has been closed"))?;
        let number = picture.more["job"]["number"].as_u64().unwrap_or(0) + 1;
        picture.more["job"] = json!({ "number": number, "kind": request["job"], "running": true });
        Ok(json!({ "number": number }))
    }

    pub fn close(&self) {
        _ = self.requests.send(Request::Close);
        _ = lock(&self.thread).take().map(JoinHandle::join);
    }
}

/// Over UDP there is nothing to overhear.
fn listen_on(settings: &Settings, adapter: &mut Option<Adapter>) -> online::Result<()> {
    if let (Via::Link(spec), None) = (&settings.via, &adapter) {
        *adapter = Some(Adapter::open(
            spec,
            settings.bitrate,
            settings.data_bitrate,
        )?);
    }
    Ok(())
}

fn work(
    settings: &Settings,
    mut adapter: Option<Adapter>,
    mut listener: Listener,
    requests: &Receiver<Request>,
    picture: &Mutex<Picture>,
) {
    loop {
        let pause = Duration::from_millis(if adapter.is_some() { 0 } else { 500 });
        match requests.recv_timeout(pause) {
            Ok(Request::Close) | Err(mpsc::RecvTimeoutError::Disconnected) => return,
            Ok(Request::Follow(new)) => listener = *new,
            Ok(Request::Do(job)) => {
                // The job opens its own connection, and a serial adapter allows only one.
                adapter = None;
                listener.pause(&mut lock(picture));
                let (job, site) = *job;
                let outcome = job.run(settings.clone(), &site, &mut |progress| {
                    let shown = json!([progress.step, progress.done, progress.total]);
                    lock(picture).more["job"]["progress"] = shown;
                });
                finish(outcome, &mut listener, &mut lock(picture));
            }
            Err(mpsc::RecvTimeoutError::Timeout) => {}
        }
        let frames = listen_on(settings, &mut adapter).and_then(|()| match &mut adapter {
            Some(adapter) => adapter.receive(after_millis(50)),
            None => Ok(Vec::new()),
        });
        let mut picture = lock(picture);
        picture.more["trouble"] = frames.as_ref().err().map(ToString::to_string).into();
        if frames.is_err() {
            adapter = None;
        }
        listener.hear(&frames.unwrap_or_default(), &mut picture);
    }
}

fn finish(outcome: Result<Value>, listener: &mut Listener, picture: &mut Picture) {
    let job = &mut picture.more["job"];
    job["running"] = false.into();
    match outcome {
        Ok(result) => {
            listener.take_report(&result);
            job["result"] = result;
        }
        Err(error) => {
            let help = error.help().map(|it| it.to_string());
            job["error"] = json!({ "message": error.to_string(), "help": help });
        }
    }
}
