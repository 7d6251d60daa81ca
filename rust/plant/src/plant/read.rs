//! From a file to a [`Plant`].

use std::cell::RefCell;
use std::io;
use std::path::Path;

use serde_json::{Value, json};

use super::devices::{DeviceKeys, Files};
use super::keys::{Keys, keys};
use super::kinds::Nested;
use super::links::LinkKeys;
use super::syntax::{self, Item, Table};
use super::topology::{GatewayKeys, NetworkKeys};
use super::{Literal, Lock, Plant};
use crate::device::{FileError, decode, read_file};
use crate::diagnostic::{PlantError, Problem, Result, Source};

const FORMAT: i128 = 1;

keys! {
    struct PlantKeys {
        format: () = Kind::new(json!({ "const": FORMAT }), check_format).required("1"), "The version of this format";
        networks: Nested = by_name(NetworkKeys::schema()).required(""), "The networks, by name";
        gateways: Nested = by_name(GatewayKeys::schema()), "The gateways, by name";
        devices: Nested = by_name(DeviceKeys::schema()), "The devices, by name";
        links: Nested = nested(one_or_more(&LinkKeys::schema())), "Which signal goes where";
    }
}

/// A JSON Schema of the plant file, for editors. The reader also checks what depends on other keys
/// and on the device files.
pub fn schema() -> Value {
    let mut schema = PlantKeys::schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Fieldspan plant file".into();
    schema
}

fn check_format(item: &Item) -> Result<()> {
    let problem = item.problem(format!("this release reads only `format = {FORMAT}`"));
    match item.literal() {
        Ok(Literal::Integer(FORMAT)) => Ok(()),
        Ok(Literal::Text(_)) => Err(problem.help("a number has no quotes")),
        _ => Err(problem),
    }
}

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
            details: Default::default(),
            device_names: Default::default(),
        };
        match plant.read(
            &super::paths::replace_backslashes(text),
            &mut Files::new(&load_file),
        ) {
            Ok(()) => Ok(plant),
            Err(problem) => Err(problem.into_error(&plant.source)),
        }
    }

    fn read(&mut self, text: &str, files: &mut Files) -> Result<()> {
        let document = syntax::parse(text)?;
        let root = Table::new(&document, 0..0);
        // A later format may have other keys, so its number is checked first.
        if let Some(format) = &PlantKeys::find(&root).format.item {
            check_format(format)?;
        }
        let keys = PlantKeys::of(&root)?;
        keys.format.require()?;
        for item in keys.networks.children()? {
            self.read_network(&item)?;
        }
        if self.networks.is_empty() {
            return Err(Problem::at(&(0..0), "the plant has no network")
                .help("add a table such as [networks.cell]"));
        }
        for item in keys.gateways.children()? {
            self.read_gateway(&item, files)?;
        }
        self.join_bridged()?;
        self.check_managers()?;
        for item in keys.devices.children()? {
            self.read_device(&item, files)?;
        }
        files.warnings.drain(..).for_each(|it| self.warn(it));
        keys.links
            .list()
            .iter()
            .try_for_each(|it| self.read_link(it))
    }

    pub(super) fn warn(&mut self, problem: Problem) {
        self.warnings.push(problem.into_warning(&self.source));
    }
}
