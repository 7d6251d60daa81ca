//! The plant file on disk: its encoding, and replacing it in one step.

use std::path::{Path, PathBuf};
use std::{fs, io};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use fieldspan_plant::device::{decode, read_file};
use miette::{Result, bail, miette};

use crate::publish::publish;

pub struct Disk {
    pub path: PathBuf,
    /// What was last read or written. `None` for a new plant.
    bytes: Option<Vec<u8>>,
}

impl Disk {
    pub fn new(path: &Path) -> Result<Self> {
        if path.symlink_metadata().is_ok() {
            bail!(help = "leave out --new", "{} exists", path.display());
        }
        Ok(Self {
            path: path.into(),
            bytes: None,
        })
    }

    /// The text has no byte order mark, and its lines end in LF.
    pub fn read(path: &Path) -> Result<(Self, String)> {
        let name = path.display().to_string();
        let read = read_file(path).and_then(|bytes| Ok((decode(&name, &bytes)?, bytes)));
        let (text, bytes) = read.map_err(|error| {
            let message = error.to_string().replace("device file", "plant file");
            match path.exists() {
                true => miette!("{message}"),
                false => miette!(help = "--new starts a new plant", "{message}"),
            }
        })?;
        let disk = Self {
            path: path.into(),
            bytes: Some(bytes),
        };
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        Ok((disk, text))
    }

    pub const fn is_new(&self) -> bool {
        self.bytes.is_none()
    }

    /// A deleted file counts as unchanged: writing it again loses nothing.
    pub fn has_changed(&self) -> bool {
        self.path.exists() && read_file(&self.path).ok() != self.bytes
    }

    /// Refuses if the file is no longer what was read.
    pub fn write(&mut self, text: &str) -> Result<()> {
        let bytes = encode(text, self.bytes.as_deref().unwrap_or_default());
        // Replace the file behind a symbolic link, and not the link.
        let path = self.path.canonicalize().unwrap_or(self.path.clone());
        let permissions = fs::metadata(&path).map(|it| it.permissions()).ok();
        if permissions.as_ref().is_some_and(|it| it.readonly()) {
            bail!("{} is read-only", self.path.display());
        }
        let written = publish(&path, &bytes, |staged| {
            permissions.map_or(Ok(()), |it| fs::set_permissions(staged, it))?;
            // Checked after the slow write, to leave another editor the least time to slip in.
            match self.has_changed() {
                true => Err(io::Error::other("it has been changed outside the studio")),
                false => Ok(()),
            }
        });
        written.map_err(|error| miette!("{} is not saved: {error}", self.path.display()))?;
        self.bytes = Some(bytes);
        Ok(())
    }
}

/// In the encoding and with the line ends of `like`. UTF-8 if that encoding lacks a character.
fn encode(text: &str, like: &[u8]) -> Vec<u8> {
    let (encoding, mark) = Encoding::for_bom(like).unwrap_or(match like {
        [_, 0, ..] => (UTF_16LE, 0),
        [0, ..] => (UTF_16BE, 0),
        _ if str::from_utf8(like).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let old = encoding.decode(like).0;
    let text = match 2 * old.matches("\r\n").count() > old.matches('\n').count() {
        true => text.replace('\n', "\r\n"),
        false => text.into(),
    };
    let body = if encoding == UTF_16LE {
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    } else if encoding == UTF_16BE {
        text.encode_utf16().flat_map(u16::to_be_bytes).collect()
    } else {
        match encoding.encode(&text) {
            (bytes, _, false) => bytes.into_owned(),
            _ => text.clone().into_bytes(),
        }
    };
    [&like[..mark], &body].concat()
}
