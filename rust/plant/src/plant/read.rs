//! From a file to a [`Plant`].

use std::cell::RefCell;
use std::io;
use std::path::Path;

use super::devices::Files;
use super::syntax::{self, Table};
use super::{Literal, Lock, Plant};
use crate::device::{FileError, decode, read_file};
use crate::diagnostic::{PlantError, Problem, Result, Source};

const FORMAT: i128 = 1;

impl Plant {
    /// Reads a plant file, the device files that it names, and its lock.
    pub fn load(path: impl AsRef<Path>) -> std::result::Result<Self, PlantError> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let inputs = RefCell::new(Vec::new());
        let read = |path: &Path| {
            inputs.borrow_mut().push(path.to_owned());
            read_file(path)
        };
        let text = read(path).and_then(|bytes| decode(&name, &bytes));
        let text = text.map_err(|error| {
            PlantError::new(error.to_string().replace("device file", "plant file"))
        })?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let as_io = |error: FileError| io::Error::other(error.cause);
        let mut plant = Self::parse(&name, &text, |it| read(&folder.join(it)).map_err(as_io))?;
        plant.inputs = inputs.into_inner();
        plant.lock = Lock::load(path)?;
        Ok(plant)
    }

    /// Reads a plant from its text. `load_file` gets each distinct `file` of its devices.
    pub fn parse(
        name: &str,
        text: &str,
        load_file: impl Fn(&str) -> io::Result<Vec<u8>>,
    ) -> std::result::Result<Self, PlantError> {
        let text = text.trim_start_matches('\u{feff}');
        let mut plant = Self {
            name: name.to_owned(),
            networks: Vec::new(),
            gateways: Vec::new(),
            devices: Vec::new(),
            links: Vec::new(),
            warnings: Vec::new(),
            inputs: Vec::new(),
            lock: Lock::default(),
            source: Source::new(name, text),
            device_names: Default::default(),
        };
        match plant.read(&super::paths::straighten(text), &mut Files::new(&load_file)) {
            Ok(()) => Ok(plant),
            Err(problem) => Err(problem.into_error(&plant.source)),
        }
    }

    fn read(&mut self, text: &str, files: &mut Files) -> Result<()> {
        let document = syntax::parse(text)?;
        let root = Table::new(&document, 0..0);
        // A later format may have other keys, so its number is the better complaint.
        if let Some(format) = root.get("format")
            && format.literal().ok() != Some(Literal::Integer(FORMAT))
        {
            let problem = format.problem(format!("this release reads only `format = {FORMAT}`"));
            return Err(match format.literal() {
                Ok(Literal::Text(_)) => problem.help("a number has no quotes"),
                _ => problem,
            });
        }
        let root = root.only(&["format", "networks", "gateways", "devices", "links"])?;
        root.require("format", "1")?;
        for item in root.children("networks")? {
            self.read_network(&item)?;
        }
        if self.networks.is_empty() {
            return Err(Problem::at(&(0..0), "the plant has no network")
                .help("add a table such as [networks.cell]"));
        }
        for item in root.children("gateways")? {
            self.read_gateway(&item, files)?;
        }
        self.join_bridged()?;
        self.check_managers()?;
        for item in root.children("devices")? {
            self.read_device(&item, files)?;
        }
        files.guesses.drain(..).for_each(|it| self.warn(it));
        let mut links = root.get("links").into_iter().flat_map(|it| it.list());
        links.try_for_each(|item| self.read_link(&item))
    }

    pub(super) fn warn(&mut self, problem: Problem) {
        self.warnings.push(problem.into_warning(&self.source));
    }
}
