//! The text that is being edited, its history, and what the reader and the linker make of it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fieldspan_plant::{Build, Lock, Plant, PlantError, link};
use miette::{Result, bail, miette};

use super::disk::Disk;
use super::files::{Files, Stamp, stamp};

const UNDO_STEPS: usize = 200;
const NEW_PLANT: &str = "format = 1

[networks.cell]
id = 1
protocol = \"canopen\"
bitrate = 500_000

[gateways.gw]
ports.cell = { node = 127, manager = true }
";

pub struct Analysis {
    pub text: String,
    pub plant: Result<Plant, PlantError>,
    pub build: Result<Arc<Build>, PlantError>,
    /// The files that the reader has asked for.
    inputs: BTreeMap<String, Stamp>,
    lock: Stamp,
}

impl Analysis {
    fn of(path: &Path, text: String, files: &Files) -> Arc<Self> {
        let inputs = RefCell::new(BTreeMap::new());
        let mut plant = Plant::parse(&path.display().to_string(), &text, |name| {
            inputs.borrow_mut().insert(name.into(), files.stamp(name));
            files.load(name)
        });
        // A lock that cannot be read stops the build, and leaves the plant to be edited.
        let lock = stamp(&Lock::path(path));
        let build = plant.as_mut().map_err(|it| it.clone()).and_then(|plant| {
            plant.lock = Lock::load(path).map_err(PlantError::without_place)?;
            link(plant)
        });
        Arc::new(Self {
            text,
            plant,
            build: build.map(Arc::new),
            inputs: inputs.into_inner(),
            lock,
        })
    }
}

pub struct Draft {
    disk: Disk,
    pub files: Files,
    current: Arc<Analysis>,
    saved: Arc<Analysis>,
    undo: Vec<String>,
    redo: Vec<String>,
    /// Grows with each change, so that a page cannot edit what it has not seen.
    revision: u64,
}

impl Draft {
    pub fn open(path: &Path, is_new: bool) -> Result<Self> {
        let (disk, text) = match is_new {
            true => (Disk::new(path)?, NEW_PLANT.into()),
            false => Disk::read(path)?,
        };
        let mut files = Files::beside(path);
        files.allow_named(&text);
        let current = Analysis::of(path, text, &files);
        // A page that was left open by an earlier studio must not find its number again.
        let started = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(Self {
            disk,
            files,
            saved: current.clone(),
            current,
            undo: Vec::new(),
            redo: Vec::new(),
            revision: started.as_millis() as u64,
        })
    }

    pub const fn current(&self) -> &Arc<Analysis> {
        &self.current
    }

    pub const fn saved(&self) -> &Arc<Analysis> {
        &self.saved
    }

    pub const fn revision(&self) -> u64 {
        self.revision
    }

    pub fn is_dirty(&self) -> bool {
        self.disk.is_new() || self.current.text != self.saved.text
    }

    pub fn status(&self) -> serde_json::Value {
        serde_json::json!({
            "path": self.disk.path.display().to_string(),
            "revision": self.revision,
            "dirty": self.is_dirty(),
            "conflict": self.disk.has_changed(),
            "undo": !self.undo.is_empty(),
            "redo": !self.redo.is_empty(),
        })
    }

    fn analyse(&self, text: String) -> Arc<Analysis> {
        Analysis::of(&self.disk.path, text, &self.files)
    }

    /// Makes this the current draft, and returns the text that it replaces.
    fn show(&mut self, analysis: Arc<Analysis>) -> String {
        self.revision += 1;
        std::mem::replace(&mut self.current, analysis).text.clone()
    }

    /// A plant that does not link can still be shown and mended. One that cannot be read can
    /// be shown only as text, so it is refused unless `lenient`, which the text editor sets.
    pub fn change(&mut self, text: String, lenient: bool) -> Result<()> {
        if text == self.current.text {
            return Ok(());
        }
        let analysis = self.analyse(text);
        if let (Err(error), false) = (&analysis.plant, lenient) {
            return Err(match &error.help {
                Some(help) => miette!(help = help.clone(), "{}", error.message),
                None => miette!("{}", error.message),
            });
        }
        let before = self.show(analysis);
        self.undo.push(before);
        if self.undo.len() > UNDO_STEPS {
            self.undo.remove(0);
        }
        self.redo.clear();
        Ok(())
    }

    pub fn undo(&mut self) {
        if let Some(text) = self.undo.pop() {
            let before = self.show(self.analyse(text));
            self.redo.push(before);
        }
    }

    pub fn redo(&mut self) {
        if let Some(text) = self.redo.pop() {
            let before = self.show(self.analyse(text));
            self.undo.push(before);
        }
    }

    pub fn save(&mut self) -> Result<()> {
        if self.disk.has_changed() {
            bail!(
                help = "download your version, then load the file again",
                "the plant file has been changed outside the studio, so it is not overwritten"
            );
        }
        if !self.is_dirty() && self.disk.path.exists() {
            return Ok(());
        }
        let (current, files) = (&self.current, &mut self.files);
        current.inputs.keys().try_for_each(|it| files.store(it))?;
        self.disk.write(&current.text)?;
        self.saved = current.clone();
        // Note the files just stored, or they would later look like another program's change.
        self.follow_disk();
        Ok(())
    }

    /// Takes the file on disk. The history goes, or undoing would drop the edit made outside.
    pub fn reload(&mut self) -> Result<()> {
        let (disk, text) = Disk::read(&self.disk.path)?;
        self.disk = disk;
        self.files.allow_named(&text);
        self.saved = self.analyse(text);
        self.show(self.saved.clone());
        self.undo.clear();
        self.redo.clear();
        Ok(())
    }

    /// Takes over changes on disk, unless unsaved edits would be lost.
    pub fn follow_disk(&mut self) {
        let mut inputs = self.current.inputs.iter();
        if !self.is_dirty() && self.disk.has_changed() {
            // If it cannot be read just now, the page shows a conflict until it can.
            _ = self.reload();
        } else if inputs.any(|(name, stamp)| self.files.stamp(name) != *stamp)
            || stamp(&Lock::path(&self.disk.path)) != self.current.lock
        {
            self.show(self.analyse(self.current.text.clone()));
            self.saved = match self.is_dirty() {
                true => self.analyse(self.saved.text.clone()),
                false => self.current.clone(),
            };
        }
    }
}
