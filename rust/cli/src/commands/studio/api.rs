//! The requests of the page. A body is one line of JSON, and after it the bytes of an upload.

use std::sync::Mutex;

use miette::{Result, bail, miette};
use serde_json::{Value, json};

use super::draft::Draft;
use super::http::{Request, Response};
use super::live::{Network, Simulator};
use super::{assets, dictionary, edit, lock, text, view};

pub struct Studio {
    draft: Mutex<Draft>,
    /// A revision and its view.
    view: Mutex<(u64, Value)>,
    simulator: Mutex<Option<Simulator>>,
    network: Option<Network>,
}

impl Studio {
    pub fn new(draft: Draft, network: Option<Network>) -> Self {
        let view = view::plant(draft.current());
        Self {
            view: Mutex::new((draft.revision(), view)),
            draft: Mutex::new(draft),
            simulator: Mutex::new(None),
            network,
        }
    }

    /// Waits for a save that is under way.
    pub fn close(&self) {
        if lock(&self.draft).is_dirty() {
            eprintln!("warning: changes were not saved; a page that is open can download them");
        }
        if let Some(network) = &self.network {
            network.close();
        }
    }

    pub fn answer(&self, request: &Request) -> Response {
        let nothing = || Response::refusal(404, "the studio has no such page");
        let ("POST", Some(name)) = (&*request.method, request.path.strip_prefix("/api/")) else {
            return assets::find(&request.path).unwrap_or_else(nothing);
        };
        let mut parts = request.body.splitn(2, |&it| it == b'\n');
        let Ok(body @ Value::Object(_)) = serde_json::from_slice(parts.next().unwrap_or_default())
        else {
            return Response::refusal(400, "the request is not a JSON object");
        };
        let answer = match name {
            "plant" | "edit" | "text" | "undo" | "redo" | "save" | "reload" => {
                self.change(name, &body)
            }
            _ => match self.ask(name, &body, parts.next().unwrap_or_default()) {
                Ok(None) => return nothing(),
                answer => answer.map(|it| Response::json(200, &it.unwrap_or_default())),
            },
        };
        answer.unwrap_or_else(|error| {
            let help = error.help().map(|it| it.to_string());
            Response::json(422, &json!({ "message": error.to_string(), "help": help }))
        })
    }

    /// Answers with the status, and with the view unless the page has this revision's.
    fn change(&self, name: &str, body: &Value) -> Result<Response> {
        let mut draft = lock(&self.draft);
        draft.follow_disk();
        if name != "plant" {
            require_seen(&draft, body)?;
        }
        match name {
            "edit" => {
                let edits = body["edits"].as_array().map_or(&[][..], Vec::as_slice);
                let text = edit::apply(&draft.current().text, edits)?;
                draft.change(text, false)?;
            }
            "text" => draft.change(text(body, "text")?.replace("\r\n", "\n"), true)?,
            "undo" => draft.undo(),
            "redo" => draft.redo(),
            "save" => draft.save()?,
            "reload" => draft.reload()?,
            _ => {}
        }
        let mut status = draft.status();
        if let Some(network) = &self.network {
            network.follow(draft.saved());
            status["via"] = network.describe();
        }
        let mut cached = lock(&self.view);
        if cached.0 != draft.revision() {
            *cached = (draft.revision(), view::plant(draft.current()));
        }
        let view = (body["revision"] != cached.0).then_some(&cached.1);
        Ok(Response::json(
            200,
            &json!({ "status": status, "plant": view }),
        ))
    }

    /// `None` if there is no such request.
    fn ask(&self, name: &str, body: &Value, upload: &[u8]) -> Result<Option<Value>> {
        let current = || lock(&self.draft).current().clone();
        let network = || {
            (self.network.as_ref()).ok_or_else(|| {
                miette!("the studio was started without --via, so it has no network")
            })
        };
        Ok(Some(match name {
            "files" => lock(&self.draft).files.list().into_iter().collect(),
            "upload" => (lock(&self.draft).files.add(text(body, "name")?, upload)?).into(),
            "dictionary" => dictionary::of(&current(), text(body, "node")?)?,
            "targets" => {
                let current = current();
                let plant = current.plant.as_ref().map_err(Clone::clone)?;
                view::targets(plant, text(body, "owner")?, body["key"].as_str())?
            }
            "simulation" => self.simulator(false)?.picture(body),
            "restart" => self.simulator(true)?.picture(body),
            "act" => self.simulator(false)?.act(body).map(|()| json!({}))?,
            "network" => network()?.picture(body),
            "job" => {
                let draft = lock(&self.draft);
                require_seen(&draft, body)?;
                network()?.start_job(body, upload, draft.saved(), draft.is_dirty())?
            }
            _ => return Ok(None),
        }))
    }

    /// The simulator of the current draft, started anew if the draft has changed.
    fn simulator(&self, restart: bool) -> Result<Simulator> {
        let build = (lock(&self.draft).current().build.clone())
            .map_err(|_| miette!("the plant has an error, so it cannot be simulated"))?;
        let mut simulator = lock(&self.simulator);
        match simulator.as_ref().filter(|it| it.runs(&build) && !restart) {
            Some(running) => Ok(running.clone()),
            None => Ok(simulator.insert(Simulator::start(build)?).clone()),
        }
    }
}

fn require_seen(draft: &Draft, body: &Value) -> Result<()> {
    if body["revision"] != draft.revision() {
        bail!(
            help = "look at it again, and repeat this",
            "the plant has changed meanwhile"
        );
    }
    Ok(())
}
