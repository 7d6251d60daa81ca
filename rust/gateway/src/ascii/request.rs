//! Requests: `[SEQUENCE] [[NETWORK] NODE] COMMAND`.

use fieldspan_canopen::NmtCommand;
use fieldspan_canopen::lss::Operation;
use fieldspan_od::{Address, DataType, Duration};

use super::words::{Words, place_in, unsigned};
use super::{Failure, IS_FULL, value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// 0 if none was named or set.
    pub network: u8,
    /// 0 for all nodes.
    pub node: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action<'a> {
    /// A default was set, and nothing is left to do.
    None,
    SetTimeout(Duration),
    Read(Place, Address, DataType),
    Write(Place, Address, DataType, &'a [u8]),
    Nmt(Place, NmtCommand),
    Lss(Place, Operation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub sequence: Option<u32>,
    pub action: Result<Action<'a>, Failure>,
}

/// What one client has set.
#[derive(Clone, Copy, Debug, Default)]
pub struct Defaults {
    network: u8,
    node: u8,
}

impl Defaults {
    pub const NONE: Self = Self {
        network: 0,
        node: 0,
    };

    /// A write's bytes go into `buffer`. An empty line or a comment is no request.
    pub fn parse<'a>(&mut self, line: &[u8], buffer: &'a mut [u8]) -> Option<Request<'a>> {
        let mut words = Words(line);
        if words.is_over() {
            return None;
        }
        let (mut sequence, mut is_sound) = (None, true);
        if words.take(b'[') {
            sequence = Words(words.until(|&it| it == b']')).number(u32::MAX).ok();
            is_sound = sequence.is_some() && words.take(b']');
        }
        let mut changed = *self;
        let action = match changed.action(&mut words, buffer) {
            Ok(_) if !words.is_over() => Err(Failure::SYNTAX),
            _ if !is_sound => Err(Failure::SYNTAX),
            action => action,
        };
        if action.is_ok() {
            *self = changed;
        }
        Some(Request { sequence, action })
    }

    fn action<'a>(
        &mut self,
        words: &mut Words,
        buffer: &'a mut [u8],
    ) -> Result<Action<'a>, Failure> {
        let (mut first, mut last, mut word) = (None, None, words.word());
        while let (None, Some(number)) = (first, unsigned(word)) {
            (first, last, word) = (last, Some(number), words.word());
        }
        let network = |stated: Option<u64>| match stated {
            None => Ok(self.network),
            Some(network @ 1..=127) => Ok(network as u8),
            Some(_) => Err(Failure::BAD_NETWORK),
        };
        let place = |lowest| {
            let node = match last {
                None if self.node == 0 => return Err(Failure::NO_DEFAULT_NODE),
                None => self.node,
                Some(node) if (lowest..=240).contains(&node) => node as u8,
                Some(_) => return Err(Failure::BAD_NODE),
            };
            Ok(Place {
                network: network(first)?,
                node,
            })
        };
        let command = match place_in(
            "r read w write start stop preop preoperational reset set",
            word,
        ) {
            Some(kind @ 0..4) => return transfer(place(1)?, kind >= 2, words, buffer),
            Some(4) => NmtCommand::Start,
            Some(5) => NmtCommand::Stop,
            Some(6 | 7) => NmtCommand::EnterPreOperational,
            Some(8) => {
                match place_in("node comm communication", words.word()).ok_or(Failure::SYNTAX)? {
                    0 => NmtCommand::ResetNode,
                    _ => NmtCommand::ResetCommunication,
                }
            }
            Some(_) => return self.set(words),
            None if !word.first().is_some_and(u8::is_ascii_alphabetic) => {
                return Err(Failure::SYNTAX);
            }
            None if IS_FULL => {
                let place = Place {
                    network: network(first.or(last))?,
                    node: 0,
                };
                return Ok(Action::Lss(place, lss(word, words)?));
            }
            None => return Err(Failure::UNSUPPORTED),
        };
        Ok(Action::Nmt(place(0)?, command))
    }

    fn set(&mut self, words: &mut Words) -> Result<Action<'static>, Failure> {
        let key = place_in("network node sdo_timeout", words.word()).ok_or(Failure::UNSUPPORTED)?;
        match (key, words.number(u16::MAX.into())?) {
            (0, network @ 1..=127) => self.network = network as u8,
            (0, _) => return Err(Failure::BAD_NETWORK),
            (1, node @ 1..=240) => self.node = node as u8,
            (1, _) => return Err(Failure::BAD_NODE),
            (_, 0) => return Err(Failure::SYNTAX),
            (_, millis) => return Ok(Action::SetTimeout(Duration::from_millis(millis.into()))),
        }
        Ok(Action::None)
    }
}

fn transfer<'a>(
    place: Place,
    writes: bool,
    words: &mut Words,
    buffer: &'a mut [u8],
) -> Result<Action<'a>, Failure> {
    let address = Address::new(words.number(0xFFFF)? as u16, words.number(0xFF)? as u8);
    let data_type = value::data_type(words.word()).ok_or(Failure::SYNTAX)?;
    if data_type.is_real() && !IS_FULL {
        return Err(Failure::UNSUPPORTED);
    } else if !writes {
        return Ok(Action::Read(place, address, data_type));
    }
    let len = value::parse(words, data_type, buffer)?;
    Ok(Action::Write(
        place,
        address,
        data_type,
        buffer.get(..len).unwrap_or(&[]),
    ))
}

fn lss(word: &[u8], words: &mut Words) -> Result<Operation, Failure> {
    const COMMANDS: &str = "lss_switch_glob lss_switch_sel lss_set_node lss_conf_bitrate \
                            lss_activate_bitrate lss_store lss_inquire_addr lss_get_node";
    let mut number = |highest| words.number(highest);
    Ok(
        match place_in(COMMANDS, word).ok_or(Failure::UNSUPPORTED)? {
            0 if number(1)? == 0 => Operation::ReleaseAll,
            0 => Operation::SelectAll,
            1 => Operation::Select([
                number(u32::MAX)?,
                number(u32::MAX)?,
                number(u32::MAX)?,
                number(u32::MAX)?,
            ]),
            2 => Operation::SetNodeId(number(0xFF)? as u8),
            // The table's selector comes first, and only the standard table is known.
            3 => Operation::SetBitrate(number(0).and_then(|_| number(8))? as u8),
            4 => Operation::ActivateBitrate {
                delay_millis: number(0xFFFF)? as u16,
            },
            5 => Operation::Store,
            6 => Operation::ReadIdentity,
            _ => Operation::ReadNodeId,
        },
    )
}
