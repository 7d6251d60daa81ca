//! The plant's own files: those that the file on disk names, the device files in its folder, and
//! those that the user has added. The studio reads no others.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use fieldspan_plant::device::{DeviceFile, read_file};
use miette::{Result, bail, miette};
use toml_edit::{DocumentMut, Item};

use crate::publish::publish;

const EXTENSIONS: [&str; 4] = ["eds", "dcf", "xdd", "xdc"];

pub struct Files {
    folder: PathBuf,
    named: BTreeSet<String>,
    /// They reach the disk with the first saved plant that uses them.
    added: BTreeMap<String, Vec<u8>>,
}

/// Tells whether a file has changed.
pub type Stamp = Option<(SystemTime, u64)>;

pub fn stamp(path: &Path) -> Stamp {
    let metadata = fs::metadata(path).ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

impl Files {
    pub fn beside(plant: &Path) -> Self {
        Self {
            folder: Path::new(".").join(plant.parent().unwrap_or(Path::new(""))),
            named: BTreeSet::new(),
            added: BTreeMap::new(),
        }
    }

    /// Allows the files that a plant names. `text` must come from the disk and not from the page.
    pub fn allow_named(&mut self, text: &str) {
        fn children(item: Option<&Item>) -> impl Iterator<Item = &Item> {
            let table = item.and_then(Item::as_table_like);
            table.into_iter().flat_map(|it| it.iter().map(|it| it.1))
        }
        let document = text.parse::<DocumentMut>().unwrap_or_default();
        let ports = children(document.get("gateways")).flat_map(|it| children(it.get("ports")));
        let paths = children(document.get("devices"))
            .flat_map(|it| {
                [
                    it.get("file"),
                    it.get("program").and_then(|it| it.get("image")),
                ]
            })
            .chain(ports.map(|it| it.get("cdc")));
        (self.named).extend(paths.filter_map(|it| Some(it?.as_str()?.replace('\\', "/"))));
    }

    pub fn load(&self, name: &str) -> io::Result<Vec<u8>> {
        if let Some(bytes) = self.added.get(name) {
            return Ok(bytes.clone());
        }
        if !self.named.contains(name) && !self.is_inside(name) {
            return Err(io::Error::other(
                "this is not a device file in the plant's folder; \
                 name any other file with a text editor",
            ));
        }
        read_file(&self.folder.join(name)).map_err(|error| io::Error::other(error.cause))
    }

    pub fn stamp(&self, name: &str) -> Stamp {
        stamp(&self.folder.join(name))
    }

    fn is_inside(&self, name: &str) -> bool {
        let mut parts = Path::new(name).components();
        let real = |path: &Path| path.canonicalize().ok();
        is_device_file(name)
            && parts.all(|it| matches!(it, Component::Normal(_) | Component::CurDir))
            && (real(&self.folder.join(name)).zip(real(&self.folder)))
                .is_some_and(|(file, folder)| file.starts_with(folder) && file.is_file())
    }

    /// The device files to choose from: also those one folder down.
    pub fn list(&self) -> BTreeSet<String> {
        let names_in = |folder: &str| {
            let entries = fs::read_dir(self.folder.join(folder)).into_iter().flatten();
            let names = entries.filter_map(|it| it.ok()?.file_name().into_string().ok());
            let names = names.filter(|it| !it.starts_with('.'));
            names.map(|it| format!("{folder}{it}")).collect::<Vec<_>>()
        };
        let top = names_in("");
        let below = top.iter().flat_map(|it| names_in(&format!("{it}/")));
        let found = below.chain(top.clone()).filter(|it| self.is_inside(it));
        let known = self.named.iter().chain(self.added.keys());
        let known = known.filter(|it| is_device_file(it)).cloned();
        found.chain(known).collect()
    }

    /// Returns the name that it gets, which is never that of a different file.
    pub fn add(&mut self, name: &str, bytes: &[u8]) -> Result<String> {
        let is_odd = |it: char| it.is_control() || "/\\:".contains(it);
        let parts = name.rsplit_once('.').filter(|_| is_device_file(name));
        let Some((stem, extension)) = parts else {
            bail!("the name of a device file ends in .eds, .dcf, .xdd or .xdc");
        };
        if name.contains(is_odd) || name.starts_with('.') || name.len() > 240 {
            bail!("`{}` is not a plain file name", name.escape_debug());
        }
        DeviceFile::parse(name, bytes).map_err(|error| miette!("{error}"))?;
        let (mut name, mut count) = (name.to_owned(), 1);
        while !self.load(&name).is_ok_and(|it| it == bytes) {
            if self.added.contains_key(&name) || self.exists(&name) {
                count += 1;
                name = format!("{stem}-{count}.{extension}");
            } else {
                self.added.insert(name.clone(), bytes.into());
            }
        }
        Ok(name)
    }

    fn exists(&self, name: &str) -> bool {
        self.folder.join(name).symlink_metadata().is_ok()
    }

    /// Writes this file if it has been added.
    pub fn store(&mut self, name: &str) -> Result<()> {
        let Some(bytes) = self.added.get(name) else {
            return Ok(());
        };
        let path = self.folder.join(name);
        let is_free = |_: &Path| match self.exists(name) && fs::read(&path)? != *bytes {
            true => Err(io::Error::other("another file has taken that name")),
            false => Ok(()),
        };
        publish(&path, bytes, is_free).map_err(|error| miette!("cannot write {name}: {error}"))?;
        self.added.remove(name);
        Ok(())
    }
}

fn is_device_file(name: &str) -> bool {
    let extension = Path::new(name).extension().unwrap_or_default();
    EXTENSIONS
        .iter()
        .any(|it| extension.eq_ignore_ascii_case(it))
}
