//! The ends that a new link may have, for a tool that lets its user choose among them.
//!
//! These are the rules of `support` and `resolve`. Whether there is room for the link shows only
//! when it is linked.

use std::collections::{HashMap, HashSet};

use fieldspan_od::DataType;
use fieldspan_od::mapping::Flow;

use super::device_pdos::{DevicePdos, is_mappable};
use super::ways::Ways;
use super::{powerlink, support};
use crate::plant::{End, Link, Plant, Point};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// As [`End::device`].
    pub device: usize,
    /// `None` is a signal or variable that has yet to be named.
    pub point: Option<Point>,
    /// `None` if the other end decides.
    pub data_type: Option<DataType>,
}

impl Offer {
    fn end(&self) -> End {
        End {
            bit: None,
            device: self.device,
            point: self.point.clone().unwrap_or(Point::Signal(String::new())),
            span: 0..0,
        }
    }
}

impl Plant {
    /// The type of each link, also in a plant that does not link: the first that it claims.
    pub fn link_types(&self) -> Vec<Option<DataType>> {
        let mut signals = HashMap::new();
        let types = self.links.iter().map(|link| {
            let mut ends = [&link.from].into_iter().chain(&link.to);
            let known = ends.find_map(|end| match end.point {
                Point::Entry(_) => Some(self.entry(end.device, &end.point)?.data_type),
                Point::Online => Some(DataType::BOOLEAN),
                Point::Signal(_) => signals.get(&(end.device, &end.point)).copied(),
            });
            let data_type = known.or(link.data_type.as_ref().map(|it| it.0))?;
            signals.insert((link.from.device, &link.from.point), data_type);
            Some(data_type)
        });
        types.collect()
    }

    /// All that a link can start at, by owner.
    pub fn sources(&self) -> Vec<Offer> {
        let mut offers = self.open_ends(Flow::Transmit);
        let mut seen = HashSet::new();
        for (link, data_type) in self.links.iter().zip(self.link_types()) {
            let End { device, point, .. } = &link.from;
            if matches!(point, Point::Signal(_)) && seen.insert((device, point)) {
                offers.push(Offer {
                    device: *device,
                    point: Some(point.clone()),
                    data_type,
                });
            }
        }
        offers.extend(self.owners().map(|device| Offer {
            device,
            point: Some(Point::Online),
            data_type: Some(DataType::BOOLEAN),
        }));
        offers.sort_by_key(|it| (it.device, it.point.is_none()));
        offers
    }

    /// All that a link can end at and that has no source yet. With `source`, only what suits it.
    pub fn targets(&self, source: Option<&Offer>) -> Vec<Offer> {
        let taken = self.links.iter().flat_map(|it| &it.to);
        let taken: HashSet<_> = taken.map(|it| (it.device, Some(&it.point))).collect();
        let mut offers = self.open_ends(Flow::Receive);
        offers.retain(|it| !taken.contains(&(it.device, it.point.as_ref())));
        let Some(source) = source else {
            return offers;
        };
        let (from, mut ways) = (source.end(), Ways::default());
        offers.retain(|offer| {
            let (to, is_own) = (offer.end(), offer.device == source.device);
            let types = offer.data_type.zip(source.data_type);
            let is_direct = [&from, &to].map(|it| matches!(it.point, Point::Entry(_))) == [true; 2]
                && !is_own
                && self.are_joined(
                    self.devices[from.device].network,
                    self.devices[to.device].network,
                );
            types.is_none_or(|(one, other)| one == other)
                && !(is_own && (offer.point.is_none() || offer.point == source.point))
                && (is_direct || !ways.find(self, &from, &to).is_empty())
        });
        offers
    }

    /// The devices and gateways that this release can link.
    fn owners(&self) -> impl Iterator<Item = usize> {
        let mut trial = self.clone();
        trial.links.clear();
        let is_sound = support::check(&trial).is_ok();
        (0..self.devices.len() + self.gateways.len()).filter(move |&device| {
            let on_powerlink = (self.devices.get(device))
                .filter(|it| is_sound && !self.networks[it.network].protocol.is_can());
            let Some(owner) = on_powerlink else {
                return true;
            };
            let entry = owner.file.as_ref().and_then(|it| it.entries().next());
            let offer = Offer {
                device,
                point: entry.map(|it| Point::Entry(it.address)),
                data_type: None,
            };
            trial.links = vec![Link {
                conversion: None,
                from: offer.end(),
                to: Vec::new(),
                on_loss: None,
                data_type: None,
                trigger: None,
                tuning: Default::default(),
                deadline: None,
            }];
            support::check(&trial).is_ok()
        })
    }

    /// The entries that PDOs can carry this way, and a new name for each owner with no file.
    fn open_ends(&self, flow: Flow) -> Vec<Offer> {
        let mut offers = Vec::new();
        for device in self.owners() {
            let Some(file) = self.devices.get(device).and_then(|it| it.file.as_ref()) else {
                offers.push(Offer {
                    device,
                    point: None,
                    data_type: None,
                });
                continue;
            };
            let pdos = DevicePdos::of(self, device, true);
            let owner = &self.devices[device];
            let fixed = match self.networks[owner.network].protocol.is_can() {
                true => pdos
                    .towards(flow)
                    .all(|it| it.fixed().is_some())
                    .then(Vec::new),
                false => powerlink::fixed_entries(owner, flow),
            };
            let entries = file.entries().filter(|it| {
                let has_room = fixed.as_ref().is_none_or(|all| all.contains(&it.address));
                it.data_type.bits().is_some()
                    && (is_mappable(it, flow) && has_room || pdos.is_in_fixed(flow, it.address))
            });
            offers.extend(entries.map(|it| Offer {
                device,
                point: Some(Point::Entry(it.address)),
                data_type: Some(it.data_type),
            }));
        }
        offers
    }
}
