//! The keys for routed access, error forwarding and following another network.

use fieldspan_gateway::routing::objects::{FILTERS, Filter};

use super::keys::{Keys, keys};
use super::kinds::Nested;
use super::syntax::Item;
use super::{MN, Plant, Port, Remote};
use crate::diagnostic::Result;

keys! {
    /// A gateway's values of these count for each port that has none of its own.
    struct RoutingKeys {
        remote: Remote = word(&[("none", Remote::None), ("read", Remote::Read), ("write", Remote::Write)]), "The routed access that is allowed";
        remote_timeout: u16 = millis(10..=u16::MAX), "How long a routed request waits for each answer";
        errors: Nested = nested(either(&flag().schema, &ForwardingKeys::schema())), "Whether the other networks' errors are forwarded here";
    }

    struct ForwardingKeys {
        interval: u16 = millis(1..=u16::MAX), "The least time between two errors";
        filters: Nested = nested(one_or_more(&FilterKeys::schema())), "The first that matches decides";
    }

    struct FilterKeys {
        action: bool = word(&[("pass", true), ("block", false)]).required("\"block\""), "What becomes of a matching error";
        network: String = text(), "The network that it comes from";
        node: u8 = whole(1..=MN), "The node that it comes from";
        codes: Vec<u16> = list(whole(0..=u16::MAX)), "One error code, or the lowest and the highest";
    }
}

/// One port's part in routing.
#[derive(Clone, Debug, Default)]
pub struct Routing {
    /// What the clients on this port's network may do.
    pub remote: Remote,
    /// Milliseconds that a node on this network has for each answer.
    pub timeout_ms: Option<u16>,
    /// Whether this network is told of the others' errors.
    pub errors: Option<Forwarding>,
    /// A position in [`Plant::networks`].
    pub follows: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Forwarding {
    pub interval_ms: Option<u16>,
    pub filters: Vec<Filter>,
}

impl Plant {
    /// `inherited` has the values of absent keys.
    pub(super) fn read_routing(&self, keys: &RoutingKeys, inherited: &Routing) -> Result<Routing> {
        Ok(Routing {
            remote: keys.remote.or(inherited.remote)?,
            timeout_ms: keys.remote_timeout.get()?.or(inherited.timeout_ms),
            errors: (keys.errors.with(|it| self.read_forwarding(it))?)
                .unwrap_or_else(|| inherited.errors.clone()),
            follows: None,
        })
    }

    fn read_forwarding(&self, item: &Item) -> Result<Option<Forwarding>> {
        if !item.is_table() {
            let is_on = item.boolean();
            let is_on = is_on.map_err(|it| it.help("or a table with `interval` and `filters`"))?;
            return Ok(is_on.then(Forwarding::default));
        }
        let keys = ForwardingKeys::read(item)?;
        let filters = keys.filters.list();
        if let Some(extra) = filters.get(usize::from(FILTERS)) {
            return Err(extra.problem(format!("a port has at most {FILTERS} filters")));
        }
        Ok(Some(Forwarding {
            interval_ms: keys.interval.get()?,
            filters: filters
                .iter()
                .map(|it| self.read_filter(it))
                .collect::<Result<_>>()?,
        }))
    }

    fn read_filter(&self, item: &Item) -> Result<Filter> {
        let keys = FilterKeys::read(item)?;
        let passes = keys.action.require()?;
        let network = keys.network.with(|it| self.read_network_name(it))?;
        let (first_code, last_code) = match keys.codes.get()?.as_deref() {
            None => (0, u16::MAX),
            Some(&[code]) => (code, code),
            Some(&[first, last]) if first <= last => (first, last),
            Some(_) => {
                let message = "`codes` must be one code, or the lowest and the highest";
                return Err(keys.codes.require_item()?.problem(message));
            }
        };
        Ok(Filter {
            passes,
            network: network.map_or(0, |it| self.networks[it].id),
            node: keys.node.or(0)?,
            first_code,
            last_code,
        })
    }

    /// `item` is the `follow` of `port`, which is one of a gateway's `ports`.
    pub(super) fn check_following(&self, item: &Item, port: &Port, ports: &[Port]) -> Result<()> {
        let leader = self.read_network_name(item)?;
        let name = &self.networks[leader].name;
        let other = ports
            .iter()
            .find(|it| it.network == leader && leader != port.network);
        match other {
            _ if !port.manager => Err(item
                .problem("only a network's manager can make it follow another")
                .help("add `manager = true`")),
            None => Err(item.problem(format!("the gateway has no other port on `{name}`"))),
            Some(other) if other.routing.remote != Remote::Write => Err(item
                .problem(format!(
                    "`follow` forwards NMT commands from `{name}`, which may not write"
                ))
                .help("give that port or the gateway `remote = \"write\"`")),
            Some(other) if other.routing.follows == Some(port.network) => {
                Err(item.problem("two networks that follow each other never start"))
            }
            Some(_) => Ok(()),
        }
    }
}
