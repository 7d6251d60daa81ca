//! Checks each link, and finds its type, its value on loss and the gateways that can carry it.

use std::collections::HashMap;

use fieldspan_gateway::OnLoss;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{DataType, Limits};

use super::Linker;
use super::carrier::Key;
use super::route::Route;
use super::ways::{Place, Ways};
use crate::build::Node;
use crate::device::Entry;
use crate::diagnostic::{Problem, Result, Span};
use crate::plant::literal::check_limits;
use crate::plant::{End, Link, Literal, Point, Trigger};

/// The earlier links.
#[derive(Default)]
struct Seen<'a> {
    sources: HashMap<Key, (&'a End, DataType)>,
    /// Who sends each entry that is a target bit by bit.
    feeders: HashMap<Key, (Node, &'a End)>,
    /// An entry may be a target once for each bit.
    targets: HashMap<Key, Vec<&'a End>>,
}

impl<'a> Linker<'a> {
    pub(super) fn resolve(&mut self) -> Result<()> {
        let (mut seen, mut ways) = (Seen::default(), Ways::default());
        for (position, link) in self.plant.links.iter().enumerate() {
            self.check_end(&link.from, Flow::Transmit)?;
            for to in &link.to {
                self.check_end(to, Flow::Receive)?;
            }
            let (source_type, data_type) = self.link_types(link, &seen)?;
            self.record(link, source_type, &mut seen)?;
            for to in &link.to {
                let mut route = Route {
                    link: position,
                    from: &link.from,
                    to,
                    source_type,
                    data_type,
                    conversion: link.conversion.as_ref().map(|(it, _)| *it),
                    on_loss: self.on_loss(link, to, data_type)?,
                    trigger: link.trigger.as_ref().map_or(Trigger::Any, |(it, _)| *it),
                    tuning: link.tuning.0,
                    legs: Vec::new(),
                };
                route.set_legs(ways.find(self.plant, &link.from, to));
                self.check_route(&route)?;
                self.check_trigger(&route)?;
                self.check_feeder(&route, &mut seen)?;
                let position = self.routes.len();
                self.targets.entry(Key::of(to)).or_default().push(position);
                self.routes.push(route);
            }
        }
        Ok(())
    }

    pub(super) fn entry(&self, end: &End) -> Option<&'a Entry> {
        self.plant.entry(end.device, &end.point)
    }

    /// Such as "`drive.6041:00` (Statusword)".
    pub(super) fn title(&self, end: &End) -> String {
        let bit = end.bit.map_or(String::new(), |bit| format!(".{bit}"));
        let name = self.plant.end_name(end) + &bit;
        match self.entry(end) {
            Some(entry) => format!("`{name}` ({})", entry.name),
            None => format!("`{name}`"),
        }
    }

    fn check_end(&self, end: &End, flow: Flow) -> Result<()> {
        let refuse = |reason: &str| Problem::at(&end.span, format!("{} {reason}", self.title(end)));
        if end.point == Point::Online && flow == Flow::Receive {
            return Err(refuse("is a status, and cannot be the target of a link"));
        }
        let Some(entry) = self.entry(end) else {
            return Ok(());
        };
        let pdos = &self.pdos[end.device];
        if entry.data_type.bits().is_none() {
            let data_type = entry.data_type;
            return Err(refuse(&format!(
                "is {data_type}, which has no fixed size to map into a PDO"
            )));
        }
        if super::device_pdos::is_mappable(entry, flow) || pdos.is_in_fixed(flow, entry.address) {
            return Ok(());
        }
        let (direction, access) = (entry.access.direction(), entry.access.name());
        Err(match flow {
            Flow::Transmit if !direction.can_transmit() => refuse(&format!(
                "has access {access}: the device receives it and cannot send it"
            ))
            .help("are `from` and `to` swapped?"),
            Flow::Receive if !entry.access.is_writable() => {
                refuse("is read-only, and cannot be the target of a link")
                    .help("are `from` and `to` swapped?")
            }
            Flow::Receive if !direction.can_receive() => refuse(&format!(
                "has access {access}: the device sends it and cannot receive it"
            ))
            .help("are `from` and `to` swapped?"),
            Flow::Receive => refuse("is not mappable into a PDO, says its file")
                .help("the device's `set` can write it once, at boot"),
            Flow::Transmit => refuse("is not mappable into a PDO, says its file").help(
                "`fieldspan inspect` shows which entries are; `fieldspan read` gets any other",
            ),
        })
    }

    /// The type of the source and that of the targets, which differ only with a conversion.
    fn link_types(&self, link: &Link, seen: &Seen) -> Result<(DataType, DataType)> {
        let known = |end: &End| match end.point {
            _ if end.bit.is_some() => Some(DataType::BOOLEAN),
            Point::Entry(_) => self.entry(end).map(|entry| entry.data_type),
            Point::Online => Some(DataType::BOOLEAN),
            Point::Signal(_) => seen.sources.get(&Key::of(end)).map(|&(_, it)| it),
        };
        let agree = |ends: &[&End], stated: Option<&(DataType, Span)>| {
            let claims = ends.iter();
            let claims = claims.filter_map(|end| Some((known(end)?, self.title(end), &end.span)));
            let mut claims =
                claims.chain(stated.map(|(it, span)| (*it, "`type`".to_owned(), span)));
            let (data_type, first, _) = claims.next().ok_or_else(|| {
                Problem::at(
                    &ends[0].span,
                    format!("no file gives {} its type", self.title(ends[0])),
                )
                .help("add a key such as type = \"u16\"")
            })?;
            match claims.find(|(other, ..)| *other != data_type) {
                Some((other, second, span)) => Err(Problem::at(
                    span,
                    format!("the types differ: {first} is {data_type}, but {second} is {other}"),
                )
                .help("a link copies bits, unless a `scale` such as 1 asks it to convert from its source's type to that of its targets")),
                None => Ok(data_type),
            }
        };
        let ends: Vec<&End> = [&link.from].into_iter().chain(&link.to).collect();
        let Some((conversion, span)) = &link.conversion else {
            return agree(&ends, link.data_type.as_ref()).map(|it| (it, it));
        };
        // `type` is for the side that has none.
        let [from, to] = [&ends[..1], &ends[1..]].map(|side| {
            let is_open = side.iter().any(|it| known(it).is_none());
            agree(side, link.data_type.as_ref().filter(|_| is_open))
        });
        let (from, to) = (from?, to?);
        if let Some((stated, span)) = link
            .data_type
            .as_ref()
            .filter(|it| ![from, to].contains(&it.0))
        {
            let message = format!("this link converts {from} to {to}, and `type` is {stated}");
            return Err(Problem::at(span, message).help("remove `type`"));
        }
        if link.from.point == Point::Online || ends.iter().any(|it| it.bit.is_some()) {
            return Err(
                Problem::at(span, "a single bit or a status cannot be converted")
                    .help("link it to a BOOLEAN or to a bit, with no `scale` and `offset`"),
            );
        }
        if !conversion.suits(from, to) {
            return Err(
                Problem::at(span, format!("a gateway cannot convert {from} to {to}"))
                    .help("both types have at most 32 bits, and at most one is REAL32"),
            );
        }
        Ok((from, to))
    }

    /// A target has one source, and a signal goes one way.
    fn record(&self, link: &'a Link, data_type: DataType, seen: &mut Seen<'a>) -> Result<()> {
        let clash = |end: &End, role: &str, earlier: &End| {
            let (title, line) = (self.title(end), self.plant.source.line(&earlier.span));
            let message = format!("{title} is already the {role} of the link in line {line}");
            Problem::at(&end.span, message)
        };
        let one_way = "a signal goes one way: give the other direction its own name";
        let from = Key::of(&link.from);
        if let (Point::Signal(_), Some(earlier)) = (&from.point, seen.targets.get(&from)) {
            return Err(clash(&link.from, "target", earlier[0]).help(one_way));
        }
        let sources = &mut seen.sources;
        sources.entry(from).or_insert((&link.from, data_type));
        for to in &link.to {
            let key = Key::of(to);
            if key == Key::of(&link.from) {
                return Err(Problem::at(&to.span, "this link ends where it starts"));
            }
            if let (Point::Signal(_), Some((earlier, _))) = (&to.point, sources.get(&key)) {
                return Err(clash(to, "source", earlier).help(one_way));
            }
            let earlier = seen.targets.entry(key).or_default();
            let overlaps = |it: &&&End| it.bit.zip(to.bit).is_none_or(|(a, b)| a == b);
            if let Some(earlier) = earlier.iter().find(overlaps) {
                return Err(clash(to, "target", earlier)
                    .help("a target has one source: remove one of the links"));
            }
            earlier.push(to);
        }
        Ok(())
    }

    fn on_loss(&mut self, link: &Link, to: &End, data_type: DataType) -> Result<OnLoss> {
        let limits = self
            .entry(to)
            .filter(|_| to.bit.is_none())
            .map_or(Limits::NONE, |it| {
                it.limits(self.plant.devices[to.device].node)
            });
        let refusal = |reason| format!("`on_loss` does not suit {}: {reason}", self.title(to));
        let Some((literal, span)) = &link.on_loss else {
            if let Err(reason) = check_limits(0, data_type, limits) {
                let problem = Problem::at(&to.span, format!("the default {}", refusal(reason)));
                self.warnings.push(problem.help("state `on_loss`"));
            }
            return Ok(OnLoss::Value(0));
        };
        let on_loss = match literal {
            Literal::Text(text) if text.trim().eq_ignore_ascii_case("hold") => OnLoss::Hold,
            Literal::Text(text) => {
                let message = "`on_loss` is a number without quotes, or \"hold\"";
                return Err(Problem::at(span, message).suggest(text, ["hold"]));
            }
            _ => OnLoss::Value((literal.number(data_type, limits)).map_err(|it| {
                Problem::at(span, refusal(it)).help("write such a value, or \"hold\"")
            })?),
        };
        if link.from.point == Point::Online && on_loss != OnLoss::Value(0) {
            let problem = Problem::at(span, "`@online` is always false on loss");
            return Err(problem.help("remove `on_loss`"));
        }
        Ok(on_loss)
    }

    /// A PDO writes whole entries, so two senders would clear each other's bits.
    fn check_feeder(&self, route: &Route<'a>, seen: &mut Seen<'a>) -> Result<()> {
        let (Some(_), Some(last)) = (route.to.bit, route.legs.last()) else {
            return Ok(());
        };
        let own = (last.producer, route.to);
        let (feeder, earlier) = *seen.feeders.entry(Key::of(route.to)).or_insert(own);
        if feeder == last.producer {
            return Ok(());
        }
        let (title, line) = (self.title(route.to), self.plant.source.line(&earlier.span));
        let message =
            format!("{title} would come from another gateway than the bit in line {line}");
        Err(Problem::at(&route.to.span, message)
            .help("one gateway must send all bits of an entry: use another entry for this link"))
    }

    fn check_trigger(&self, route: &Route) -> Result<()> {
        let (Some((trigger, span)), Some(last)) =
            (&self.plant.links[route.link].trigger, route.legs.last())
        else {
            return Ok(());
        };
        let network = &self.plant.networks[self.network_of(last.consumer)];
        let name = &network.name;
        let (message, help) = match trigger {
            Trigger::Any => return Ok(()),
            _ if !network.protocol.is_can() => (
                format!("`trigger` is for targets on CAN: `{name}` carries all data in each cycle"),
                "remove it",
            ),
            _ if last.producer.port().is_none() => (
                "`trigger` is for PDOs that a gateway sends, and this link has none".to_owned(),
                "remove it",
            ),
            Trigger::Sync if network.cycle.is_none() => (
                format!("`{name}` has no SYNC"),
                "give the network a `cycle`",
            ),
            _ => return Ok(()),
        };
        Err(Problem::at(span, message).help(help))
    }

    fn check_route(&self, route: &Route) -> Result<()> {
        let plant = self.plant;
        let [from, to] = [route.from, route.to].map(|end| Place::of(plant, end));
        let [source, target] = [from, to].map(|place| place.name(plant));
        let refuse = |message: String, help| Err(Problem::at(&route.to.span, message).help(help));
        if from == to && matches!(from, Place::Gateway(_)) {
            return refuse(
                format!("both ends of this link are in `{source}`"),
                "its program can pass the value on",
            );
        }
        let is_program = matches!(from, Place::Gateway(_));
        let has_no_copy = route.to.bit.is_some() && route.hops().next().is_none();
        if is_program && (route.conversion.is_some() || has_no_copy) {
            return refuse(
                format!("`{source}` sends its own variables as they are"),
                "let its program write the whole value, in the target's type",
            );
        }
        match route.hops().next() {
            Some(hop) if hop.is_status && !self.watches(hop.source, hop.leg.producer) => {
                let name = plant.owner_name(route.from.device);
                let message = format!("the gateway cannot tell whether `{name}` is online");
                Err(Problem::at(&route.from.span, message).help("the device needs a `heartbeat`"))
            }
            _ if !route.legs.is_empty() || route.may_be_direct(plant) => Ok(()),
            _ if from == to => refuse(
                format!("this link needs a gateway, and none has a port on `{source}`"),
                "a direct link joins two devices with files, and has no value on loss, single bit or conversion",
            ),
            _ => refuse(
                format!("no gateways lead from `{source}` to `{target}`"),
                "add a gateway with ports on both",
            ),
        }
    }
}
