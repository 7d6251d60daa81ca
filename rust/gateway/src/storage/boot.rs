//! Start-up: which configuration runs.

use core::ops::Range;

use fieldspan_od::capacity::CONFIGURATION_BYTES;
use fieldspan_od::{Dictionaries, Saved, SavedValue};

use super::job::Job;
use super::mcuboot::Inspector;
use super::record::{self, Header, SAVED_BYTES, kind};
use super::{Area, Fault, Flash, Geometry, Storage};
use crate::LoadError;
use crate::config::{Configuration, FormatError};
use crate::ports::{Lasting, Mode, Ports};

/// A bank that has a header.
#[derive(Clone, Copy)]
struct Bank {
    area: Area,
    geometry: Geometry,
    header: Header,
}

impl Storage {
    /// Looks at every area, and returns the banks, the newer first.
    fn survey(&mut self, flash: &mut dyn Flash) -> [Option<Bank>; 2] {
        let mut geometry = |area| {
            flash
                .geometry(area)
                .map_or(Geometry::ABSENT, Geometry::usable)
        };
        self.geometries =
            [Area::BankA, Area::BankB, Area::Update, Area::Programs].map(&mut geometry);
        if let [a, b, ..] = &mut self.geometries
            && a.size.min(b.size) == 0
        {
            // One bank alone would not survive a power cut.
            (*a, *b) = (Geometry::ABSENT, Geometry::ABSENT);
        }
        self.is_mapped = flash.mapped(Area::BankA, 0, 0).is_some();
        let running = flash
            .geometry(Area::Running)
            .map_or(0, |geometry| geometry.size);
        if running != 0 {
            self.running_id = Inspector::id_in(flash, Area::Running, running).unwrap_or(0);
        }
        self.programs.scan(flash, self.geometry(Area::Programs));

        let mut banks = [Area::BankA, Area::BankB].map(|area| {
            let geometry = Some(self.geometry(area)).filter(|geometry| geometry.size != 0)?;
            let header = Header::read(flash, area, geometry, 0)?;
            Some(Bank {
                area,
                geometry,
                header,
            })
        });
        if let [a, Some(b)] = banks
            && a.is_none_or(|a| b.header.sequence.wrapping_sub(a.header.sequence) as i32 > 0)
        {
            banks.reverse();
        }
        if let [Some(newer), _] = banks {
            (self.sequence, self.spare) = (newer.header.sequence, newer.area);
        }
        banks
    }

    /// Loads the newest configuration that can run, or else only port settings.
    pub fn boot(
        &mut self,
        ports: &mut Ports,
        built_in: &[u8],
        lasting: Lasting,
        flash: &mut dyn Flash,
    ) -> Result<(), LoadError> {
        *self = Self::new();
        let banks = self.survey(flash);
        let built_in = Configuration::parse(built_in);
        let (mut mode, mut fault, mut kept, mut loaded) = (Mode::Whole, Fault::None, None, None);
        for bank in banks.into_iter().flatten() {
            let mut outcome = bank.load(ports, (built_in, lasting), mode, flash);
            let is_on_trial =
                (bank.header.version, bank.header.kind) == (record::VERSION, kind::ON_TRIAL);
            match outcome {
                Ok(note) if fault == Fault::None => fault = note,
                Err(reason) if mode == Mode::Whole => {
                    fault = reason;
                    if !is_on_trial {
                        (mode, kept) = (Mode::PortsOnly, Some(bank));
                        outcome = bank.load(ports, (built_in, lasting), mode, flash);
                    }
                }
                _ => {}
            }
            if outcome.is_ok() {
                (kept, loaded) = (Some(bank), Some(bank.header));
                break;
            }
        }
        if loaded.is_none() {
            ports.unload();
            ports.load(
                built_in.map_err(LoadError::Format)?.as_bytes(),
                lasting,
                mode,
            )?;
        }
        self.spare = kept.map_or(self.spare, |bank| bank.area.other_bank());
        self.is_deployed = loaded.is_some_and(|header| header.configuration_len != 0);
        (self.is_safe, self.fault) = (mode == Mode::PortsOnly, fault);
        self.running_crc = Configuration::crc_of(ports.dictionaries().stored());
        self.built_in_crc = built_in.map_or(0, |file| Configuration::crc_of(file.as_bytes()));
        if !self.is_safe && loaded.is_some_and(|header| header.kind == kind::ON_TRIAL) {
            // With a second copy, a later failure of either is known not to be a refused trial.
            _ = self.want(Job::Save, self.spare);
        }
        Ok(())
    }
}

impl Bank {
    /// Success may come with a fault that does not keep the configuration from running.
    fn load(
        &self,
        ports: &mut Ports,
        (built_in, lasting): (Result<Configuration<'_>, FormatError>, Lasting),
        mode: Mode,
        flash: &mut dyn Flash,
    ) -> Result<Fault, Fault> {
        let Bank {
            area,
            geometry,
            header,
        } = *self;
        if header.version != record::VERSION {
            return Err(Fault::format(FormatError::UnknownFormat(header.version)));
        }
        let contents = header.contents(geometry, 0).ok_or(Fault::CORRUPT)?;
        if mode == Mode::Whole && !record::has_crc(flash, area, contents.clone(), header.crc) {
            return Err(Fault::CORRUPT);
        }
        if header.configuration_len == 0 {
            let file = built_in.map_err(Fault::format)?.as_bytes();
            ports.take_file(file, lasting).map_err(Fault::Load)?;
        } else {
            let (len, dictionaries) = (header.configuration_len as usize, ports.dictionaries_mut());
            if len > CONFIGURATION_BYTES {
                return Err(Fault::Load(LoadError::TOO_LARGE));
            } else if let Some(file) = flash.mapped(area, contents.start, len) {
                // Some flash faults the processor where its driver only reports an error.
                record::read_parts(
                    flash,
                    area,
                    contents.start..contents.start + len as u32,
                    &mut |_| (),
                )?;
                dictionaries.load_in_place(file);
            } else {
                let room = dictionaries.make_room(len);
                let room = room.map_err(|_| Fault::Load(LoadError::TOO_LARGE_TO_COPY))?;
                flash.read(area, contents.start, room)?;
            }
            for (port, stored) in Configuration::parse(dictionaries.stored())
                .map_err(Fault::format)?
                .ports()
                .enumerate()
            {
                flash
                    .check_port(port, &stored.settings)
                    .map_err(|reason| Fault::Load(LoadError::BadPort { port, reason }))?;
            }
        }
        let saved = contents.start + header.configuration_len..contents.end;
        let mut note = Fault::None;
        if mode == Mode::Whole && !saved.is_empty() {
            if header.subject == Configuration::crc_of(ports.dictionaries().stored()) {
                read_saved(flash, area, saved, ports.dictionaries_mut())?;
            } else {
                note = Fault::SavedDropped;
            }
        }
        ports.load_stored(mode).map_err(Fault::Load)?;
        if ports.count() == 0 {
            return Err(Fault::format(FormatError::Malformed));
        }
        Ok(note)
    }
}

fn read_saved(
    flash: &mut dyn Flash,
    area: Area,
    mut range: Range<u32>,
    dictionaries: &mut Dictionaries,
) -> Result<(), Fault> {
    while !range.is_empty() {
        let mut fixed = [0; SAVED_BYTES];
        flash.read(area, range.start, &mut fixed)?;
        let (saved, len) = record::decode_saved(fixed).ok_or(Fault::CORRUPT)?;
        let start = range.start + SAVED_BYTES as u32;
        range.start = start
            .checked_add(len)
            .filter(|&end| end <= range.end)
            .ok_or(Fault::CORRUPT)?;
        let (mut outcome, mut offset) = (dictionaries.put_saved(saved, 0), 0);
        let SavedValue::Bytes(_) = saved.value else {
            outcome.map_err(|_| Fault::Load(LoadError::TOO_MANY_VALUES))?;
            continue;
        };
        record::read_parts(flash, area, start..range.start, &mut |part| {
            outcome = outcome.and(dictionaries.put_saved(
                Saved {
                    value: SavedValue::Bytes(part),
                    ..saved
                },
                offset,
            ));
            offset += part.len();
        })?;
        outcome
            .and(dictionaries.end_saved(saved.port, saved.address))
            .map_err(|_| Fault::Load(LoadError::TOO_LARGE))?;
    }
    Ok(())
}
